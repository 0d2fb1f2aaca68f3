import type { Outline } from "../ledger/stretches.ts";
import { joinSpans, type Span, touches } from "../protocol/time.ts";
import { overlapOf } from "../vision/detection.ts";
import { type Chain, seenSpanOf } from "./chains.ts";

export interface Sighting extends Span {
  /** The part worth watching: all of it, unless it ends with a long time in which nothing moves. */
  shown: Span;
}

/** Joins objects of one label into sightings, and splits those longer than `maxMs`. */
export function findSightings(chains: readonly Chain[], quietMs: number, maxMs: number): Sighting[] {
  const tracks = chains.flat();
  return joinSpans(chains.map(seenSpanOf), quietMs).flatMap((activity) => split(activity, maxMs, tracks));
}

function split(activity: Span, maxMs: number, allTracks: readonly Outline[]): Sighting[] {
  const tracks = allTracks.filter((track) => touches(track, activity));
  const sightings: { startMs: number; endMs: number; shown: Span }[] = [];
  let before: Outline[] = [];
  let startMs = activity.startMs;
  do {
    const part = { startMs, endMs: Math.min(startMs + maxMs, activity.endMs) };
    const present = tracks.filter((track) => touches(track, part));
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
