import type { Cover } from "../../media/clips/blur.ts";
import { groupBy } from "../../platform/collections.ts";
import type { Box } from "../../protocol/tracks.ts";

export interface Glimpse {
  offsetMs: number;
  box: Box;
}

/** A place stays hidden for this long before and after someone is seen in it. */
export const CARRY_MS = 2000;
/** The padding on each side: these shares of the box's width and height, plus this much of the picture. */
const PADDING = { width: 0.4, height: 0.2, picture: 0.02 };
/** Someone who is only partly in view is seldom detected, so a box this near an edge is extended to it. */
const EDGE = 0.08;

/**
 * Hides every glimpse of a person, and the way from there to the nearest box in the next frame that shows
 * anyone.
 */
export function coverOf(glimpses: readonly Glimpse[]): Cover {
  const frames = [...groupBy(glimpses, ({ offsetMs }) => offsetMs)].sort(([a], [b]) => a - b);
  const patches = frames.flatMap(([offsetMs, seen], index) => {
    const [nextMs = Infinity, next = []] = frames[index + 1] ?? [];
    const isNear = nextMs - offsetMs <= 2 * CARRY_MS;
    return seen.map(({ box }) => {
      const [then] = isNear ? next.toSorted((a, b) => distance(a.box, box) - distance(b.box, box)) : [];
      return {
        offsetMs,
        box: around(padded(box), padded(then?.box ?? box)),
        untilMs: then ? nextMs : offsetMs,
      };
    });
  });
  return (atMs) =>
    patches
      .filter(
        ({ offsetMs, untilMs }) =>
          offsetMs - CARRY_MS <= atMs && atMs <= Math.max(untilMs, offsetMs + CARRY_MS),
      )
      .map(({ box }) => box);
}

function around(a: Box, b: Box): Box {
  return [Math.min(a[0], b[0]), Math.min(a[1], b[1]), Math.max(a[2], b[2]), Math.max(a[3], b[3])];
}

function padded([left, top, right, bottom]: Box): Box {
  const x = (right - left) * PADDING.width + PADDING.picture;
  const y = (bottom - top) * PADDING.height + PADDING.picture;
  const snapped = (side: number): number => (side < EDGE ? 0 : side > 1 - EDGE ? 1 : side);
  const low = (side: number): number => Math.min(side, snapped(side));
  const high = (side: number): number => Math.max(side, snapped(side));
  return [low(left - x), low(top - y), high(right + x), high(bottom + y)];
}

function distance(a: Box, b: Box): number {
  return Math.hypot(a[0] + a[2] - b[0] - b[2], a[1] + a[3] - b[1] - b[3]);
}
