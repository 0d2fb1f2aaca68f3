import { booleanPointInPolygon } from "@turf/boolean-point-in-polygon";
import type { Position } from "./event.ts";

export type Corner = [lon: number, lat: number];

/** One polygon of a named area. Several may share a name. */
export interface Zone {
  name: string;
  polygon: { type: "Polygon"; coordinates: Corner[][]; bbox: [number, number, number, number] };
}

/** The names of the zones that a position lies in, in order. */
export function zonesAt(zones: readonly Zone[], { lat, lon }: Position): string[] {
  const holds = ({ polygon }: Zone): boolean =>
    lat >= polygon.bbox[1] &&
    lat <= polygon.bbox[3] &&
    [lon, lon + 360, lon - 360].some((turned) => booleanPointInPolygon([turned, lat], polygon));
  return [...new Set(zones.filter(holds).map(({ name }) => name))].sort();
}
