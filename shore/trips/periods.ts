// Divides a vessel's time into hauls and trips. A reviewer's corrections come first, then the imported
// intervals, and then estimates from the catches and the vessel's track.
import { byStart, clipTo, joinSpans, type Span, subtract } from "../../agent/protocol/time.ts";
import type { Facts, Fix, Interval, RecordedCatch } from "./facts.ts";

export interface Period extends Span {
  name: string | null;
  source: "reviewer" | "intervals" | "activity" | "logbook";
  /** The entry of the review log that set it. */
  correction: string | null;
}

export interface Haul extends Period {
  /** Rejected catches included. */
  catches: RecordedCatch[];
}

export const [MINUTE_MS, HOUR_MS, DAY_MS] = [60_000, 3_600_000, 86_400_000];
/** Over a shorter lull, the error in a fix could pass for speed. */
const LEAST_PASSAGE_MS = 15 * MINUTE_MS;

/** The hauls in time order. Every catch that has not been rejected lies in one. */
export function haulsOf(facts: Facts): Haul[] {
  const { catches, intervals, rules } = facts;
  const kinds = rules.hauls.kinds.map((kind) => kind.toLowerCase());
  // A longliner's sets hold no catch, and are not its hauls. A trawler's do.
  const isFished = (interval: Interval): boolean =>
    catches.length === 0 || within(catches, interval).length > 0;
  const kind = kinds.find((one) =>
    intervals.some((interval) => interval.kind === one && (one === kinds[0] || isFished(interval))),
  );
  const known = stated(
    "haul",
    intervals.filter((interval) => interval.kind === kind),
    facts,
  );
  const guessed = subtract({ startMs: -(2 ** 52), endMs: 2 ** 52 }, known).flatMap((between) => {
    const runs: { startMs: number; endMs: number }[] = [];
    let last: RecordedCatch | undefined;
    for (const one of within(catches, between).filter(({ review }) => review !== "rejected")) {
      const run = runs.at(-1);
      if (run && last && !isBreak(last, one, facts)) run.endMs = one.timeMs + 1;
      else runs.push({ startMs: one.timeMs, endMs: one.timeMs + 1 });
      last = one;
    }
    return runs.map((run): Period => ({ ...run, name: null, source: "activity", correction: null }));
  });
  return [...known, ...guessed]
    .sort(byStart)
    .map((period) => ({ ...period, catches: within(catches, period) }));
}

/**
 * The trips in time order. Together they hold every haul. Footage with no haul makes a trip only if no trip
 * was imported or set.
 */
export function tripsOf(hauls: readonly Span[], facts: Facts): Period[] {
  const breakMs = facts.rules.hauls.tripBreakDays * DAY_MS;
  const known = stated(
    "trip",
    facts.intervals.filter(({ kind }) => kind === "trip"),
    facts,
  );
  const guessed = subtract({ startMs: -(2 ** 52), endMs: 2 ** 52 }, known).flatMap((between) => {
    const own = clipTo(
      hauls.filter(({ startMs }) => between.startMs <= startMs && startMs < between.endMs),
      between,
    );
    const recorded = clipTo(facts.recorded, between);
    // Outside the trips that were imported or set, footage without a haul is of the harbour.
    if (own.length === 0) return known.length > 0 ? [] : joinSpans(recorded, breakMs);
    const runs = joinSpans(own, breakMs);
    // Footage between two trips is split midway, so that a camera covered for days counts against a trip.
    return runs.map((run, index) => {
      const startMs = Math.floor(((runs[index - 1]?.endMs ?? -Infinity) + run.startMs) / 2);
      const endMs = Math.floor((run.endMs + (runs[index + 1]?.startMs ?? Infinity)) / 2);
      return extentOf([run, ...clipTo(recorded, { startMs, endMs })]);
    });
  });
  const periods = guessed.map(
    (span): Period => ({ ...span, name: null, source: "activity", correction: null }),
  );
  return [...known, ...periods].sort(byStart);
}

/** The periods of a kind that were imported or set by a reviewer. None overlaps another. */
function stated(kind: string, intervals: readonly Interval[], { corrections }: Facts): Period[] {
  const periods: Period[] = [];
  for (const { name, startMs, endMs } of intervals) {
    const span = { startMs: Math.max(startMs, periods.at(-1)?.endMs ?? startMs), endMs };
    if (span.endMs > span.startMs) periods.push({ ...span, name, source: "intervals", correction: null });
  }
  return corrections
    .filter((correction) => correction.kind === kind)
    .reduce((sofar, { id, name, isVoid, startMs, endMs }) => {
      const set: Period = { startMs, endMs, name, source: "reviewer", correction: id };
      return [...sofar.filter((period) => overlapMs(period, set) <= 0), ...(isVoid ? [] : [set])];
    }, periods)
    .sort(byStart);
}

/** A long lull ends a haul. So does a shorter one in which the vessel steamed. */
function isBreak(last: RecordedCatch, next: RecordedCatch, { rules: { hauls }, fixes }: Facts): boolean {
  const lullMs = next.timeMs - last.timeMs;
  if (lullMs > hauls.lullMinutes * MINUTE_MS) return true;
  if (lullMs < LEAST_PASSAGE_MS) return false;
  const between = within(fixes, { startMs: last.timeMs, endMs: next.timeMs });
  const course = [last, ...between, next].filter((one): one is Fix => one.lat !== null && one.lon !== null);
  const miles = course.slice(1).reduce((sum, fix, index) => sum + milesBetween(course[index] as Fix, fix), 0);
  return miles / (lullMs / HOUR_MS) > hauls.steamingKnots;
}

/** Nautical miles, between fixes that are hours apart at most. */
function milesBetween(a: Fix, b: Fix): number {
  const east = ((b.lon - a.lon + 540) % 360) - 180;
  return 60 * Math.hypot(b.lat - a.lat, east * Math.cos((a.lat * Math.PI) / 180));
}

export function overlapMs(a: Span, b: Span): number {
  return Math.min(a.endMs, b.endMs) - Math.max(a.startMs, b.startMs);
}

export function extentOf(spans: readonly Span[]): Span {
  return {
    startMs: spans.reduce((least, { startMs }) => Math.min(least, startMs), Infinity),
    endMs: spans.reduce((most, { endMs }) => Math.max(most, endMs), -Infinity),
  };
}

/** Those of `items`, which are in time order, that lie in a span. */
export function within<T extends { timeMs: number }>(items: readonly T[], { startMs, endMs }: Span): T[] {
  const firstFrom = (timeMs: number): number => {
    let [low, high] = [0, items.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((items[middle] as T).timeMs < timeMs) low = middle + 1;
      else high = middle;
    }
    return low;
  };
  return items.slice(firstFrom(startMs), firstFrom(endMs));
}
