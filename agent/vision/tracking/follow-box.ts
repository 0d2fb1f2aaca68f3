// Follows a box that a person drew from frame to frame, by what it looks like. It needs no model, since the box is
// often of something that the model missed.
import { type Frame, fitInside, type Size } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";

/** The box is compared at this many points across and down. */
const GRID = 16;
/** How far it can move between two frames beyond where it was heading, as a share of the picture's width. */
const REACH = 0.09;
/** How far it can turn between two frames, in radians. */
const TURN = 0.2;
/** How quickly it learns which points of the box are background. */
const LEARNING_RATE = 0.3;
/** A point's colour may differ by this much from when it was drawn, and still be the animal's. */
const NOISE = 25;
/** How like its first look it has to be: to be followed on, and to be taken up again after a break. */
const LEAST_LIKENESS = { onward: 0.7, again: 0.8 };
/** For this many frames it may be blurred or covered, before it counts as lost. */
const MOST_UNSEEN = 10;
/** Where it is no less like itself than this at the expected place, it is not looked for further off. */
const AS_EXPECTED = 0.08;
/** A place is background if it is this much more like itself in the first frame than like the animal. */
const UNCHANGED_BY = 0.05;
const MOST_PIXELS_ACROSS = 400;
const COLOUR_BITS = 3;

type Point = [x: number, y: number];
/** Its middle, and how far it has turned since it was drawn. */
type Pose = [x: number, y: number, angle: number];
/** Red, green and blue at each point of the grid. */
type Look = Float32Array;

/** The size at which to give it the frames: so small that the grid misses no detail, which also hides blur. */
export function sizeToFollow(picture: Size, box: Box): Size {
  const longestSide = Math.max((box[2] - box[0]) * picture.width, (box[3] - box[1]) * picture.height);
  const width = Math.min(MOST_PIXELS_ACROSS, Math.max(64, (picture.width * 2 * GRID) / longestSide));
  return fitInside(picture, { width, height: MOST_PIXELS_ACROSS });
}

/**
 * `onward` are the frames after `first`, or before it, nearest first. Gives a box for each, or nothing for one in
 * which it is not seen, until it is lost.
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
  const drawn = lookAt(first, pose, grid);
  const around = [-1, 0, 1]
    .flatMap((across) =>
      [-1, 0, 1].map((down): Pose => [pose[0] + across * size[0], pose[1] + down * size[1], 0]),
    )
    .filter((_, index) => index !== 4);
  const standsOut = standingOut(
    drawn,
    around.map((place) => lookAt(first, place, grid)),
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
      const look = lookAt(frame, tried, grid, scratch);
      const alike = likeness(look, drawn, weights);
      // A rail can pass for a fish's pale flank, but it was there before the fish came.
      const isBackground =
        alike >= LEAST_LIKENESS.onward &&
        likeness(look, lookAt(first, tried, grid), weights) > alike + UNCHANGED_BY;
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
    const now = lookAt(frame, pose, grid);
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

function lookAt(
  { rgb, width, height }: Frame,
  [x, y, angle]: Pose,
  grid: readonly Point[],
  look: Look = new Float32Array(3 * grid.length),
): Look {
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (let point = 0; point < grid.length; point++) {
    const offset = grid[point] as Point;
    const column = Math.min(width - 1, Math.max(0, Math.floor(x + offset[0] * cos - offset[1] * sin)));
    const row = Math.min(height - 1, Math.max(0, Math.floor(y + offset[0] * sin + offset[1] * cos)));
    for (let channel = 0; channel < 3; channel++)
      look[3 * point + channel] = rgb[3 * (row * width + column) + channel] as number;
  }
  return look;
}

function shares(weights: readonly number[]): number[] {
  const total = weights.reduce((sum, weight) => sum + weight);
  return weights.map((weight) => weight / total);
}

/** Their concordance, from -1 to 1: a correlation that a difference in colour or contrast lowers too. */
function likeness(a: Look, b: Look, weights: readonly number[]): number {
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

/** A box holds background too. Colours that are as common around it as in it count for little. */
function standingOut(inside: Look, outside: readonly Look[]): number[] {
  const binsOf = (look: Look): number[] =>
    Array.from({ length: look.length / 3 }, (_, index) =>
      look
        .subarray(3 * index, 3 * index + 3)
        .reduce((bin, value) => (bin << COLOUR_BITS) | (value >> (8 - COLOUR_BITS)), 0),
    );
  const [ours, theirs] = [binsOf(inside), outside.flatMap(binsOf)];
  const shareOf = (bins: readonly number[], bin: number): number =>
    bins.filter((one) => one === bin).length / bins.length;
  return ours.map((bin) => (shareOf(ours, bin) / (shareOf(ours, bin) + shareOf(theirs, bin))) ** 4);
}

/** Tries each move and turn up to a reach, by a step. Of poses that are about as good, the nearest wins. */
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
