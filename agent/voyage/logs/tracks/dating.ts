// Works out the date of each NMEA fix. Most sentences give only a time of day, and a logger may be off for
// any number of days between two lines. A fix is left undated if nothing shows its day.
import { DAY_MS, HOUR_MS } from "../../../protocol/time.ts";
import { inEraOf } from "./rollover.ts";
import type { SentenceData } from "./sentences.ts";
import type { Stamp } from "./stamps.ts";

export interface Entry extends SentenceData {
  /** The sentence's type, such as GGA. */
  type?: string;
  stamp?: Stamp;
}

/** The state that earlier batches pass on to the next. */
export interface Past {
  timeMs?: number;
  /** How far the receiver's time was ahead of the logger's timestamps. */
  skewMs?: number;
  /** The time in the file's name, or in its folder's. */
  name?: Stamp;
  /** The present time, if it is known. */
  nowMs?: number;
}

export interface Dating {
  /** Each entry's time, or undefined if it could not be dated. */
  timesMs: Times;
  /** How far the receiver's time is ahead of the logger's timestamps, at each entry. */
  skewsMs: Times;
  /** The first date that was corrected for a GPS week rollover. */
  rollover?: [writtenMs: number, timeMs: number];
  /** The first time at which logging was assumed to have resumed on the same day after a stop. */
  resumedMs?: number;
  /** Some timestamps were unusable, because their time zone may lie on either side of the date line. */
  needsZone?: boolean;
}

type Times = (number | undefined)[];

const MINUTE_MS = 60_000;
/** Instruments that repeat a fix lag by up to this. */
const LAG_MS = MINUTE_MS;
/** A longer gap between entries counts as a stop in logging, which may hide whole days. */
const LONGEST_STEP_MS = 2 * HOUR_MS + LAG_MS;
/** Two clocks that differ by no more than this are taken to agree. */
const NEAR_MS = 10 * MINUTE_MS;
const LOOK_AHEAD = 5;

export function dateEntries(entries: readonly Entry[], past: Past): Dating {
  const dating: Dating = { timesMs: entries.map(() => undefined), skewsMs: [] };
  byReceiver(entries, past, dating);
  byStamps(entries, past, dating);
  if (past.timeMs === undefined && dating.timesMs.every((timeMs) => timeMs === undefined))
    byName(entries, past.name, dating);
  byNeighbours(entries, past, dating);
  dateUntimed(entries, past, dating);
  return dating;
}

/** The time with this time of day that is nearest to `nearMs`. */
function nearest(clockMs: number, nearMs: number): number {
  return clockMs + Math.round((nearMs - clockMs) / DAY_MS) * DAY_MS;
}

/** The time from one time of day to the next. It is negative if the next lags by up to `LAG_MS`. */
function stepMs(fromMs: number, toMs: number): number {
  return ((((toMs - fromMs + LAG_MS) % DAY_MS) + DAY_MS) % DAY_MS) - LAG_MS;
}

function byReceiver(entries: readonly Entry[], past: Past, dating: Dating): void {
  const dated: { index: number; timeMs: number }[] = [];
  for (const [index, { clockMs, midnightMs }] of entries.entries())
    if (clockMs !== undefined && midnightMs !== undefined)
      dated.push({ index, timeMs: midnightMs + clockMs });
  // A second instrument may have the true date, which reveals a rollover. Future dates are not trusted.
  const ifPast = (timeMs = 0): number => (timeMs < (past.nowMs ?? Infinity) + DAY_MS ? timeMs : 0);
  const latestMs = dated.reduce(
    (mostMs, { timeMs }) => Math.max(mostMs, ifPast(timeMs)),
    ifPast(past.timeMs),
  );
  for (const one of dated) {
    const referenceMs = Math.max(
      latestMs,
      ifPast(entries[one.index]?.stamp?.timeMs),
      ifPast(past.name?.timeMs),
    );
    const timeMs = inEraOf(one.timeMs, referenceMs);
    if (timeMs !== one.timeMs) dating.rollover ??= [one.timeMs, timeMs];
    one.timeMs = timeMs;
  }
  // Some receivers change the date late at midnight, so a date that its neighbours contradict is ignored.
  let lastMs = past.timeMs;
  for (const [order, { index, timeMs }] of dated.entries()) {
    const fromMs = lastMs ?? timeMs;
    const isNear = (other: { timeMs: number }): boolean => Math.abs(other.timeMs - fromMs) <= NEAR_MS;
    if (!isNear({ timeMs }) && dated.slice(order + 1, order + 1 + LOOK_AHEAD).some(isNear)) continue;
    dating.timesMs[index] = lastMs = timeMs;
  }
}

