// Chooses further samples between those taken, by bisection. Only what moved is looked at again, in a window
// around where it was.
import type { Box } from "../protocol/tracks.ts";
import { areaOf, boxAround, type Detection, isSamePlace, type Window } from "../vision/detection.ts";
import { pairUp, type Sample } from "../vision/tracking/tracking.ts";
import { ALIKE, type Appearance, NO_COLOUR, unlikeness } from "./appearance.ts";
import {
  carriedOn,
  depthOf,
  distance,
  encloses,
  placeAtRail,
  RAIL_REACH,
  spotOf,
  type View,
  windowAround,
} from "./geometry.ts";
import { railWindow, type Search } from "./searches.ts";

export interface WindowedSample extends Sample {
  frame: number;
  /** Whether the detections cover the whole picture, and not only `windows`. */
  isWhole: boolean;
  /** The parts that were looked at closely. */
  windows: readonly Box[];
}

/**
 * The time between samples: of the rail even when nothing is detected (`watchMs`), of what moves at the rail
 * (`railMs`), and of what moves elsewhere.
 */
export interface Steps {
  watchMs: number;
  railMs: number;
  elsewhereMs: number;
  /** Whether a second look at a frame can show more than the first. */
  looksCloser: boolean;
}

/**
 * The surroundings that a model needs around an object, in picture lengths. More is added for each second
 * between samples.
 */
const WINDOW_MARGIN = { least: 0.06, perSecond: 0.05 };
/** Two boxes this close, in lengths of the animal, need no sample between them. */
const SHORT_STEP = 0.4;
/** Two boxes this close are likely one animal, which is then looked for only between them. */
const LONG_STEP = 2;
/** A window of more than this many times the area that an animal needs does not count as a close look. */
const LOOSE_WINDOW = 2;
/** A frame that has had this many windows gets no second look. */
const MOST_WINDOWS = 4;

/**
 * The windows to look at next, by frame. Empty once no more samples are needed. Expects the samples in time
 * order.
 */
export function nextWindows(
  samples: readonly WindowedSample[],
  view: View,
  steps: Steps,
  searches: readonly Search[],
): Map<number, Window[]> {
  const orders = new Map<number, Window[]>();
  const order = (frame: number, windows: readonly Window[]): void => {
    if (windows.length > 0) orders.set(frame, joinWindows([...(orders.get(frame) ?? []), ...windows]));
  };
  for (const [index, after] of samples.entries()) {
    const before = samples[index - 1];
    if (!before) continue;
    const [again, ahead] = steps.looksCloser
      ? [
          secondLooks(before, after, samples[index + 1], view, steps),
          secondLooks(after, before, samples[index - 2], view, steps),
        ]
      : [[], []];
    order(before.frame, again);
    order(after.frame, ahead);
    if (again.length + ahead.length === 0 && after.frame - before.frame > 1)
      order(middleOf(before.frame, after.frame), windowsBetween(before, after, view, steps, searches));
  }
  if (steps.looksCloser)
    for (const search of searches)
      for (const { frame } of passedOver(samples, search)) order(frame, [search.window]);
  return orders;
}

/**
 * The samples in a search's span, `stepMs` apart, that were taken for another purpose and lack its window.
 */
function passedOver(samples: readonly WindowedSample[], search: Search): WindowedSample[] {
  let servedMs = -Infinity;
  return samples.filter(({ offsetMs, windows }) => {
    if (offsetMs <= search.startMs || offsetMs >= search.endMs) return false;
    const hasServed = windows.some((window) => encloses(window, search.window.box));
    const isDue = !hasServed && offsetMs - servedMs >= search.stepMs;
    if (hasServed || isDue) servedMs = offsetMs;
    return isDue;
  });
}

/** The frames between `before` and `after` that bisection could ask for, in order. */
export function halvingsBetween(
  before: number,
  after: number,
  offsetsMs: ArrayLike<number>,
  steps: Steps,
): number[] {
  const waitMs = (offsetsMs[after] as number) - (offsetsMs[before] as number);
  if (after - before < 2 || !isOverdue(waitMs, steps.railMs)) return [];
  const middle = middleOf(before, after);
  return [
    ...halvingsBetween(before, middle, offsetsMs, steps),
    middle,
    ...halvingsBetween(middle, after, offsetsMs, steps),
  ];
}

function middleOf(before: number, after: number): number {
  return (before + after) >> 1;
}

/**
 * The windows in which to look again at `blind`, for detections that only `neighbour` has. A model that
 * misses an animal in a busy picture mostly finds it in a small window. `beyond` is the sample on the
 * neighbour's other side.
 */
