import { z } from "zod";
import type { Box } from "../../protocol/tracks.ts";

export type Point = readonly [x: number, y: number];
/** A polygon's corners, as fractions of the picture. */
export type Area = readonly Point[];

const FRACTIONS = "give fractions of the picture, from 0 to 1";
const fraction = z.number().min(0, FRACTIONS).max(1, FRACTIONS);

export const areaSchema = z
  .union([z.tuple([fraction, fraction, fraction, fraction]), z.array(z.tuple([fraction, fraction]))], {
    error: "give [left, top, right, bottom] or a list of [x, y] corners, as fractions of the picture",
  })
  .transform(
    (written): Area => (typeof written[0] === "number" ? cornersOf(written as Box) : (written as Area)),
  )
  .refine(enclosesSomething, "an area needs three corners that are not in line");

export function cornersOf([left, top, right, bottom]: Box): Area {
  return [
    [left, top],
    [right, top],
    [right, bottom],
    [left, bottom],
  ];
}

export function edgesOf(area: Area): [Point, Point][] {
  return area.map((corner, index) => [area.at(index - 1) as Point, corner]);
}

function enclosesSomething(area: Area): boolean {
  const [x, y] = area[0] ?? [0, 0];
  return edgesOf(area).some(([a, b]) => Math.abs((a[0] - x) * (b[1] - y) - (b[0] - x) * (a[1] - y)) > 1e-9);
}

/** Whether a point lies in a polygon, by the even-odd rule. */
function contains(area: Area, [x, y]: Point): boolean {
  const crossed = edgesOf(area).filter(
    ([a, b]) => a[1] > y !== b[1] > y && x < a[0] + ((y - a[1]) * (b[0] - a[0])) / (b[1] - a[1]),
  );
  return crossed.length % 2 === 1;
}

/** Whether a box's centre lies in an area to watch, if there are any, and in none to ignore. */
export function isWatched(box: Box, { watch, ignore }: Record<"watch" | "ignore", readonly Area[]>): boolean {
  const centre: Point = [(box[0] + box[2]) / 2, (box[1] + box[3]) / 2];
  const holds = (area: Area): boolean => contains(area, centre);
  return (watch.length === 0 || watch.some(holds)) && !ignore.some(holds);
}
