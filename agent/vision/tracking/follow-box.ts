// Follows a box that a person drew from frame to frame, by template matching. It uses no model, since the box
// is often of something that the model missed.
import { type Frame, fitInside, type Size } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";

/** The box is compared at this many points across and down. */
const GRID = 16;
/**
 * How far the box can move between two frames beyond where it was heading, as a share of the picture's width.
 */
const REACH = 0.09;
/** How far the box can turn between two frames, in radians. */
const TURN = 0.2;
/** How quickly the points of the box that are background lose their weight. */
const LEARNING_RATE = 0.3;
/** A point's colour may differ by this much from when it was drawn, and still be the animal's. */
const NOISE = 25;
/** How like the drawn template a match has to be: to carry on, and to resume after a break. */
const LEAST_LIKENESS = { onward: 0.7, again: 0.8 };
/** The animal may be blurred or covered for this many frames before it counts as lost. */
const MOST_UNSEEN = 10;
/** If the match at the expected place costs less than this, the wider search is skipped. */
const AS_EXPECTED = 0.08;
/**
 * A place is background if it is this much more like the same place in the first frame than like the animal.
 */
const UNCHANGED_BY = 0.05;
const MOST_PIXELS_ACROSS = 400;
const COLOUR_BITS = 3;

type Point = [x: number, y: number];
/** The box's centre, and how far it has turned since it was drawn. */
type Pose = [x: number, y: number, angle: number];
/** Red, green and blue at each point of the grid. */
type Patch = Float32Array;

/**
 * The size to scale frames to for `followBox`: so small that the grid misses no detail, which also hides
 * blur.
 */
export function sizeToFollow(picture: Size, box: Box): Size {
  const longestSide = Math.max((box[2] - box[0]) * picture.width, (box[3] - box[1]) * picture.height);
  const width = Math.min(MOST_PIXELS_ACROSS, Math.max(64, (picture.width * 2 * GRID) / longestSide));
  return fitInside(picture, { width, height: MOST_PIXELS_ACROSS });
}

/**
 * `onward` are the frames after `first`, or before it, nearest first. Yields a box for each, or undefined
 * where the animal is not seen, and ends when the animal is lost.
 */
export function* followBox(first: Frame, box: Box, onward: Iterable<Frame>): Generator<Box | undefined> {
  const { width, height } = first;
  const size: Point = [(box[2] - box[0]) * width, (box[3] - box[1]) * height];
  const grid = Array.from(
    { length: GRID ** 2 },
    (_, index): Point => [
      (((index % GRID) + 0.5) / GRID - 0.5) * size[0],
      ((Math.floor(index / GRID) + 0.5) / GRID - 0.5) * size[1],
    ],
  );
  let pose: Pose = [((box[0] + box[2]) / 2) * width, ((box[1] + box[3]) / 2) * height, 0];
  const drawn = patchAt(first, pose, grid);
  const around = [-1, 0, 1]
    .flatMap((across) =>
      [-1, 0, 1].map((down): Pose => [pose[0] + across * size[0], pose[1] + down * size[1], 0]),
    )
    .filter((_, index) => index !== 4);
  const standsOut = standingOut(
    drawn,
    around.map((place) => patchAt(first, place, grid)),
  );
  const changes = standsOut.map(() => 0);

  let [velocity, unseen]: [Point, number] = [[0, 0], 0];
  const scratch = new Float32Array(drawn.length);
  for (const frame of onward) {
    // Whatever changes as the box moves is the deck or the sea behind the animal.
    const weights = shares(
      standsOut.map((weight, point) => weight / (NOISE ** 2 + (changes[point] as number))),
    );
    const cost = (tried: Pose): number => {
      const patch = patchAt(frame, tried, grid, scratch);
      const alike = likeness(patch, drawn, weights);
      // A rail can pass for a fish's pale flank, but it was there before the fish came.
      const isBackground =
        alike >= LEAST_LIKENESS.onward &&
        likeness(patch, patchAt(first, tried, grid), weights) > alike + UNCHANGED_BY;
      return isBackground ? 1 : 1 - alike;
    };
    const expected: Pose = [pose[0] + velocity[0], pose[1] + velocity[1], pose[2]];
    const [step, doubt] = [Math.max(1.5, Math.min(...size) / 6), Math.min(3, 1 + unseen / 2)];
    const search = (): Pose =>
      bestNear(expected, [REACH * width * doubt, step], [TURN * Math.floor(doubt), TURN], cost);
    const best = bestNear(
      cost(expected) < AS_EXPECTED ? expected : search(),
      [step, step / 3],
      [TURN, TURN / 3],
      cost,
    );
    const isInside = best[0] >= 0 && best[0] <= width && best[1] >= 0 && best[1] <= height;
    if (!isInside || 1 - cost(best) < LEAST_LIKENESS[unseen > 0 ? "again" : "onward"]) {
      if (++unseen > MOST_UNSEEN) return;
      [pose, velocity] = [expected, [0, 0]];
      yield undefined;
      continue;
    }
    [pose, velocity, unseen] = [best, unseen > 0 ? [0, 0] : [best[0] - pose[0], best[1] - pose[1]], 0];
    const now = patchAt(frame, pose, grid);
    for (const [point, change] of changes.entries()) {
      const squares = [0, 1, 2].map(
        (channel) => (Number(now[3 * point + channel]) - Number(drawn[3 * point + channel])) ** 2,
      );
      changes[point] = Math.max(
        change,
        change + LEARNING_RATE * (squares.reduce((sum, one) => sum + one) / 3 - change),
      );
    }
    const spreads = (angle: number): number[] =>
      [0, 1].map((axis) =>
        Math.sqrt(
          grid.reduce(
            (sum, one, point) => sum + (weights[point] as number) * (turned(one, angle)[axis] as number) ** 2,
            0,
          ),
        ),
      );
    const [asDrawn, asTurned] = [spreads(0), spreads(pose[2])];
    const edge = (axis: 0 | 1, side: number): number => {
      const half = (size[axis] / 2) * (Number(asTurned[axis]) / Number(asDrawn[axis]));
      return (
        Math.round(1e4 * Math.min(1, Math.max(0, (pose[axis] + side * half) / (axis ? height : width)))) / 1e4
      );
    };
    yield [edge(0, -1), edge(1, -1), edge(0, 1), edge(1, 1)];
  }
}