/** A logger's clock may be wrong, or on local time. The entries that are already dated give its offset. */
function skewsOf(entries: readonly Entry[], past: Past, timesMs: Times): Times {
  const measured = entries.map(({ stamp }, index) => {
    const timeMs = timesMs[index];
    return timeMs !== undefined && stamp && stamp.kind !== "day" ? timeMs - stamp.timeMs : undefined;
  });
  let skewMs = past.skewMs ?? measured.find((one) => one !== undefined);
  return measured.map((one) => {
    skewMs = one ?? skewMs;
    return skewMs;
  });
}

function byStamps(entries: readonly Entry[], past: Past, dating: Dating): void {
  const { timesMs } = dating;
  const skewsMs = skewsOf(entries, past, timesMs);
  const hasDates = timesMs.some((timeMs) => timeMs !== undefined);
  for (const [index, entry] of entries.entries()) {
    const { stamp, clockMs } = entry;
    if (!stamp || clockMs === undefined || timesMs[index] !== undefined) continue;
    const expectedMs = stamp.timeMs + (skewsMs[index] ?? Number.NaN);
    const timeMs = nearest(clockMs, expectedMs);
    if (stamp.kind !== "day" && Math.abs(timeMs - expectedMs) <= NEAR_MS) timesMs[index] = timeMs;
    else if (hasDates) continue;
    else timesMs[index] = stamp.kind === "day" ? stamp.timeMs + clockMs : byStamp(entry, stamp, dating);
  }
}

/** Dates the sentences that lack even a time of day, by the logger's timestamp alone. */
function dateUntimed(entries: readonly Entry[], past: Past, dating: Dating): void {
  dating.skewsMs = skewsOf(entries, past, dating.timesMs);
  for (const [index, { stamp, clockMs, second }] of entries.entries()) {
    if (stamp && stamp.kind !== "day" && clockMs === undefined)
      dating.timesMs[index] = atSecond(stamp.timeMs + (dating.skewsMs[index] ?? 0), second);
  }
}

/** The time nearest to `nearMs` at that second of a minute. */
export function atSecond(nearMs: number, second: number | undefined): number {
  if (second === undefined) return nearMs;
  return second * 1000 + Math.round((nearMs - second * 1000) / MINUTE_MS) * MINUTE_MS;
}

/** Dates a sentence by a timestamp that is near its time of day, in UTC or in some time zone. */
function byStamp({ clockMs = 0, place }: Entry, stamp: Stamp, dating: Dating): number | undefined {
  const timeMs = nearest(clockMs, stamp.timeMs);
  const aheadMs = stamp.timeMs - timeMs;
  if (Math.abs(aheadMs) <= HOUR_MS) return timeMs;
  // Loggers put a Z on local times too.
  const zoneMs = Math.round(aheadMs / (HOUR_MS / 2)) * (HOUR_MS / 2);
  if (Math.abs(aheadMs - zoneMs) > NEAR_MS) return undefined;
  if (zoneMs > -10 * HOUR_MS) return timeMs;
  // UTC-10 and -11 show the same time of day as UTC+14 and +13, and nobody keeps UTC-12.
  if (zoneMs < -11 * HOUR_MS || (place && place.lon > 0)) return timeMs - DAY_MS;
  dating.needsZone = true;
  return undefined;
}