function secondLooks(
  blind: WindowedSample,
  neighbour: WindowedSample,
  beyond: WindowedSample | undefined,
  view: View,
  steps: Steps,
): Window[] {
  if (blind.windows.length >= MOST_WINDOWS) return [];
  const partnersIn = (sample: WindowedSample | undefined): Map<Detection, Detection> =>
    pairUp(neighbour.detections, sample?.detections ?? [], (a, b) => longStep(a, b, view));
  const [found, earlier] = [partnersIn(blind), partnersIn(beyond)];
  const waitMs = Math.abs(blind.offsetMs - neighbour.offsetMs);
  const ahead = beyond ? waitMs / Math.abs(neighbour.offsetMs - beyond.offsetMs) : 0;
  return neighbour.detections.flatMap((one) => {
    const from = earlier.get(one);
    const isNear = isAtRail(one.box, view);
    if (found.has(one) || !(one.strong || isNear)) return [];
    const isMoving = !!from && shortStep(from, one, view) === undefined;
    const isLastStep = !isOverdue(waitMs, isNear ? steps.railMs : steps.elsewhereMs);
    // An animal that lies on deck is rightly missing from a window that was opened for another animal.
    const mayLie = !isMoving && depthOf(one.box, view) >= 0;
    if (isLastStep ? mayLie && !blind.isWhole : isMoving || !blind.isWhole) return [];
    const expected = from && isLastStep ? carriedOn(from.box, one.box, Math.min(ahead, 1)) : one.box;
    const window = windowAround([one.box, expected], WINDOW_MARGIN.least, view.size);
    const wasSought = blind.windows.some(
      (tried) =>
        encloses(tried, boxAround([one.box, expected])) && areaOf(tried) <= LOOSE_WINDOW * areaOf(window.box),
    );
    return wasSought ? [] : window;
  });
}

/** What to look at halfway between two neighbouring samples. */
function windowsBetween(
  a: WindowedSample,
  b: WindowedSample,
  view: View,
  steps: Steps,
  searches: readonly Search[],
): Window[] {
  const [waitMs, middleMs] = [b.offsetMs - a.offsetMs, (a.offsetMs + b.offsetMs) / 2];
  const pairs = pairUp(a.detections, b.detections, (one, other) => shortStep(one, other, view));
  const paired = new Set([...pairs].flat());
  const unexplained = (sample: WindowedSample, other: WindowedSample): Detection[] =>
    sample.detections
      .filter((one) => !paired.has(one) && isIn(other, one))
      .filter(({ box, strong }) =>
        isAtRail(box, view)
          ? isOverdue(waitMs, steps.railMs)
          : strong && isOverdue(waitMs, steps.elsewhereMs),
      );
  const [gone, come] = [unexplained(a, b), unexplained(b, a)];
  const moves = pairUp(gone, come, (one, other) => longStep(one, other, view));
  const moved = new Set([...moves].flat());
  const margin = WINDOW_MARGIN.least + (WINDOW_MARGIN.perSecond * waitMs) / 1000;
  return [
    ...[...moves].map(([from, to]) => windowAround([from.box, to.box], WINDOW_MARGIN.least, view.size)),
    ...[...gone, ...come]
      .filter((one) => !moved.has(one))
      .map(({ box }) => windowAround([box], margin, view.size)),
    ...searches
      .filter(
        ({ startMs, endMs, stepMs }) => startMs < middleMs && middleMs < endMs && isOverdue(waitMs, stepMs),
      )
      .map(({ window }) => window),
    ...(view.line && isOverdue(waitMs, steps.watchMs) ? [railWindow(view.line, view.size, 0)] : []),
  ];
}

/** Whether to bisect an interval. The factor leaves intervals longer than `stepMs` as often as shorter. */
function isOverdue(waitMs: number, stepMs: number): boolean {
  return waitMs > 1.5 * stepMs;
}

/** Replaces two windows by the one around both, wherever that has no more area than the two together. */
function joinWindows(windows: readonly Window[]): Window[] {
  const joined: Window[] = [];
  for (const window of windows) {
    const other = joined.find(
      ({ box }) => areaOf(boxAround([box, window.box])) <= areaOf(box) + areaOf(window.box),
    );
    if (!other) joined.push({ ...window });
    else {
      other.box = boxAround([other.box, window.box]);
      other.soughtLength = Math.min(other.soughtLength, window.soughtLength);
    }
  }
  return joined.length < windows.length ? joinWindows(joined) : joined;
}

function isIn({ isWhole, windows }: WindowedSample, { box }: Detection): boolean {
  return isWhole || windows.some((window) => encloses(window, box));
}

function isAtRail(box: Box, { line, size }: View): boolean {
  const spot = spotOf(box, size);
  const place = line && placeAtRail(spot, line, size);
  return !!place && Math.hypot(place.depth, place.past) <= RAIL_REACH + spot.length / 2;
}

/** The distance between two boxes of one label, in lengths of the larger. Undefined if it exceeds `most`. */
function stepWithin(most: number, a: Detection, b: Detection, { size }: View): number | undefined {
  const [from, to] = [spotOf(a.box, size), spotOf(b.box, size)];
  const step = distance(from, to) / Math.max(from.length, to.length);
  return a.label === b.label && step <= most ? step : undefined;
}

function shortStep(a: Detection, b: Detection, view: View): number | undefined {
  if (a.strong && b.strong) return stepWithin(SHORT_STEP, a, b, view);
  return isSamePlace(a.box, b.box) ? stepWithin(Infinity, a, b, view) : undefined;
}

function longStep(a: Detection, b: Detection, view: View): number | undefined {
  const [from, to] = [a, b].map(({ box, colour = NO_COLOUR }) => ({ ...spotOf(box, view.size), colour }));
  const isAlike = unlikeness(from as Appearance, to as Appearance) <= 2 * ALIKE;
  return shortStep(a, b, view) ?? (isAlike ? stepWithin(LONG_STEP, a, b, view) : undefined);
}
