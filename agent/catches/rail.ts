// Finds the rail with no model: the camera is fixed to the deck, so the sea moves in its picture and the deck
// does not.
import type { CountingLine } from "../events/settings.ts";
import type { Frame, Size } from "../media/frame.ts";

type Point = [number, number];

/** Two small pictures from one camera, a moment apart. */
export type FramePair = readonly [Frame, Frame];

type RailProposal = { line: CountingLine; problem: null } | { line: null; problem: string };

/**
 * A straight division of the picture. A pixel is outside if it lies less than `reach` pixels along
 * `direction` from the top left corner.
 */
interface Cut {
  direction: Point;
  reach: number;
  outside: number;
  movingOutside: number;
}

const FEWEST_PAIRS = 8;
/**
 * A pixel's change is this quantile over all pairs. Crew move too, but seldom in one place for all but
 * this share of the time.
 */
const CALM_SHARE = 0.25;
/** Added to each change, in grey levels, so that two changes near zero do not have a large ratio. */
const NOISE_LEVELS = 0.5;
/** Water changes at least this many times as much as the deck. */
const LEAST_CONTRAST = 3;
/** The stiller part is not deck if it changes by more grey levels than this. It is calm water beside foam. */
const MOST_DECK_LEVELS = 2.5;
const DIRECTIONS = 360;
/**
 * The least share of the picture on each side, and the least shares that move outside and are still inside.
 */
const LEAST = { side: 0.05, movingOutside: 0.75, stillInside: 0.8 };

/** The straight line that best separates the ever-moving pixels from the still ones, or why there is none. */
export function proposeRail(pairs: readonly FramePair[]): RailProposal {
  const refusal = (problem: string): RailProposal => ({ line: null, problem });
  const size = pairs[0]?.[0];
  if (!size || pairs.length < FEWEST_PAIRS) return refusal("it has too little readable video");
  const isMoving = movingAmong(steadyChanges(pairs, size));
  const [all, moving] = [isMoving.length, isMoving.filter(Boolean).length];
  if (moving < LEAST.side * all)
    return refusal("no part of the picture moves, as water would, beside one that is still");

  const { direction, reach, outside, movingOutside } = bestCut(isMoving, size);
  const stillInside = all - outside - (moving - movingOutside);
  const fits =
    Math.min(outside, all - outside) >= LEAST.side * all &&
    movingOutside >= LEAST.movingOutside * outside &&
    stillInside >= LEAST.stillInside * (all - outside);
  if (!fits) return refusal("no straight line parts what always moves from what does not");
  return { line: lineAcross(size, direction, reach), problem: null };
}

/**
 * Which pixels move, by two-means clustering of the logarithms of their changes. None does unless the stiller
 * cluster can be the deck.
 */
function movingAmong(changes: readonly number[]): boolean[] {
  const meanOf = (values: number[]): number => values.reduce((sum, value) => sum + value, 0) / values.length;
  const logs = changes.map((change) => Math.log(change + NOISE_LEVELS));
  let [split, hasDeck] = [meanOf(logs), false];
  for (let round = 0; round < 20; round++) {
    const [still, moving] = [
      meanOf(logs.filter((log) => log <= split)),
      meanOf(logs.filter((log) => log > split)),
    ];
    split = (still + moving) / 2;
    hasDeck =
      Math.exp(moving - still) >= LEAST_CONTRAST && Math.exp(still) <= MOST_DECK_LEVELS + NOISE_LEVELS;
  }
  return logs.map((log) => hasDeck && log > split);
}

function quantile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * share)] as number;
}

/** For each pixel, how much its neighbourhood changes in all but the calmest pairs. */
function steadyChanges(pairs: readonly FramePair[], { width, height }: Size): number[] {
  const changeIn = ([before, after]: FramePair, at: number): number => {
    let [sum, count] = [0, 0];
    const [x, y] = [at % width, Math.floor(at / width)];
    for (let row = Math.max(0, y - 1); row < Math.min(height, y + 2); row++) {
      const end = (row * width + Math.min(width, x + 2)) * 3;
      for (let byte = (row * width + Math.max(0, x - 1)) * 3; byte < end; byte++, count++)
        sum += Math.abs((before.rgb[byte] as number) - (after.rgb[byte] as number));
    }
    return sum / count;
  };
  return Array.from({ length: width * height }, (_, at) =>
    quantile(
      pairs.map((pair) => changeIn(pair, at)),
      CALM_SHARE,
    ),
  );
}

/** The cut that leaves the fewest pixels on the wrong side. */
function bestCut(isMoving: readonly boolean[], { width, height }: Size): Cut {
  const merit = ({ outside, movingOutside }: Cut): number => 2 * movingOutside - outside;
  const farthest = Math.ceil(Math.hypot(width, height));
  let best: Cut = { direction: [1, 0], reach: 0, outside: 0, movingOutside: 0 };
  for (let turn = 0; turn < DIRECTIONS; turn++) {
    const angle = (2 * Math.PI * turn) / DIRECTIONS;
    const direction: Point = [Math.cos(angle), Math.sin(angle)];
    const bands = Array.from({ length: 2 * farthest }, () => ({ pixels: 0, moving: 0 }));
    for (const [at, moves] of isMoving.entries()) {
      const along = ((at % width) + 0.5) * direction[0] + (Math.floor(at / width) + 0.5) * direction[1];
      const band = bands[Math.floor(along) + farthest] as (typeof bands)[number];
      band.pixels++;
      if (moves) band.moving++;
    }
    let [outside, movingOutside] = [0, 0];
    for (const [index, { pixels, moving }] of bands.entries()) {
      outside += pixels;
      movingOutside += moving;
      const cut = { direction, reach: index + 1 - farthest, outside, movingOutside };
      if (merit(cut) > merit(best)) best = cut;
    }
  }
  return best;
}

/** A cut as a line from edge to edge, in fractions of the picture. */
function lineAcross({ width, height }: Size, [dx, dy]: Point, reach: number): CountingLine {
  const depthOf = ([x, y]: Point): number => x * width * dx + y * height * dy - reach;
  const corners: Point[] = [
    [0, 0],
    [1, 0],
    [1, 1],
    [0, 1],
  ];
  const [from, to] = corners.flatMap((start, index): Point[] => {
    const end = corners[(index + 1) % corners.length] as Point;
    if (depthOf(start) > 0 === depthOf(end) > 0) return [];
    const share = depthOf(start) / (depthOf(start) - depthOf(end));
    const at = (axis: 0 | 1): number => Number((start[axis] + (end[axis] - start[axis]) * share).toFixed(3));
    return [[at(0), at(1)]];
  }) as [Point, Point];
  return { from, to, inside: corners.reduce((a, b) => (depthOf(b) > depthOf(a) ? b : a)) };
}