function byName(entries: readonly Entry[], name: Stamp | undefined, dating: Dating): void {
  const index = entries.findIndex(({ clockMs }) => clockMs !== undefined);
  const first = entries[index];
  if (!name || first?.clockMs === undefined) return;
  // A file that is begun at midnight may get the last fix of the day before.
  const isLeftOver = first.clockMs > DAY_MS - 10_000 && entries.length > 100;
  dating.timesMs[index] =
    (name.kind === "day" ? undefined : byStamp(first, name, dating)) ??
    name.timeMs - (name.timeMs % DAY_MS) + first.clockMs - (isLeftOver ? DAY_MS : 0);
}

function byNeighbours(entries: readonly Entry[], past: Past, dating: Dating): void {
  const { timesMs } = dating;
  let beforeMs = past.timeMs;
  let run: number[] = [];
  const dateRun = (afterMs: number | undefined): void => {
    const clocksMs = run.map((index) => entries[index]?.clockMs ?? 0);
    const found = between(beforeMs, clocksMs, afterMs, dating);
    for (const [order, index] of run.entries()) timesMs[index] = found[order];
    run = [];
  };
  for (const [index, { clockMs }] of entries.entries()) {
    const timeMs = timesMs[index];
    if (clockMs === undefined) continue;
    if (timeMs === undefined) run.push(index);
    else {
      if (run.length > 0) dateRun(timeMs);
      beforeMs = timeMs;
    }
  }
  dateRun(undefined);
}

/** Dates the times of day that were logged between two known times. */
function between(
  beforeMs: number | undefined,
  clocksMs: readonly number[],
  afterMs: number | undefined,
  dating: Dating,
): Times {
  const lengthMs = (afterMs ?? Number.NaN) - (beforeMs ?? Number.NaN);
  const isWithin = (timeMs: number): boolean =>
    !(lengthMs >= -LAG_MS) || Math.abs(timeMs - (beforeMs ?? 0) - lengthMs / 2) <= lengthMs / 2 + LAG_MS;
  const ifWithin = (timeMs: number | undefined) =>
    timeMs !== undefined && isWithin(timeMs) ? timeMs : undefined;
  if (lengthMs >= -LAG_MS && lengthMs < DAY_MS - 2 * LAG_MS)
    return clocksMs.map((clockMs) => ifWithin(nearest(clockMs, (beforeMs ?? 0) + lengthMs / 2)));

  const onward = counted(beforeMs, clocksMs, afterMs === undefined ? dating : undefined);
  const mirrored = clocksMs.map((clockMs) => -clockMs).reverse();
  const back = counted(afterMs && -afterMs, mirrored)
    .map((timeMs) => timeMs && -timeMs)
    .reverse();
  // Where counting forward and back disagree, whole days are hidden in some step, most likely the longest.
  const all = [beforeMs ?? 0, ...clocksMs, afterMs ?? 0];
  const steps = all.slice(1).map((timeMs, index) => stepMs(all[index] ?? 0, timeMs));
  const stop = steps.indexOf(steps.reduce((a, b) => Math.max(a, b)));
  return onward.map((timeMs, index) =>
    ifWithin(index < stop ? (timeMs ?? back[index]) : (back[index] ?? timeMs)),
  );
}

/**
 * Counts forward from a known time, up to the first stop in logging. With `dating`, it continues past a stop
 * that ends on the same day.
 */
function counted(fromMs: number | undefined, clocksMs: readonly number[], dating?: Dating): Times {
  let lastMs = fromMs;
  return clocksMs.map((clockMs, index) => {
    if (lastMs === undefined) return undefined;
    const [sinceMs, step] = [lastMs, stepMs(lastMs, clockMs)];
    const goesOnWithout = (otherMs: number): boolean =>
      stepMs(sinceMs, otherMs) < Math.min(NEAR_MS, step - LAG_MS);
    if (step > LAG_MS && clocksMs.slice(index + 1, index + 1 + LOOK_AHEAD).some(goesOnWithout))
      return undefined;
    lastMs += step;
    if (step <= LONGEST_STEP_MS) return lastMs;
    if (dating && Math.floor(lastMs / DAY_MS) === Math.floor(sinceMs / DAY_MS)) dating.resumedMs ??= lastMs;
    else lastMs = undefined;
    return lastMs;
  });
}
