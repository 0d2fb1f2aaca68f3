// Reads zones, such as closed areas, from GeoJSON, KML and KMZ files.
import { readFileSync, statSync } from "node:fs";
import path from "node:path";
import iconv from "iconv-lite";
import { z } from "zod";
import { causeOf, UsageError } from "../platform/errors.ts";
import { decodeText, illegibilityOf, isLegible } from "../platform/text.ts";
import { type Corner, type Zone, zonesAt } from "../protocol/zones.ts";
import { unzip, ZIP_MAGIC } from "./logs/archives.ts";
import { tidyText } from "./logs/text-file.ts";
import { rootOf, XmlReader } from "./logs/xml.ts";
import type { VoyageSettings } from "./settings.ts";
import { wrapLongitude } from "./track.ts";

export { type Zone, zonesAt };

const MAX_BYTES = 64 << 20;
const FEW_CORNERS = "a ring needs at least three corners";
const IN_DEGREES = "expected [longitude, latitude] in WGS 84 degrees";

const corner = z
  .tuple([
    z.number().min(-360, IN_DEGREES).max(360, IN_DEGREES),
    z.number().min(-90, IN_DEGREES).max(90, IN_DEGREES),
  ])
  .rest(z.unknown())
  .transform(([lon, lat]): Corner => [lon, lat]);
const rings = z.array(z.array(corner).min(3, FEW_CORNERS)).min(1);
const geometry = z.discriminatedUnion(
  "type",
  [
    z.object({ type: z.literal("Polygon"), coordinates: rings.transform((one) => [one]) }),
    z.object({ type: z.literal("MultiPolygon"), coordinates: z.array(rings) }),
  ],
  "a zone must be a Polygon or a MultiPolygon",
);
const feature = z.object({
  id: z.union([z.string(), z.number()]).nullish(),
  properties: z.record(z.string(), z.unknown()).nullish(),
  geometry,
});
const collection = z.object({ features: z.array(feature) });

/** An area as a file gives it. */
interface Area {
  name: unknown;
  polygons: Corner[][][];
}

export function readZoneFiles({ zones, codePage }: Pick<VoyageSettings, "zones" | "codePage">): Zone[] {
  return zones.flatMap((file) => zonesIn(file, codePage));
}

/** Reads GeoJSON, KML or KMZ. A fault is a `UsageError`. */
export function readZones(file: string): Zone[] {
  return zonesIn(file, undefined);
}

function zonesIn(file: string, codePage: string | undefined): Zone[] {
  const texts = readTexts(file, codePage);
  const areas = texts.flatMap((text) => (rootOf(text) ? areasInKml(file, text) : areasInGeoJson(file, text)));
  if (areas.length === 0 && texts.every(rootOf))
    throw unreadable(file, "it holds no polygon; if it only links to a map, save the map itself");
  return areas.flatMap((area, index) => {
    const fallback = path.parse(file).name + (areas.length > 1 ? ` ${index + 1}` : "");
    const name = tidyText(String(area.name ?? "")) || fallback;
    const garbled = !isLegible(name) && texts.map(illegibilityOf).find(Boolean);
    if (garbled) throw new UsageError(`${file}, ${garbled}.`);
    return area.polygons.map((polygon) => zoneOf(name, polygon));
  });
}

function unreadable(file: string, cause: string): UsageError {
  return new UsageError(`${file} cannot be read as GeoJSON or KML: ${cause}.`);
}

