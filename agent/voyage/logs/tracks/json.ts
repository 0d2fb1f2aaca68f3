// Reads a vessel's track from gpsd's JSON reports, or from GeoJSON.
import { z } from "zod";
import { positionSchema } from "../../../protocol/event.ts";
import type { Fix } from "../../observations.ts";
import { KNOTS_PER_METRE_A_SECOND } from "../../track.ts";
import { LogError, type Skips } from "../faults.ts";
import { parsePosition } from "../numbers.ts";
import { linesOf, type TextFile } from "../text-file.ts";
import { TimeReader } from "../times.ts";
import { UNTIMED } from "./xml.ts";

const MOST_GEOJSON_BYTES = 64 << 20;
const TIME_KEY = /^(coord)?(date_?)?time(stamp)?s?$/i;

const fixReport = positionSchema.extend({
  class: z.literal("TPV"),
  /** 2 and 3 are fixes in two and three dimensions. */
  mode: z.int().min(2),
  time: z.iso.datetime(),
  speed: z.number().nonnegative().optional().catch(undefined),
});

const properties = z.record(z.string(), z.unknown());
const feature = z.object({
  properties: properties.nullish(),
  geometry: z.object({ type: z.string(), coordinates: z.array(z.unknown()).default([]) }).nullish(),
});
const features = z.union([
  z.object({ features: z.array(feature) }).transform((all) => all.features),
  feature,
]);

/** Undefined for a line that does not report a fix. */
export function fixOfGpsd(line: string): Fix | undefined {
  const report = line.includes("TPV") && fixReport.safeParse(parseJson(line.slice(line.indexOf("{")))).data;
  if (!report || (report.lat === 0 && report.lon === 0)) return undefined;
  const { time, lat, lon, speed } = report;
  const speedKnots = speed === undefined ? null : speed * KNOTS_PER_METRE_A_SECOND;
  return { timeMs: Date.parse(time), lat, lon, speedKnots };
}

export function isGpsd(head: string): boolean {
  return /^[\d\s:.TZ-]*\{"class": ?"(VERSION|DEVICES?|WATCH|SKY|TPV)"/m.test(head);
}

/** Reads what `gpspipe -w` prints. */
export async function* readGpsd(file: TextFile, skips: Skips): AsyncGenerator<Fix[]> {
  for await (const piece of file.pieces()) {
    yield linesOf(piece).flatMap((line) => {
      const fix = fixOfGpsd(line);
      if (!fix && line.includes("TPV")) skips.add("no fix");
      return fix ?? [];
    });
  }
}

/** Whether a text is GeoJSON with lines or timed points. Polygons are zones, and other points waypoints. */
export function isGeoJsonTrack(head: string): boolean {
  if (!/^\s*\{/.test(head) || !head.includes('"geometry"')) return false;
  const hasTimes = head.match(/\w+(?="\s*:)/g)?.some((key) => TIME_KEY.test(key));
  return /"(Multi)?LineString"/.test(head) || (head.includes('"Point"') && hasTimes === true);
}

export async function* readGeoJson(file: TextFile, skips: Skips): AsyncGenerator<Fix[]> {
  const parsed = features.safeParse(parseJson(await file.whole(MOST_GEOJSON_BYTES))).data;
  if (!parsed) throw new LogError("it is not valid GeoJSON");
  const reader = new TimeReader({});
  const timed = [parsed].flat().flatMap(({ properties: own, geometry }) => {
    const given = Object.entries({ ...own, ...properties.safeParse(own?.coordinateProperties).data });
    const lists = given.filter(([key]) => TIME_KEY.test(key)).map(([, value]) => [value].flat(2));
    const { type, coordinates = [] } = geometry ?? {};
    const places =
      type === "Point" ? [coordinates] : type === "MultiLineString" ? coordinates.flat() : coordinates;
    const times = type?.endsWith("Polygon") ? [] : lists.find((list) => list.length === places.length);
    return (times ?? []).map((time, index) => ({ time, place: [places[index]].flat() }));
  });
  if (timed.length === 0) throw new LogError(UNTIMED);
  yield timed.flatMap(({ time, place: [lon, lat] }, index) => {
    const read = (): Fix | undefined =>
      skips.unlessZero({
        timeMs: reader.read(`${time}`),
        ...parsePosition(`${lat}`, `${lon}`),
        speedKnots: null,
      });
    return skips.tolerate(`point ${index + 1}`, read) ?? [];
  });
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
