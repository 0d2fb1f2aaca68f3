// Follows a box that a person drew from frame to frame, by what it looks like. It needs no model, since the box is
// often of something that the model missed.
import type { Frame } from "../media/frame.ts";
import type { Box } from "../protocol/tracks.ts";

/** The box is compared at this many points across and down. */
const GRID = 16;
/** How far it can move between two frames beyond where it was heading, as a share of the picture's width. */
const REACH = 0.09;
/** How quickly its look may change, as when it turns. */
const LEARNING_RATE = 0.15;
/** It is lost once it differs from its look by this share of what its surroundings did. */
const LOST_SHARE = 0.6;
const COLOUR_BITS = 3;

type Point = [x: number, y: number];

/** `onward` are the frames after `first`, or before it, nearest first. Gives a box for each until it is lost. */
export function* followBox(first: Frame, box: Box, onward: Iterable<Frame>): Generator<Box> {
  const { width, height } = first;
  const size: Point = [(box[2] - box[0]) * width, (box[3] - box[1]) * height];
  const offsets = Array.from({ length: GRID * GRID }, (_, index): Point => {
    return [
      (((index % GRID) + 0.5) / GRID - 0.5) * size[0],
      ((Math.floor(index / GRID) + 0.5) / GRID - 0.5) * size[1],
    ];
  });
  const pixelAt = (x: number, y: number): number =>
    3 *
    (Math.min(height - 1, Math.max(0, Math.round(y))) * width +
      Math.min(width - 1, Math.max(0, Math.round(x))));
  const lookAt = ({ rgb }: Frame, [x, y]: Point): number[] =>
    offsets.flatMap(([dx, dy]) => [...rgb.subarray(pixelAt(x + dx, y + dy), pixelAt(x + dx, y + dy) + 3)]);

  let centre: Point = [((box[0] + box[2]) / 2) * width, ((box[1] + box[3]) / 2) * height];
  const around = [-1, 0, 1]
    .flatMap((across) =>
      [-1, 0, 1].map((down): Point => [centre[0] + across * size[0], centre[1] + down * size[1]]),
    )
    .filter((_, index) => index !== 4);
  const drawn = lookAt(first, centre);
  const weights = weightsOf(
    drawn,
    around.flatMap((place) => lookAt(first, place)),
  );
  const differenceAt = ({ rgb }: Frame, [x, y]: Point, look: readonly number[]): number => {
    let sum = 0;
    for (const [index, [dx, dy]] of offsets.entries()) {
      const pixel = pixelAt(x + dx, y + dy);
      for (let channel = 0; channel < 3; channel++)
        sum +=
          (weights[index] as number) *
          Math.abs((rgb[pixel + channel] as number) - (look[3 * index + channel] as number));
    }
    return sum;
  };
  const contrast = around.reduce((sum, place) => sum + differenceAt(first, place, drawn), 0) / around.length;

  let [look, velocity]: [number[], Point] = [drawn, [0, 0]];
  for (const frame of onward) {
    const cost = (place: Point): number => differenceAt(frame, place, look);
    const step = Math.max(2, Math.min(...size) / 4);
    const rough = bestNear([centre[0] + velocity[0], centre[1] + velocity[1]], REACH * width, step, cost);
    const best = bestNear(bestNear(rough, step, step / 3, cost), step / 3, 1, cost);
    const isOutside = best[0] < 0 || best[0] > width || best[1] < 0 || best[1] > height;
    // Its first look counts too, or a box that had slipped onto the deck would learn to stay there.
    if (isOutside || cost(best) > LOST_SHARE * contrast || differenceAt(frame, best, drawn) > contrast)
      return;
    velocity = [best[0] - centre[0], best[1] - centre[1]];
    centre = best;
    const now = lookAt(frame, best);
    look = look.map((value, index) => value + LEARNING_RATE * ((now[index] as number) - value));
    const edge = (axis: 0 | 1, side: number): number =>
      Math.round(
        1e4 * Math.min(1, Math.max(0, (best[axis] + (side * size[axis]) / 2) / (axis ? height : width))),
      ) / 1e4;
    yield [edge(0, -1), edge(1, -1), edge(0, 1), edge(1, 1)];
  }
}

/** A box holds background too. Colours that are as common around it as in it count for little. */
function weightsOf(inside: readonly number[], outside: readonly number[]): number[] {
  const binsOf = (rgb: readonly number[]): number[] =>
    Array.from({ length: rgb.length / 3 }, (_, index) =>
      rgb
        .slice(3 * index, 3 * index + 3)
        .reduce((bin, value) => (bin << COLOUR_BITS) | (value >> (8 - COLOUR_BITS)), 0),
    );
  const [ours, theirs] = [binsOf(inside), binsOf(outside)];
  const shareOf = (bins: readonly number[], bin: number): number =>
    bins.filter((one) => one === bin).length / bins.length;
  return ours.map((bin) => (shareOf(ours, bin) / (shareOf(ours, bin) + shareOf(theirs, bin))) ** 4);
}

/** Of places that are as good, the nearest. */
function bestNear([x, y]: Point, reach: number, step: number, cost: (place: Point) => number): Point {
  const steps = Math.ceil(reach / step);
  let best = { place: [x, y] as Point, cost: Infinity };
  for (let across = -steps; across <= steps; across++) {
    for (let down = -steps; down <= steps; down++) {
      const place: Point = [x + across * step, y + down * step];
      const own =
        cost(place) * (1 + (0.1 * Math.hypot(across, down)) / steps) + Math.hypot(across, down) * 1e-6;
      if (own < best.cost) best = { place, cost: own };
    }
  }
  return best.place;
}
