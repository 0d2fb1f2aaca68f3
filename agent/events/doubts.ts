// A recording can be sound in itself and still be at odds with its name, or with the recordings around it.

import { isSettableRate, isUsualRate } from "../media/probe/clock-rate.ts";
import { contains, DAY_MS, HOUR_MS, isoTime, joinSpans, type Span } from "../protocol/time.ts";
import type { VideoFacts } from "../sources/recording.ts";
import { SEAM_MS } from "./coverage.ts";

const YEAR_MS = 365 * DAY_MS;
/** A clock without a battery starts in 1970, 1980, 2000 or 2001, and may then run for years. */
const EARLIEST_MS = Date.UTC(2004, 0);
/** More than a wrong time zone can explain. */
const FUTURE_MS = 2 * DAY_MS;
/** No boat is laid up for so long with its drive left in the recorder. */
const LONGEST_LAY_UP_MS = 3 * YEAR_MS;
const BETWEEN_TRIPS_MS = 30 * DAY_MS;
const START_UP_MS = 5 * 60_000;

export interface DatesKnown {
  /** The latest that the present can be. */
  nowMs: number;
  /** The starts of recordings on other drives. */
  elsewhere: readonly number[];
}

/** What speaks against each of the starts of one drive's recordings. */
export function doubtDates(starts: readonly number[], { nowMs, elsewhere }: DatesKnown): (string | null)[] {
  const isPossible = (startMs: number): boolean => startMs >= EARLIEST_MS && startMs <= nowMs + FUTURE_MS;
  const possible = starts.filter(isPossible).map((startMs) => ({ startMs, endMs: startMs }));
  const trips = joinSpans(possible, BETWEEN_TRIPS_MS);
  const latestMs = Math.max(...elsewhere.filter(isPossible), trips.at(-1)?.endMs ?? 0);
  // Makers start their clocks on the first day of some year. However many files show that, the later ones are right.
  const reset = trips.filter(({ startMs, endMs }) =>
    latestMs - endMs > YEAR_MS
      ? isNewYear(startMs)
      : latestMs - endMs > BETWEEN_TRIPS_MS && isJustStarted(startMs),
  );
  const rest = possible.filter((one) => !reset.some((trip) => contains(trip, one)));
  const countIn = (era: Span): number => rest.filter((one) => contains(era, one)).length;
  const eras = joinSpans(rest, LONGEST_LAY_UP_MS).sort((a, b) => countIn(a) - countIn(b));
  const apart = [...reset, ...eras.slice(0, -1)];

  const doubtOf = (startMs: number): string | false => {
    if (startMs < EARLIEST_MS) return "so the recorder's clock was probably never set";
    if (!isPossible(startMs)) return "which is in the future, so the recorder's clock is probably wrong";
    const isApart = apart.some((span) => contains(span, { startMs, endMs: startMs }));
    return isApart && "far from the other recordings, so the recorder's clock may not have been set";
  };
  return starts.map((startMs) => {
    const doubt = doubtOf(startMs);
    return doubt ? `it is dated ${isoTime(startMs).slice(0, 10)}, ${doubt}` : null;
  });
}

/** In any time zone. */
function isNewYear(timeMs: number): boolean {
  return ["12-31", "01-01"].includes(isoTime(timeMs).slice(5, 10));
}

/** As a clock reads that began at the new year's midnight, in some zone, a few minutes ago. */
function isJustStarted(timeMs: number): boolean {
  return isNewYear(timeMs) && timeMs % HOUR_MS < START_UP_MS;
}

/** One of a camera's recordings. `video` is absent where its true length is not known. */
export interface Length {
  startMs: number;
  /** From the start in its name to the end in its name. */
  namedMs?: number | undefined;
  video?: ({ durationMs: number } & Pick<VideoFacts, "steadyRate" | "agreesWithSound">) | undefined;
}

