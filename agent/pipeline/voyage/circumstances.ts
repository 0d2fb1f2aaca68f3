import type { Ledger } from "../../ledger/ledger.ts";
import { fixIn, intervalsIn, readingAt, readingNames } from "../../ledger/voyage/observations.ts";
import type { Event } from "../../protocol/event.ts";
import { isoTime } from "../../protocol/time.ts";
import { ROLLOVER_MS } from "../../voyage/logs/tracks/rollover.ts";
import type { VoyageSettings } from "../../voyage/settings.ts";
import { type Motion, motionAt, NEAR_MS } from "../../voyage/track.ts";
import { type Zone, zonesAt } from "../../voyage/zones.ts";

export type Circumstances = Pick<Event, "position" | "speedKnots" | "zones" | "intervals" | "readings">;

/** How far from a fix, in time, an event's position can depend on it. */
export function reachMsOf({ maxFixGapSeconds }: VoyageSettings): number {
  return Math.max(NEAR_MS, maxFixGapSeconds * 1000);
}

function motionNear(ledger: Ledger, settings: VoyageSettings, timeMs: number): Motion | undefined {
  const [reachMs, nextMs] = [reachMsOf(settings), timeMs + 1];
  const before = fixIn(ledger, { startMs: timeMs - reachMs, endMs: nextMs }, "last");
  const after = fixIn(ledger, { startMs: nextMs, endMs: nextMs + reachMs }, "first");
  return motionAt(timeMs, before, after, settings.maxFixGapSeconds * 1000);
}

/** Where the vessel was and what it was doing at a time. */
export function circumstancesAt(
  ledger: Ledger,
  settings: VoyageSettings,
  zones: readonly Zone[],
  timeMs: number,
): Circumstances {
  const nextMs = timeMs + 1;
  // A recorder that sets its clock by a GPS with week rollover is 1024 weeks behind the corrected log.
  const motion = motionNear(ledger, settings, timeMs) ?? motionNear(ledger, settings, timeMs + ROLLOVER_MS);
  const intervals = intervalsIn(ledger, { startMs: timeMs, endMs: nextMs });
  const readings = readingNames(ledger).flatMap((name) => readingAt(ledger, name, timeMs) ?? []);
  return {
    position: motion?.position ?? null,
    speedKnots: motion?.speedKnots ?? null,
    zones: motion ? zonesAt(zones, motion.position) : [],
    // An interval's end is left out. It moves while a haul goes on, and each move would resend every event.
    intervals: intervals.map(({ kind, name, startMs }) => ({ kind, name, start: isoTime(startMs) })),
    readings: Object.fromEntries(readings.map(({ name, value }) => [name, value])),
  };
}