function readTexts(file: string, codePage: string | undefined): string[] {
  const decode = (bytes: Buffer): string => {
    const declared = /^<\?xml[^>]*encoding=["'](?!utf)([\w-]+)/i.exec(bytes.toString("latin1", 0, 200))?.[1];
    // A DOS editor ends a text with Ctrl-Z.
    return decodeText(bytes, declared && iconv.encodingExists(declared) ? declared : codePage).replaceAll(
      "\x1a",
      "",
    );
  };
  try {
    if (statSync(file).size > MAX_BYTES) throw new Error("it is larger than 64 MiB");
    const bytes = readFileSync(file);
    const isPacked = bytes.toString("latin1", 0, 4) === ZIP_MAGIC;
    return isPacked ? unzip(bytes, /\.kml$/i).map(([, inner]) => decode(inner)) : [decode(bytes)];
  } catch (error) {
    throw unreadable(file, causeOf(error));
  }
}

function areasInGeoJson(file: string, text: string): Area[] {
  const parsed = collection.safeParse(asCollection(parseJson(file, text)));
  if (!parsed.success) {
    const [issue] = parsed.error.issues;
    throw new UsageError(
      `${file}: ${issue?.path.join(".")}: ${issue?.message.replace("Invalid input: ", "")}.`,
    );
  }
  return parsed.data.features.map(({ id, properties, geometry }) => ({
    name: Object.entries(properties ?? {}).find(([key]) => /^name$/i.test(key.trim()))?.[1] ?? id,
    polygons: geometry.coordinates,
  }));
}

/** Reads each placemark's polygons and closed paths. Pins are only labels. */
function areasInKml(file: string, text: string): Area[] {
  const areas: Area[] = [];
  let area: Area = { name: undefined, polygons: [] };
  let [polygon, isHole, isNameField]: [Corner[][], boolean, boolean] = [[], false, false];
  const fault = (message: string): never => {
    throw new UsageError(`${file}, line ${reader.line}: ${message}.`);
  };
  const ringOf = (coordinates: string): Corner[] => {
    const corners = coordinates.replace(/\s*,\s*/g, ",").split(/\s+/);
    // A corner with more than three numbers has decimal commas, or has run into the next corner.
    const numbers = corners.map((one) =>
      /^[^,]+(,[^,]+){1,2},?$/.test(one) ? one.split(",").map(Number) : [],
    );
    const { data, error } = rings.element.safeParse(numbers);
    const index = error?.issues[0]?.path[0];
    return (
      data ??
      fault(
        typeof index === "number"
          ? `"${corners[index]?.slice(0, 60)}" is not longitude,latitude in WGS 84 degrees`
          : FEW_CORNERS,
      )
    );
  };
  const reader: XmlReader = new XmlReader({
    fault,
    open(name, attributes) {
      if (name === "placemark") area = { name: undefined, polygons: [] };
      else if (name.endsWith("boundaryis")) isHole = name === "innerboundaryis";
      else if (name === "simpledata" || name === "data") isNameField = /^name$/i.test(attributes.name ?? "");
    },
    close(name, content, parent) {
      if (name === "name" && parent === "placemark") area.name = content || area.name;
      else if (isNameField && (name === "simpledata" || name === "value")) area.name ||= content;
      else if (name === "coordinates" && parent === "linearring")
        polygon[isHole ? "push" : "unshift"](ringOf(content));
      else if (name === "coordinates" && parent === "linestring") {
        const corners = content.split(/\s+/).length > 3 ? ringOf(content) : [];
        if (corners.length === 0 || `${corners[0]}` !== `${corners.at(-1)}`)
          fault("a path that does not end where it began is no area; draw it as a polygon, or take it out");
        area.polygons.push([corners]);
      } else if (name === "polygon" || (name === "linearring" && !parent?.endsWith("boundaryis"))) {
        if (polygon.length === 0) fault(FEW_CORNERS);
        area.polygons.push(polygon);
        [polygon, isHole] = [[], false];
      } else if (name === "placemark" && area.polygons.length > 0) areas.push(area);
    },
  });
  reader.write(text).end();
  return areas;
}

function parseJson(file: string, text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // In Japanese and Chinese code pages a letter's second byte may equal a backslash, which breaks JSON.
    throw unreadable(file, illegibilityOf(text) ?? causeOf(error));
  }
}

function asCollection(json: unknown): unknown {
  const has = (key: string): boolean => json instanceof Object && key in json;
  return has("features") ? json : { features: [has("geometry") ? json : { geometry: json }] };
}

function zoneOf(name: string, rings: readonly Corner[][]): Zone {
  const outer = unwrapped(rings[0] ?? []);
  const bbox = outer.reduce<Zone["polygon"]["bbox"]>(
    ([west, south, east, north], [lon, lat]) => [
      Math.min(west, lon),
      Math.min(south, lat),
      Math.max(east, lon),
      Math.max(north, lat),
    ],
    [Infinity, Infinity, -Infinity, -Infinity],
  );
  const holes = rings.slice(1).map((ring) => unwrapped(ring, (bbox[0] + bbox[2]) / 2));
  return { name, polygon: { type: "Polygon", coordinates: [outer, ...holes], bbox } };
}

/** Closes a ring, and makes each edge take the short way, so that it may cross the 180th meridian. */
function unwrapped(ring: readonly Corner[], nearLon = ring[0]?.[0] ?? 0): Corner[] {
  let lon = nearLon;
  const corners = ring.map(([written, lat], index): Corner => {
    const step = written - (ring[index - 1]?.[0] ?? nearLon);
    // An edge from -180 to 180 is meant to go all the way round.
    const goal = lon + (Math.abs(step) === 360 ? step : wrapLongitude(step));
    lon = written + 360 * Math.round((goal - written) / 360);
    return [lon, lat];
  });
  return [...corners, ...corners.slice(0, 1)];
}
