// Finds reasons to doubt a recording's date or length. An undamaged file can still disagree with its name, or
// with the recordings around it.

import { isSettableRate, isUsualRate } from "../media/probe/clock-rate.ts";
import { contains, DAY_MS, HOUR_MS, isoTime, joinSpans, type Span } from "../protocol/time.ts";
import type { VideoFacts } from "../sources/recording.ts";
import { SEAM_MS } from "./coverage.ts";

/** One of a camera's recordings. `video` is absent where its true length is not known. */
export interface Length {
  startMs: number;
  /** From the start in its name to the end in its name. */
  namedMs?: number | undefined;
  video?: ({ durationMs: number } & Pick<VideoFacts, "steadyRate" | "agreesWithSound">) | undefined;
}

/** The time from one recording's start to the next, and the share of that time which its video lasts. */
interface Interval {
  ms: number;
  share: number;
  /** This interval casts doubt by itself, without a run of similar ones. */
  isSuspect: boolean;
}

interface DatesKnown {
  /** The latest that the present can be. */
  nowMs: number;
  /** The starts of recordings on other drives. */
  elsewhere: readonly number[];
}

const YEAR_MS = 365 * DAY_MS;
/** A clock without a battery starts in 1970, 1980, 2000 or 2001, and may then run for years. */
const EARLIEST_MS = Date.UTC(2004, 0);
/** A date this far in the future is more than a wrong time zone can explain. */
const FUTURE_MS = 2 * DAY_MS;
/** No boat is laid up for so long with its drive left in the recorder. */
const LONGEST_LAY_UP_MS = 3 * YEAR_MS;
const BETWEEN_TRIPS_MS = 30 * DAY_MS;
const START_UP_MS = 5 * 60_000;
/** How many recordings on each side can affect the doubt about a recording's length. */
export const NEIGHBOURS = 4;
/** Recorders keep a few seconds from before they are triggered, and start at a keyframe. */
const NAME_SLACK = { ms: 5000, share: 0.02 };
/** Recorders lose a moment, or repeat one, as they open the next file. */
const INTERVAL_SLACK = { ms: 2 * SEAM_MS, share: 0.05 };
/**
 * The least share of the time to the next start that a fast clock explains. A header that says 25 frames a
 * second where 10 were taken gives 0.4. Much less means a recorder on a timer.
 */
const LEAST_SHARE = 0.38;
/**
 * The longest pre-roll: video from before a recorder's trigger, which repeats the end of the previous file.
 */
const PRE_ROLL = { ms: 30_000, share: 0.5 };
/** A recorder that is triggered by motion can repeat one interval by chance, but hardly two. */
const STEADY_INTERVALS = 3;

/** For each start of one drive's recordings, the reason to doubt its date, or null. */
export function doubtDates(starts: readonly number[], { nowMs, elsewhere }: DatesKnown): (string | null)[] {
  const isPossible = (startMs: number): boolean => startMs >= EARLIEST_MS && startMs <= nowMs + FUTURE_MS;
  const possible = starts.filter(isPossible).map((startMs) => ({ startMs, endMs: startMs }));
  const trips = joinSpans(possible, BETWEEN_TRIPS_MS);
  const latestMs = Math.max(...elsewhere.filter(isPossible), trips.at(-1)?.endMs ?? 0);
  // A reset clock starts on the first day of some year. However many files have such a date, the later dates
  // are the right ones.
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

/** Whether a time may be on New Year's Day in some time zone. */
function isNewYear(timeMs: number): boolean {
  return ["12-31", "01-01"].includes(isoTime(timeMs).slice(5, 10));
}

/**
 * Whether a time could come from a clock that started at New Year's midnight, in some zone, a few minutes
 * before.
 */
function isJustStarted(timeMs: number): boolean {
  return isNewYear(timeMs) && timeMs % HOUR_MS < START_UP_MS;
}

/**
 * For each of a camera's recordings, the reason to doubt its length, or null. Expects them in start order.
 */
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
    // The file after a run may have no next start to be checked against, but it comes from the same clock.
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

/**
 * The interval to the next recording, if it differs from the video's length in a way that a fast or slow
 * clock could explain.
 */
function intervalOf({ startMs, video }: Length, next: Length | undefined): Interval | undefined {
  const ms = (next?.startMs ?? startMs) - startMs;
  if (!video || ms <= SEAM_MS) return undefined;
  const { durationMs, steadyRate } = video;
  const [share, excessMs] = [durationMs / ms, durationMs - ms];
  if (share < LEAST_SHARE || Math.abs(excessMs) <= Math.max(INTERVAL_SLACK.ms, INTERVAL_SLACK.share * ms))
    return undefined;
  // The frame rate is odd, but would be a usual one if the video lasted until the next file.
  const wouldFit = !!steadyRate && !isSettableRate(steadyRate) && isUsualRate(steadyRate * share);
  return { ms, share, isSuspect: wouldFit || excessMs > Math.min(PRE_ROLL.ms, PRE_ROLL.share * ms) };
}

function seconds(timeMs: number): string {
  return `${Math.round(timeMs / 1000)} s`;
}
