import { byStart, joinSpans, lengthOf, type Span } from "../protocol/time.ts";
import { overlapOf } from "../vision/detection.ts";
import type { Outline } from "./track-summary.ts";
import { type Chain, seenSpanOf } from "./trajectories.ts";

export interface Sighting extends Span {
  /** The part worth watching: all of it, unless it ends with a long time in which nothing moves. */
  shown: Span;
}

/**
 * Joins objects of one label into sightings, and splits those longer than `maxMs`. They are split by the clock, so
 * that earlier footage which arrives late changes only the first part. Earlier releases split `fromStart`.
 */
export function findSightings(
  chains: readonly Chain[],
  quietMs: number,
  maxMs: number,
  fromStart = false,
): Sighting[] {
  const tracks = chains.flat().sort(byStart);
  // Parts are asked for in time order, so one sweep serves them all.
  let [next, open] = [0, [] as Outline[]];
  const tracksIn = (part: Span): Outline[] => {
    while ((tracks[next]?.startMs ?? Infinity) <= part.endMs) open.push(tracks[next++] as Outline);
    open = open.filter(({ endMs }) => endMs >= part.startMs);
    return [...open];
  };
  return joinSpans(chains.map(seenSpanOf), quietMs).flatMap((activity) => {
    const isWhole = lengthOf(activity) <= maxMs;
    const zeroMs = fromStart || isWhole ? activity.startMs : Math.floor(activity.startMs / maxMs) * maxMs;
    return split(activity, { zeroMs, maxMs }, tracksIn);
  });
}

function split(
  activity: Span,
  { zeroMs, maxMs }: { zeroMs: number; maxMs: number },
  tracksIn: (part: Span) => Outline[],
): Sighting[] {
  const sightings: { startMs: number; endMs: number; shown: Span }[] = [];
  let before: Outline[] = [];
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

function hasNotMoved(track: Outline, before: readonly Outline[]): boolean {
  return track.isStill && before.some(({ lastBox }) => overlapOf(lastBox, track.lastBox) >= 0.5);
}
