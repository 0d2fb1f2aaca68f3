// Boxes are fractions of a picture that is not square. Here a unit is its longer side, so a fish keeps its
// length as it turns.
import type { CountingLine } from "../events/settings.ts";
import type { Size } from "../media/frame.ts";
import type { Box } from "../protocol/tracks.ts";

/** What one camera sees: its picture's shape, and the rail if that has been set. */
export interface View {
  size: Size;
  line?: CountingLine | undefined;
}

export interface Point {
  x: number;
  y: number;
}

/** A box's middle, and its diagonal. */
export interface Spot extends Point {
  length: number;
}

function pointOf([x, y]: readonly [number, number], { width, height }: Size): Point {
  const longer = Math.max(width, height);
  return { x: (x * width) / longer, y: (y * height) / longer };
}

export function spotOf([left, top, right, bottom]: Box, size: Size): Spot {
  const { x, y } = pointOf([right - left, bottom - top], size);
  return { ...pointOf([(left + right) / 2, (top + bottom) / 2], size), length: Math.hypot(x, y) };
}

export function distance(a: Point, b: Point): number {
  return Math.hypot(a.x - b.x, a.y - b.y);
}

/** How far inboard of the rail a point is, and how far past its nearer end. Outboard, `depth` is negative. */
export function placeAtRail(point: Point, line: CountingLine, size: Size): { depth: number; past: number } {
  const [from, to] = [pointOf(line.from, size), pointOf(line.to, size)];
  const length = distance(from, to);
  const [dx, dy] = [(to.x - from.x) / length, (to.y - from.y) / length];
  const across = ({ x, y }: Point): number => dx * (y - from.y) - dy * (x - from.x);
  const along = dx * (point.x - from.x) + dy * (point.y - from.y);
  return {
    depth: across(point) * Math.sign(across(pointOf(line.inside, size))),
    past: Math.max(0, -along, along - length),
  };
}

/** The least box that holds all between two depths along the rail. */
export function railBox(line: CountingLine, size: Size, depths: readonly [number, number]): Box {
  const unit = pointOf([1, 1], size);
  const depthOf = (point: Point): number => placeAtRail(point, line, size).depth;
  const origin = depthOf({ x: 0, y: 0 });
  const inboard = [
    (depthOf({ x: 1, y: 0 }) - origin) / unit.x,
    (depthOf({ x: 0, y: 1 }) - origin) / unit.y,
  ] as const;
  const corners = [line.from, line.to].flatMap(([x, y]) =>
    depths.map((depth): Box => {
      const corner = [x + inboard[0] * depth, y + inboard[1] * depth] as const;
      return [...corner, ...corner];
    }),
  );
  return widenBox(boxAround(corners), 0, size);
}

export function boxAround(boxes: readonly Box[]): Box {
  const edge = (side: number): number[] => boxes.map((box) => box[side] as number);
  return [Math.min(...edge(0)), Math.min(...edge(1)), Math.max(...edge(2)), Math.max(...edge(3))];
}

/** A box with `margin` added on every side, as far as the picture goes. */
export function widenBox([left, top, right, bottom]: Box, margin: number, size: Size): Box {
  const unit = pointOf([1, 1], size);
  const [x, y] = [margin / unit.x, margin / unit.y];
  return [Math.max(0, left - x), Math.max(0, top - y), Math.min(1, right + x), Math.min(1, bottom + y)];
}

export function encloses(outer: Box, inner: Box): boolean {
  return outer[0] <= inner[0] && outer[1] <= inner[1] && inner[2] <= outer[2] && inner[3] <= outer[3];
}
