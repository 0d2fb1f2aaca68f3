// GPS counts weeks in ten bits, so a receiver that outlives its firmware's epoch gives dates 1,024 weeks early.

import { DAY_MS, isoTime } from "../../../protocol/time.ts";
import type { Observation } from "../../observations.ts";

const YEAR_MS = 365.25 * DAY_MS;
export const ROLLOVER_MS = 1024 * 7 * DAY_MS;
/** A date is taken to have rolled over if putting that right makes it this recent. */
const RECENT_MS = 5 * YEAR_MS;
/** What the box's own clock may lag by. */
const SLACK_MS = 30 * DAY_MS;

export interface Era {
  nowMs: number;
  /** No log is from before it. */
  firstYear?: number;
}

/** Puts a date right where a sounder one, such as its logger's, shows that it has rolled over. */
export function inEraOf(timeMs: number, witnessMs: number): number {
  if (witnessMs < timeMs) return timeMs;
  const movedMs = timeMs + Math.round((witnessMs - timeMs) / ROLLOVER_MS) * ROLLOVER_MS;
  return Math.abs(movedMs - witnessMs) < YEAR_MS ? movedMs : timeMs;
}

/** Puts a date right where only the present, or the settings, can show that it has rolled over. */
export function corrected(timeMs: number, { nowMs, firstYear }: Era): number {
  const latestMs = nowMs + SLACK_MS;
  if (firstYear !== undefined) {
    const rollovers = Math.max(0, Math.ceil((Date.UTC(firstYear, 0) - timeMs) / ROLLOVER_MS));
    return timeMs + rollovers * ROLLOVER_MS > latestMs ? timeMs : timeMs + rollovers * ROLLOVER_MS;
  }
  const movedMs = timeMs + Math.floor((latestMs - timeMs) / ROLLOVER_MS) * ROLLOVER_MS;
  return movedMs > timeMs && movedMs > nowMs - RECENT_MS ? movedMs : timeMs;
}

export function describeRollover(writtenMs: number, timeMs: number): string {
  return `its dates were ${((timeMs - writtenMs) / ROLLOVER_MS) * 1024} weeks early, as after a GPS week rollover, so ${dayOf(writtenMs)} was read as ${dayOf(timeMs)}`;
}

/** What a person should know of a fix's date, if anything. */
export function noteOnDate(writtenMs: number, era: Era): string | undefined {
  const timeMs = corrected(writtenMs, era);
  if (timeMs !== writtenMs)
    return (
      describeRollover(writtenMs, timeMs) +
      (era.firstYear ? "" : "; if they were right, set voyage.firstYear")
    );
  if (timeMs > era.nowMs + SLACK_MS) return `it has fixes dated in the future, from ${dayOf(timeMs)}`;
  const isOld = era.firstYear ? timeMs < Date.UTC(era.firstYear, 0) : timeMs + ROLLOVER_MS < era.nowMs;
  if (!isOld) return undefined;
  return `it has fixes dated ${dayOf(timeMs)}, as after a GPS week rollover or from a clock that was never set${era.firstYear ? "" : "; voyage.firstYear corrects a rollover"}`;
}

/** Corrects a log's fixes, and the readings that share their rows. */
export async function* withTrueDates(
  batches: AsyncIterable<Observation[]>,
  era: Era,
  tell: (note: string) => void,
): AsyncGenerator<Observation[]> {
  let [hasFixes, note]: [boolean, string?] = [false];
  for await (const batch of batches) {
    hasFixes ||= batch.some((observation) => "lat" in observation);
    for (const observation of hasFixes ? batch : []) {
      if (!("timeMs" in observation)) continue;
      note ??= noteOnDate(observation.timeMs, era);
      observation.timeMs = corrected(observation.timeMs, era);
    }
    yield batch;
  }
  if (note) tell(note);
}

function dayOf(timeMs: number): string {
  return isoTime(timeMs).slice(0, 10);
}
