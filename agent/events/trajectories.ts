import { byStart, type Span } from "../protocol/time.ts";
import { pairUp, stepBetween } from "../vision/tracking/tracking.ts";
import type { TrackSummary } from "./track-summary.ts";

/** One object's tracks on a camera's timeline, joined across the ends of segments and files. */
export type Trajectory<T extends TrackSummary = TrackSummary> = T[];

// A recording's start can be a second early, and so overlap the one before.
export const OVERLAP_MS = 1500;

/**
 * Joins each segment's tracks to those of the segment before, and keeps the objects that were seen `minHits`
 * times. Expects tracks of one label, and the segments in time order.
 */
export function joinTrajectories<T extends TrackSummary>(
  segments: readonly (readonly T[])[],
  { lostAfterMs, minHits }: { lostAfterMs: number; minHits: number },
): Trajectory<T>[] {
  const trajectories: Trajectory<T>[] = [];
  let open: Trajectory<T>[] = [];
  for (const tracks of segments) {
    const continued = pairUp(tracks, open, (track, trajectory) => {
      const last = trajectory.at(-1) as T;
      const waitMs = track.startMs - last.endMs;
      const step =
        waitMs >= -OVERLAP_MS && waitMs <= lostAfterMs
          ? stepBetween(last.lastBox, track.firstBox)
          : undefined;
      return step === undefined ? undefined : step + Math.abs(waitMs) / lostAfterMs;
    });
    open = tracks.map((track) => {
      const trajectory = continued.get(track) ?? [];
      if (trajectory.push(track) === 1) trajectories.push(trajectory);
      return trajectory;
    });
  }
  return trajectories
    .filter((trajectory) => trajectory.reduce((hits, track) => hits + track.hits, 0) >= minHits)
    .sort((a, b) => byStart(seenSpanOf(a), seenSpanOf(b)));
}

/** From an object's first strong detection to its last. */
export function seenSpanOf(trajectory: Trajectory): Span {
  const seen = trajectory.flatMap((track) => track.seen ?? []);
  return { startMs: (seen[0] as Span).startMs, endMs: Math.max(...seen.slice(-2).map(({ endMs }) => endMs)) };
}