/** How many recordings on each side have a say in a doubt about a length. */
export const NEIGHBOURS = 4;
/** Recorders keep a few seconds from before they are triggered, and start at a keyframe. */
const NAME_SLACK = { ms: 5000, share: 0.02 };
/** Recorders lose a moment, or repeat one, as they open the next file. */
const INTERVAL_SLACK = { ms: 2 * SEAM_MS, share: 0.05 };
/** A header that says 25 frames a second where 10 were taken gives 0.4. Much less is a recorder on a timer. */
const LEAST_SHARE = 0.38;
/** The most that a recorder keeps from before it is triggered, and so repeats of the file before. */
const PRE_ROLL = { ms: 30_000, share: 0.5 };
/** A recorder that is triggered by motion can repeat one interval by chance, but hardly two. */
const STEADY_INTERVALS = 3;

/** What speaks against the length of each of a camera's recordings. Expects them in start order. */
export function doubtLengths(recordings: readonly Length[]): (string | null)[] {
  const intervals = recordings.map((one, index) => intervalOf(one, recordings[index + 1]));
  const runLength = Math.max(2, Math.min(STEADY_INTERVALS, recordings.length - 1));
  const startsRun = intervals.map(
    (first, index) =>
      !!first &&
      Array.from({ length: runLength }, (_, step) => intervals[index + step]).every(
        (other) => other && Math.abs(other.share - first.share) <= Math.max(0.02, 1000 / other.ms),
      ),
  );

  return recordings.map(({ namedMs, video }, index) => {
    if (!video) return null;
    const lasts = `its video lasts ${seconds(video.durationMs)}`;
    if (namedMs !== undefined) {
      return fitsName(video.durationMs, namedMs)
        ? null
        : `${lasts}, but its name says ${seconds(namedMs)}, so it is cut short or its times are wrong`;
    }
    if (video.agreesWithSound) return null;
    const interval = intervals[index];
    if (interval?.isSuspect)
      return `${lasts}, but the next recording starts after ${seconds(interval.ms)}, so its times may be wrong`;
    const before = intervals[index - 1]?.isSuspect ? recordings[index - 1]?.video?.steadyRate : undefined;
    if (before && !isSettableRate(before) && Math.abs((video.steadyRate ?? 0) / before - 1) < 0.01)
      return "its frames come at the same odd rate as those of the recording before, so its times may be wrong too";
    // The file after a run has nothing to be held against, and comes from the same clock.
    const first = startsRun.lastIndexOf(true, index);
    if (first < 0 || index - first > runLength) return null;
    const [ending, speed] = (intervals[first] as Interval).share < 1 ? ["early", "fast"] : ["late", "slow"];
    return `it is one of a run that all end ${ending} by the same share, so the video's clock may run ${speed}`;
  });
}

function fitsName(durationMs: number, namedMs: number): boolean {
  const slackMs = Math.max(NAME_SLACK.ms, NAME_SLACK.share * durationMs);
  // Summer time may begin or end between the two times of a name.
  return [0, HOUR_MS, -HOUR_MS].some((shiftMs) => Math.abs(namedMs + shiftMs - durationMs) <= slackMs);
}

/** From one start to the next, and the share of that which the first video lasts. */
interface Interval {
  ms: number;
  share: number;
  /** It needs no others like it to cast doubt. */
  isSuspect: boolean;
}

/** Undefined unless a clock of the wrong speed could explain it. */
function intervalOf({ startMs, video }: Length, next: Length | undefined): Interval | undefined {
  const ms = (next?.startMs ?? startMs) - startMs;
  if (!video || ms <= SEAM_MS) return undefined;
  const { durationMs, steadyRate } = video;
  const [share, excessMs] = [durationMs / ms, durationMs - ms];
  if (share < LEAST_SHARE || Math.abs(excessMs) <= Math.max(INTERVAL_SLACK.ms, INTERVAL_SLACK.share * ms))
    return undefined;
  // Its frames come at an odd rate, but at a usual one if they are to last until the next file.
  const wouldFit = !!steadyRate && !isSettableRate(steadyRate) && isUsualRate(steadyRate * share);
  return { ms, share, isSuspect: wouldFit || excessMs > Math.min(PRE_ROLL.ms, PRE_ROLL.share * ms) };
}

function seconds(timeMs: number): string {
  return `${Math.round(timeMs / 1000)} s`;
}
