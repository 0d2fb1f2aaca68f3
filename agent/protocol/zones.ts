import { booleanPointInPolygon } from "@turf/boolean-point-in-polygon";
import type { Position } from "./event.ts";

export type Corner = [lon: number, lat: number];
type Bounds = [west: number, south: number, east: number, north: number];

/** One polygon of a named area. Several may share a name. */
export interface Zone {
  name: string;
  polygon: { type: "Polygon"; coordinates: Corner[][]; bbox: Bounds };
}

/**
 * A part of a polygon's bounding box, with a simpler polygon that is the same within that part. Cells are
 * halved only where a position is looked up, so the index of a whole coastline grows only along the vessel's
 * route.
 */
interface Cell {
  box: Bounds;
  rings: Corner[][];
  isLeaf: boolean;
  halves: [low?: Cell, high?: Cell];
}

const LEAF_CORNERS = 64;
// About ten metres. Where many corners share one spot, halving would never part them.
const LEAF_DEGREES = 1e-4;

const indexes = new WeakMap<Zone["polygon"], Cell>();

/** The names of the zones that a position lies in, in order. */
export function zonesAt(zones: readonly Zone[], { lat, lon }: Position): string[] {
  const isHere = ({ polygon }: Zone): boolean =>
    [lon, lon + 360, lon - 360].some((turned) => holds(polygon, [turned, lat]));
  return [...new Set(zones.filter(isHere).map(({ name }) => name))].sort();
}

function holds(polygon: Zone["polygon"], point: Corner): boolean {
  if (sidesOf(point, polygon.bbox) !== 0) return false;
  let cell = indexes.get(polygon) ?? cellOf(polygon.coordinates, polygon.bbox);
  indexes.set(polygon, cell);
  while (!cell.isLeaf) cell = halfAt(cell, point);
  return booleanPointInPolygon(point, { type: "Polygon", coordinates: cell.rings });
}

function halfAt({ box, rings, halves }: Cell, point: Corner): Cell {
  const [west, south, east, north] = box;
  const axis = east - west > north - south ? 0 : 1;
  const middle = axis === 0 ? (west + east) / 2 : (south + north) / 2;
  const side = point[axis] < middle ? 0 : 1;
  halves[side] ??= cellOf(rings, box.with(side === 0 ? axis + 2 : axis, middle) as Bounds);
  return halves[side];
}

function cellOf(whole: readonly Corner[][], box: Bounds): Cell {
  const rings = whole.map((ring) => simplified(ring, box)).filter((ring) => ring.length > 2);
  const corners = rings.reduce((sum, ring) => sum + ring.length, 0);
  const isLeaf = corners <= LEAF_CORNERS || Math.max(box[2] - box[0], box[3] - box[1]) < LEAF_DEGREES;
  return { box, rings, isLeaf, halves: [] };
}

/**
 * Drops each corner that lies, with both its neighbours, beyond one side of the box. That changes only the
 * triangle between the three, which is outside the box.
 */
function simplified(ring: readonly Corner[], box: Bounds): Corner[] {
  const kept: Corner[] = [];
  for (const [index, corner] of ring.entries()) {
    const [before, after] = [kept.at(-1), ring[index + 1]];
    const isNeedless = before && after && sidesOf(before, box) & sidesOf(corner, box) & sidesOf(after, box);
    if (!isNeedless) kept.push(corner);
  }
  return kept;
}

/** A bit for each side of the box that a point lies beyond. */
function sidesOf(point: Corner, box: Bounds): number {
  const [lon, lat] = point;
  return (lon < box[0] ? 1 : 0) | (lat < box[1] ? 2 : 0) | (lon > box[2] ? 4 : 0) | (lat > box[3] ? 8 : 0);
}
