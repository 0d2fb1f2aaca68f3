import { setImmediate as breathe } from "node:timers/promises";
import { markDescriptionsStale, replaceFindings } from "../../ledger/events/drafts.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import {
  hasChangedHours,
  hourSummaries,
  saveHourSummary,
  takeChangedHours,
} from "../../ledger/voyage/hours.ts";
import { readingsIn, replaceThresholdIntervals, thinnedTrack } from "../../ledger/voyage/observations.ts";
import { clipTo, joinSpans, type Span } from "../../protocol/time.ts";
import type { VoyageSettings } from "../../voyage/settings.ts";
import { activeSpans, intervalsFrom } from "../../voyage/thresholds.ts";
import { findZoneEvents, type Mark, markTrack, ZONE_EVENT_KINDS } from "../../voyage/zone-events.ts";
import type { Zone } from "../../voyage/zones.ts";
import { reachMsOf } from "./circumstances.ts";
import { Drops } from "./drops.ts";
import { spanOfHour } from "./importing.ts";

export const ALL_TIME: Span = { startMs: 0, endMs: Number.MAX_SAFE_INTEGER };

const ZONE_STEP_MS = 10_000;
const HOURS_PER_TRANSACTION = 12;

interface HourSummary {
  marks: Mark[];
  /** For each threshold in the settings, the spans in which it is met. */
  active: Span[][];
}

/** Brings dropped fixes, zone events and the intervals from thresholds up to date. Returns warnings. */
export async function derive(
  ledger: Ledger,
  settings: VoyageSettings,
  zones: readonly Zone[],
  signal: AbortSignal,
): Promise<string[]> {
  const hasWork = zones.length + settings.thresholds.length > 0;
  const drops = new Drops(ledger);
  while (hasChangedHours(ledger)) {
    ledger.transaction(() => {
      const hours = takeChangedHours(ledger, HOURS_PER_TRANSACTION);
      const turned = joinSpans(hours.map(spanOfHour)).flatMap((span) =>
        drops.rescreen(span, reachMsOf(settings)),
      );
      for (const hour of new Set([...hours, ...turned])) {
        saveHourSummary(
          ledger,
          hour,
          hasWork ? summarise(ledger, spanOfHour(hour), settings, zones) : undefined,
        );
      }
      // Concludes in the last hour's transaction, so that a power cut cannot come between the two.
      if (!hasChangedHours(ledger)) conclude(ledger, settings);
    });
    await breathe(undefined, { signal });
  }
  return drops.warnings();
}

function summarise(
  ledger: Ledger,
  hour: Span,
  settings: VoyageSettings,
  zones: readonly Zone[],
): HourSummary {
  const track = zones.length > 0 ? thinnedTrack(ledger, hour, ZONE_STEP_MS) : [];
  return {
    marks: markTrack(track, zones, settings.zoneMarginMetres),
    active: settings.thresholds.map((threshold) =>
      clipTo(activeSpans(readingsIn(ledger, threshold.reading, hour), threshold), hour),
    ),
  };
}

function conclude(ledger: Ledger, settings: VoyageSettings): void {
  const summaries = hourSummaries<HourSummary>(ledger);
  const marks = summaries.flatMap((summary) => summary.marks);
  const findings = findZoneEvents(marks, settings.zoneDwellSeconds * 1000, settings.maxFixGapSeconds * 1000);
  replaceFindings(ledger, { ...ALL_TIME, camera: null, kinds: ZONE_EVENT_KINDS }, findings);

  const intervals = settings.thresholds.flatMap((threshold, index) =>
    intervalsFrom(
      summaries.flatMap(({ active }) => active[index] ?? []),
      threshold,
    ),
  );
  for (const span of joinSpans(replaceThresholdIntervals(ledger, intervals)))
    markDescriptionsStale(ledger, span);
}
