// Where and when to look between two samples. Only what moved is looked at again, and only around where it was.

import type { Track } from "../ledger/stretches.ts";
import type { Span } from "../protocol/time.ts";
import type { Box } from "../protocol/tracks.ts";
import { type Detection, overlapOf } from "../vision/detection.ts";
import { pairUp, type Sample } from "../vision/tracking.ts";
import {
  boxAround,
  distance,
  encloses,
  placeAtRail,
  railBox,
  spotOf,
  type View,
  widenBox,
} from "./geometry.ts";

/** A sample, of the whole picture unless it names the parts that were looked at. */
export interface WindowedSample extends Sample {
  windows?: readonly Box[] | undefined;
}

/** The time between samples of the rail whatever it shows, of what moves at the rail, and of what moves elsewhere. */
export interface Steps {
  watchMs: number;
  railMs: number;
  elsewhereMs: number;
}

/** How far to each side of the line the rail reaches. */
const RAIL_MARGIN = 0.15;
const RAIL_DEPTHS = [-0.17, 0.03] as const;
const THROW_MS = 2000;
/** A model needs this much of a thing's surroundings, and a second of not looking adds the rest. */
const WINDOW_MARGIN = { least: 0.06, perSecond: 0.05 };
/** Two boxes this close, in lengths, leave no doubt of the way between them. */
const SHORT_STEP = 0.4;
/** A weak box that overlaps a strong one by this much is the same thing, seen less well. */
const SAME_OVERLAP = 0.3;

/** The water in which animals are brought up and into which they are thrown, and the rail itself. */
function railWindow({ line, size }: View): Box | undefined {
  return line && widenBox(railBox(line, size, RAIL_DEPTHS), WINDOW_MARGIN.least, size);
}

/** A thrown animal is a blur until it hits the water. These are the times after one vanishes from the deck. */
export function throwingTimes(tracks: readonly Track[], { line, size }: View): Span[] {
  return tracks.flatMap(({ points }) => {
    const [before, last] = [points.at(-3), points.at(-1)];
    if (!line || !before || !last || !points.some(({ strong }) => strong)) return [];
    const [from, to] = [before, last].map(({ box }) => placeAtRail(spotOf(box, size), line, size).depth) as [
      number,
      number,
    ];
    const isCarriedInboard = to - from > WINDOW_MARGIN.least / 2;
    return to > 0 && !isCarriedInboard ? [{ startMs: last.offsetMs, endMs: last.offsetMs + THROW_MS }] : [];
  });
}

/** By frame, the parts of the picture to look at halfway between neighbouring samples. Expects those in time order. */
export function nextWindows(
  samples: readonly (WindowedSample & { frame: number })[],
  view: View,
  steps: Steps,
  throwing: readonly Span[],
): Map<number, Box[]> {
  const rail = railWindow(view);
  const orders = new Map<number, Box[]>();
  for (const [index, after] of samples.entries()) {
    const before = samples[index - 1];
    if (!before || after.frame - before.frame < 2) continue;
    const middleMs = (before.offsetMs + after.offsetMs) / 2;
    const isThrowing = throwing.some(({ startMs, endMs }) => startMs < middleMs && middleMs < endMs);
    const isRailDue =
      after.offsetMs - before.offsetMs > 1.5 * (isThrowing ? 2 * steps.railMs : steps.watchMs);
    const windows = [...windowsBetween(before, after, view, steps), ...(rail && isRailDue ? [rail] : [])];
    if (windows.length > 0) orders.set((before.frame + after.frame) >> 1, joinWindows(windows));
  }
  return orders;
}

/** None, if the two samples tell the story. */
function windowsBetween(a: WindowedSample, b: WindowedSample, view: View, steps: Steps): Box[] {
  const waitMs = b.offsetMs - a.offsetMs;
  const [before, after] = [a.detections, b.detections];
  const pairs = pairUp(before, after, (one, other) => shortStep(one, other, view));
  const paired = new Set([...pairs].flat());
  const unexplained = [...before.filter(isIn(b)), ...after.filter(isIn(a))].filter(
    (detection) => !paired.has(detection) && (detection.strong || isAtRail(detection.box, view)),
  );
  // Halving overshoots a step as often as it falls short of it.
  const isDue = ({ box }: Detection): boolean =>
    waitMs > 1.5 * (isAtRail(box, view) ? steps.railMs : steps.elsewhereMs);
  const margin = WINDOW_MARGIN.least + (WINDOW_MARGIN.perSecond * waitMs) / 1000;
  return unexplained.filter(isDue).map(({ box }) => widenBox(box, margin, view.size));
}

/** Replaces windows that overlap by one around them. */
function joinWindows(windows: readonly Box[]): Box[] {
  const joined = windows.reduce<Box[]>((kept, window) => {
    const touched = kept.filter((other) => overlapOf(window, other) > 0);
    return [...kept.filter((other) => !touched.includes(other)), boxAround([window, ...touched])];
  }, []);
  return joined.length < windows.length ? joinWindows(joined) : joined;
}

function isIn({ windows }: WindowedSample): (detection: Detection) => boolean {
  return ({ box }) => !windows || windows.some((window) => encloses(window, box));
}

function isAtRail(box: Box, { line, size }: View): boolean {
  const spot = spotOf(box, size);
  const place = line && placeAtRail(spot, line, size);
  return !!place && Math.hypot(place.depth, place.past) <= RAIL_MARGIN + spot.length / 2;
}

function shortStep(a: Detection, b: Detection, { size }: View): number | undefined {
  const [from, to] = [spotOf(a.box, size), spotOf(b.box, size)];
  const step = distance(from, to) / Math.max(from.length, to.length);
  const isShort = a.strong && b.strong ? step <= SHORT_STEP : overlapOf(a.box, b.box) >= SAME_OVERLAP;
  return a.label === b.label && isShort ? step : undefined;
}
