import { byStart, type Span } from "../protocol/time.ts";
import { pairUp, stepBetween } from "../vision/tracking/tracking.ts";
import type { Outline } from "./track-summary.ts";

/** One object's tracks on a camera's timeline, joined over the edges of files and checkpoints. */
export type Chain<T extends Outline = Outline> = T[];

// A recording's start can be a second early, and so overlap the one before.
export const OVERLAP_MS = 1500;

/**
 * Joins each stretch's tracks to those of the stretch before, and keeps the objects that were seen `minHits`
 * times. Expects tracks of one label, and the stretches in time order.
 */
export function chainTracks<T extends Outline>(
  stretches: readonly (readonly T[])[],
  { lostAfterMs, minHits }: { lostAfterMs: number; minHits: number },
): Chain<T>[] {
  const chains: Chain<T>[] = [];
  let open: Chain<T>[] = [];
  for (const tracks of stretches) {
    const continued = pairUp(tracks, open, (track, chain) => {
      const last = chain.at(-1) as T;
      const waitMs = track.startMs - last.endMs;
      const step =
        waitMs >= -OVERLAP_MS && waitMs <= lostAfterMs
          ? stepBetween(last.lastBox, track.firstBox)
          : undefined;
      return step === undefined ? undefined : step + Math.abs(waitMs) / lostAfterMs;
    });
    open = tracks.map((track) => {
      const chain = continued.get(track) ?? [];
      if (chain.push(track) === 1) chains.push(chain);
      return chain;
    });
  }
  return chains
    .filter((chain) => chain.reduce((hits, track) => hits + track.hits, 0) >= minHits)
    .sort((a, b) => byStart(seenSpanOf(a), seenSpanOf(b)));
}

/** From an object's first strong detection to its last. */
export function seenSpanOf(chain: Chain): Span {
  const seen = chain.flatMap((track) => track.seen ?? []);
  return { startMs: (seen[0] as Span).startMs, endMs: Math.max(...seen.slice(-2).map(({ endMs }) => endMs)) };
}
