// GPS counts weeks in ten bits, so a receiver that outlives its firmware's epoch is 1,024 weeks behind.

import { DAY_MS, isoTime } from "../../../protocol/time.ts";
import type { Observation } from "../../observations.ts";

const YEAR_MS = 365.25 * DAY_MS;
export const ROLLOVER_MS = 1024 * 7 * DAY_MS;
/** A date is taken to have rolled over if correcting it brings it this near to the present. */
const RECENT_MS = 5 * YEAR_MS;
/** How far the box's own clock may be behind. */
const SLACK_MS = 30 * DAY_MS;

interface Era {
  nowMs: number;
  /** No log is older than this year. */
  firstYear?: number;
}

/** Corrects a rollover that a more reliable time, such as the logger's timestamp, reveals. */
export function inEraOf(timeMs: number, referenceMs: number): number {
  if (referenceMs < timeMs) return timeMs;
  const movedMs = timeMs + Math.round((referenceMs - timeMs) / ROLLOVER_MS) * ROLLOVER_MS;
  return Math.abs(movedMs - referenceMs) < YEAR_MS ? movedMs : timeMs;
}

/** Corrects a rollover that only the present time or `firstYear` can reveal. */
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

/** The warning that a fix's date deserves, if any. */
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

/** Corrects rollovers in a log's fixes, and in the readings that share their rows. */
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
