import { byStart, joinSpans, lengthOf, type Span } from "../protocol/time.ts";
import { overlapOf } from "../vision/detection.ts";
import type { TrackSummary } from "./track-summary.ts";
import { seenSpanOf, type Trajectory } from "./trajectories.ts";

interface Sighting extends Span {
  /** The part worth watching: all of it, unless it ends with a long time in which nothing moves. */
  shown: Span;
}

/**
 * Joins objects of one label into sightings, and splits those longer than `maxMs`. Splits fall on multiples
 * of `maxMs` in UTC, so that earlier footage which arrives late changes only the first part. `fromStart`
 * measures from the sighting's start instead, as in events that earlier releases stored.
 */
export function findSightings(
  trajectories: readonly Trajectory[],
  quietMs: number,
  maxMs: number,
  fromStart = false,
): Sighting[] {
  const tracks = trajectories.flat().sort(byStart);
  // Parts are asked for in time order, so one sweep serves them all.
  let [next, open] = [0, [] as TrackSummary[]];
  const tracksIn = (part: Span): TrackSummary[] => {
    while ((tracks[next]?.startMs ?? Infinity) <= part.endMs) open.push(tracks[next++] as TrackSummary);
    open = open.filter(({ endMs }) => endMs >= part.startMs);
    return [...open];
  };
  return joinSpans(trajectories.map(seenSpanOf), quietMs).flatMap((activity) => {
    const isWhole = lengthOf(activity) <= maxMs;
    const zeroMs = fromStart || isWhole ? activity.startMs : Math.floor(activity.startMs / maxMs) * maxMs;
    return split(activity, { zeroMs, maxMs }, tracksIn);
  });
}

function split(
  activity: Span,
  { zeroMs, maxMs }: { zeroMs: number; maxMs: number },
  tracksIn: (part: Span) => TrackSummary[],
): Sighting[] {
  const sightings: { startMs: number; endMs: number; shown: Span }[] = [];
  let before: TrackSummary[] = [];
  let startMs = zeroMs;
  do {
    const part = {
      startMs: Math.max(startMs, activity.startMs),
      endMs: Math.min(startMs + maxMs, activity.endMs),
    };
    const present = tracksIn(part);
    const last = sightings.at(-1);
    // A thing that lies still for hours is one event, not an endless series.
    if (last && present.every((track) => hasNotMoved(track, before))) last.endMs = part.endMs;
    else sightings.push({ ...part, shown: part });
    before = present;
    startMs += maxMs;
  } while (startMs < activity.endMs);
  return sightings;
}

function hasNotMoved(track: TrackSummary, before: readonly TrackSummary[]): boolean {
  return track.isStill && before.some(({ lastBox }) => overlapOf(lastBox, track.lastBox) >= 0.5);
}
