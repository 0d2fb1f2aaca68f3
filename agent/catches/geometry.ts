// Geometry around the rail. Boxes are fractions of a picture that is not square, so distances here are in
// picture lengths (its longer side), in which a fish keeps its length as it turns.
import type { CountingLine } from "../events/settings.ts";
import type { Size } from "../media/frame.ts";
import type { Box } from "../protocol/tracks.ts";
import { boxAround, type Window, widenBox } from "../vision/detection.ts";
import { clamped } from "../vision/selection/selection.ts";
import { centreOf } from "../vision/tracking/tracking.ts";

/** What one camera sees: its picture's shape, and the rail if that has been set. */
export interface View {
  size: Size;
  line?: CountingLine | undefined;
}

export interface Point {
  x: number;
  y: number;
}

/** A box's centre, with its diagonal as `length`. */
export interface Spot extends Point {
  length: number;
}

/** How far to each side of the line the rail reaches. */
export const RAIL_REACH = 0.15;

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

/**
 * How far inboard of the rail a point is (`depth`, negative outboard), and how far `past` the line's nearer
 * end.
 */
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

/** How far inboard of the rail a box's centre is. With no line, it is 0. */
export function depthOf(box: Box, { line, size }: View): number {
  return line ? placeAtRail(spotOf(box, size), line, size).depth : 0;
}

/** A box, moved the shortest way until its middle is on the line. */
export function onLine(box: Box, line: CountingLine, size: Size): Box {
  const [x, y] = inboardOf(line, size);
  const { depth } = placeAtRail(spotOf(box, size), line, size);
  return box.map((edge, side) => edge - depth * (side % 2 ? y : x)) as Box;
}

/** The vector of one picture length straight inboard, in fractions of the picture. */
function inboardOf(line: CountingLine, size: Size): [number, number] {
  const unit = pointOf([1, 1], size);
  const depthAt = (point: Point): number => placeAtRail(point, line, size).depth;
  const origin = depthAt({ x: 0, y: 0 });
  return [(depthAt({ x: 1, y: 0 }) - origin) / unit.x, (depthAt({ x: 0, y: 1 }) - origin) / unit.y];
}

/** The smallest box that holds the strip along the rail between two depths. */
export function railBox(line: CountingLine, size: Size, depths: readonly [number, number]): Box {
  const inboard = inboardOf(line, size);
  const corners = [line.from, line.to].flatMap(([x, y]) =>
    depths.map((depth): Box => {
      const corner = [x + inboard[0] * depth, y + inboard[1] * depth] as const;
      return [...corner, ...corner];
    }),
  );
  return widenBox(boxAround(corners), 0, size);
}

/** Extrapolates a box beyond `to`, by `share` of its move from `from`. */
export function carriedOn(from: Box, to: Box, share: number): Box {
  const [[x, y], [fromX, fromY]] = [centreOf(to), centreOf(from)];
  return clamped(to.map((edge, side) => edge + share * (side % 2 ? y - fromY : x - fromX)) as Box);
}

/** A window on one animal, which may be anywhere between `boxes`. */
export function windowAround(boxes: readonly Box[], margin: number, size: Size): Window {
  const soughtLength = Math.max(...boxes.map((box) => spotOf(box, size).length));
  return { box: widenBox(boxAround(boxes), margin, size), soughtLength };
}

export function encloses(outer: Box, inner: Box): boolean {
  return outer[0] <= inner[0] && outer[1] <= inner[1] && inner[2] <= outer[2] && inner[3] <= outer[3];
}