function turned([x, y]: Point, angle: number): Point {
  return [x * Math.cos(angle) - y * Math.sin(angle), x * Math.sin(angle) + y * Math.cos(angle)];
}

function patchAt(
  { rgb, width, height }: Frame,
  [x, y, angle]: Pose,
  grid: readonly Point[],
  patch: Patch = new Float32Array(3 * grid.length),
): Patch {
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (let point = 0; point < grid.length; point++) {
    const offset = grid[point] as Point;
    const column = Math.min(width - 1, Math.max(0, Math.floor(x + offset[0] * cos - offset[1] * sin)));
    const row = Math.min(height - 1, Math.max(0, Math.floor(y + offset[0] * sin + offset[1] * cos)));
    for (let channel = 0; channel < 3; channel++)
      patch[3 * point + channel] = rgb[3 * (row * width + column) + channel] as number;
  }
  return patch;
}

function shares(weights: readonly number[]): number[] {
  const total = weights.reduce((sum, weight) => sum + weight);
  return weights.map((weight) => weight / total);
}

/**
 * The concordance of two patches, from -1 to 1: a correlation that a difference in colour or contrast lowers
 * too.
 */
function likeness(a: Patch, b: Patch, weights: readonly number[]): number {
  let [together, spread] = [0, 0];
  for (let channel = 0; channel < 3; channel++) {
    let [meanA, meanB, squares, product] = [0, 0, 0, 0];
    for (let point = 0; point < weights.length; point++) {
      const weight = weights[point] as number;
      const x = a[3 * point + channel] as number;
      const y = b[3 * point + channel] as number;
      meanA += weight * x;
      meanB += weight * y;
      squares += weight * (x * x + y * y);
      product += weight * x * y;
    }
    together += 2 * (product - meanA * meanB);
    spread += squares - 2 * meanA * meanB;
  }
  return spread > 1e-6 ? together / spread : 1;
}

/**
 * A weight for each point of a box, which holds background too. Colours that are as common around the box as
 * in it count for little.
 */
function standingOut(inside: Patch, outside: readonly Patch[]): number[] {
  const binsOf = (patch: Patch): number[] =>
    Array.from({ length: patch.length / 3 }, (_, index) =>
      patch
        .subarray(3 * index, 3 * index + 3)
        .reduce((bin, value) => (bin << COLOUR_BITS) | (value >> (8 - COLOUR_BITS)), 0),
    );
  const [ours, theirs] = [binsOf(inside), outside.flatMap(binsOf)];
  const shareOf = (bins: readonly number[], bin: number): number =>
    bins.filter((one) => one === bin).length / bins.length;
  return ours.map((bin) => (shareOf(ours, bin) / (shareOf(ours, bin) + shareOf(theirs, bin))) ** 4);
}

/**
 * A grid search of moves up to `reach` and turns up to `mostTurn`. Of poses that are about as good, the
 * nearest wins.
 */
function bestNear(
  from: Pose,
  [reach, step]: Point,
  [mostTurn, turn]: Point,
  cost: (pose: Pose) => number,
): Pose {
  const [steps, turns] = [Math.ceil(reach / step), Math.round(mostTurn / turn)];
  let best = { pose: from, cost: Infinity };
  for (let across = -steps; across <= steps; across++) {
    for (let down = -steps; down <= steps; down++) {
      for (let round = -turns; round <= turns; round++) {
        const pose: Pose = [from[0] + across * step, from[1] + down * step, from[2] + round * turn];
        const own = (cost(pose) + 1e-3) * (1 + 0.1 * Math.hypot(across / steps, down / steps, round / turns));
        if (own < best.cost) best = { pose, cost: own };
      }
    }
  }
  return best.pose;
}
