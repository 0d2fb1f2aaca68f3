import { setImmediate as breathe } from "node:timers/promises";
import { totalByLabel } from "../../events/totals.ts";
import { listEvents } from "../../ledger/events/events.ts";
import { eventfulDays, queuedReport } from "../../ledger/events/reports.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { enqueue } from "../../ledger/outbox/outbox.ts";
import { intervalsIn, thinnedTrack } from "../../ledger/voyage/observations.ts";
import type { Event } from "../../protocol/event.ts";
import { totalCatches } from "../../protocol/record.ts";
import { DAY_MS, isoTime, type Span } from "../../protocol/time.ts";
import type { Interval } from "../../voyage/observations.ts";
import { rounded } from "../../voyage/track.ts";
import { coverageIn } from "../timeline.ts";
import { reviewedCatches, withVerdicts } from "./reviewed.ts";

type DailyReport = ReturnType<typeof dailyReport>;

const TRACK_STEP_MS = 30 * 60_000;
const FAULT_KINDS = ["gap", "camera-fault"];
// A bad day has hundreds of faults. `totals` counts them all, and each is an event of its own.
const MOST_LISTED = 12;

/** A UTC day in a few kilobytes. Events belong to the day on which they start. */
export function dailyReport(ledger: Ledger, day: string) {
  const span = { startMs: Date.parse(day), endMs: Date.parse(day) + DAY_MS };
  const events = [
    ...withVerdicts(ledger, listEvents(ledger, { sinceMs: span.startMs, untilMs: span.endMs }), span),
  ];
  const catches = totalCatches(reviewedCatches(ledger, span));
  return {
    day,
    // Doubts and catches are left out where there are none, so that the reports of earlier releases are not
    // sent again.
    coverage: coverageIn(ledger, span).map(({ day: _, inDoubt, ...camera }) => ({
      ...camera,
      inDoubt: inDoubt || undefined,
    })),
    totals: totalByLabel(events),
    catches: catches.length > 0 ? catches : undefined,
    faults: longestFaults(events),
    intervals: intervalsIn(ledger, span).slice(0, MOST_LISTED).map(describeInterval),
    track: trackOf(ledger, span),
  };
}

export function describeInterval({ kind, name, startMs, endMs }: Interval) {
  return { kind, name, start: isoTime(startMs), end: isoTime(endMs) };
}

function longestFaults(events: readonly Event[]) {
  const lengthMs = ({ start, end }: Event): number => Date.parse(end) - Date.parse(start);
  const faults = events.filter(({ kind }) => FAULT_KINDS.includes(kind));
  const longest = faults.toSorted((a, b) => lengthMs(b) - lengthMs(a)).slice(0, MOST_LISTED);
  return faults
    .filter((fault) => longest.includes(fault))
    .map(({ camera, kind, label, start, end }) => ({ camera, kind, label, start, end }));
}

function trackOf(ledger: Ledger, day: Span): [secondOfDay: number, lat: number, lon: number][] {
  return thinnedTrack(ledger, day, TRACK_STEP_MS).map(({ timeMs, lat, lon }) => [
    Math.floor((timeMs - day.startMs) / 1000),
    rounded(lat, 4),
    rounded(lon, 4),
  ]);
}

/** Queues a report, unless the one last queued for its day said the same. */
export function queueReport(ledger: Ledger, report: DailyReport): boolean {
  if (queuedReport(ledger, report.day) === JSON.stringify(report)) return false;
  enqueue(ledger, { kind: "report", subjectId: report.day, body: report });
  return true;
}

/**
 * Queues the report of each finished day that is new or has changed, and returns those days. Where the time
 * is unknown, every day counts as finished: a report that went early is revised, but one withheld may never
 * go.
 */
export async function queueDueReports(
  ledger: Ledger,
  knownMs: number | undefined,
  signal: AbortSignal,
): Promise<string[]> {
  const nowMs = knownMs ?? Date.UTC(9999, 0);
  const dayOf = (timeMs: number): string => isoTime(timeMs).slice(0, 10);
  const tracked = thinnedTrack(ledger, { startMs: 0, endMs: nowMs }, DAY_MS).map(({ timeMs }) =>
    dayOf(timeMs),
  );
  const days = [...new Set([...eventfulDays(ledger), ...tracked])].filter((day) => day < dayOf(nowMs));
  const queued: string[] = [];
  for (const day of days.sort()) {
    if (queueReport(ledger, dailyReport(ledger, day))) queued.push(day);
    await breathe(undefined, { signal });
  }
  return queued;
}
