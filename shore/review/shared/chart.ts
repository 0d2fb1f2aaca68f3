// Draws the map: land, zones, the track and what happened along it. It needs no tile server.
import {
  type GeoPermissibleObjects,
  type GeoProjection,
  geoArea,
  geoCentroid,
  geoMercator,
  geoPath,
} from "d3-geo";
import { feature } from "topojson-client";
import type { Fix, Zone } from "../api.ts";
import { el, type Markup } from "./markup.ts";
import { latitude, longitude } from "./wording.ts";

export interface Charted {
  track: Fix[];
  dots: (Pick<Fix, "lat" | "lon"> & { title: string; label?: string; href?: string })[];
}

/** A pan and zoom, as d3-zoom gives it. */
type Viewpoint = { x: number; y: number; k: number };

export const CHART = { width: 600, height: 340, margin: 36 };
const LEAST_DEGREES = 0.04;
/** Reports give a fix every half hour. Across a longer gap than this, a line would be a guess. */
const LONGEST_LEG_MS = 2 * 3_600_000;
const GRID_STEPS = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30];
const MOST_LABELS = 30;

export function landIn(topology: Parameters<typeof feature>[0]): GeoPermissibleObjects {
  return feature(topology, "land");
}

/** Draws the map from a viewpoint, or else around all that is charted. Undefined if no position is known. */
export function chartOf({
  track,
  dots,
  land,
  zones,
}: Charted & { land: GeoPermissibleObjects; zones: Zone[] }) {
  const points = [...track, ...dots].map(({ lon, lat }) => [lon, lat]);
  if (points.length === 0) return undefined;
  const { width, height, margin } = CHART;
  const [lon, lat] = geoCentroid({ type: "MultiPoint", coordinates: points });
  const least = [-1, 1].map((side) => [lon + side * LEAST_DEGREES, lat + side * LEAST_DEGREES]);
  // Centring on the track keeps the map whole across the 180th meridian. Edges are drawn straight, as zones'
  // edges are.
  const projection = geoMercator()
    .rotate([-lon, 0])
    .precision(0)
    .fitExtent(
      [
        [margin, margin],
        [width - margin, height - margin],
      ],
      { type: "MultiPoint", coordinates: [...points, ...least] },
    );
  const [scale, [left, top]] = [projection.scale(), projection.translate()];
  const legs: number[][][] = [];
  for (const [index, fix] of track.entries()) {
    if (fix.timeMs - (track[index - 1]?.timeMs ?? -Infinity) > LONGEST_LEG_MS)
      legs.push([[fix.lon, fix.lat]]);
    legs.at(-1)?.push([fix.lon, fix.lat]);
  }

  const draw = ({ x, y, k }: Viewpoint = { x: 0, y: 0, k: 1 }): Markup => {
    projection
      .scale(scale * k)
      .translate([x + left * k, y + top * k])
      .clipExtent([
        [-5, -5],
        [width + 5, height + 5],
      ]);
    const path = geoPath(projection).digits(1);
    const areas = zones.flatMap(({ name, isClosed, polygon }) => {
      const rings = polygon.coordinates.map(clockwise);
      const d = rings.map((ring) => path(ring) ?? "").join("");
      const [[west, north], [east]] = path.bounds(rings[0] ?? clockwise([]));
      if (d === "") return [];
      const shape = el("path", { class: isClosed ? "zone closed" : "zone", d }, el("title", {}, name));
      return [
        shape,
        el(
          "text",
          { class: "zone-name", x: (west + east) / 2, y: Math.max(28, north + 16) },
          isClosed ? `${name} (closed)` : name,
        ),
      ];
    });
    const marks = dots.map(({ lon, lat, title, label, href }) => {
      const [cx, cy] = projection([lon, lat]) ?? [0, 0];
      const text =
        dots.length <= MOST_LABELS && label && el("text", { class: "dot-name", x: cx + 8, y: cy - 6 }, label);
      return el(
        href ? "a" : "g",
        { href, tabindex: href && -1 },
        el("title", {}, title),
        el("circle", { cx, cy, r: 5 }),
        text,
      );
    });
    return el(
      "svg",
      { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The vessel's track" },
      el("path", { class: "land", d: path(land) ?? "" }),
      ...gridOf(projection),
      ...areas,
      el("path", { class: "course", d: path({ type: "MultiLineString", coordinates: legs }) ?? "" }),
      ...marks,
      el("text", { class: "credit", x: width - 4, y: 12 }, "Coast: Natural Earth. Not for navigation."),
    );
  };
  // Any further out, and the world would not fill the picture.
  return { draw, leastZoom: Math.min(1, width / (2 * Math.PI * scale)) };
}

/** Winds a ring clockwise, since d3 takes an anticlockwise ring to mean all the rest of the globe. */
function clockwise(ring: number[][]): GeoPermissibleObjects {
  const polygon = { type: "Polygon" as const, coordinates: [ring] };
  return geoArea(polygon) > 2 * Math.PI ? { ...polygon, coordinates: [ring.toReversed()] } : polygon;
}

function gridOf(projection: GeoProjection): Markup[] {
  const { width, height } = CHART;
  const [lon = 0, lat = 0] = projection.invert?.([width / 2, height / 2]) ?? [];
  const across = ((width / projection.scale()) * 180) / Math.PI;
  const linesOf = (middle: number, size: number): { degrees: number; digits: number }[] => {
    const step = GRID_STEPS.find((one) => one >= size / 5) ?? 60;
    const digits = Math.max(0, Math.ceil(-Math.log10(step)));
    return [-3, -2, -1, 0, 1, 2, 3].map((offset) => ({
      degrees: (Math.round(middle / step) + offset) * step,
      digits,
    }));
  };
  const parallels = linesOf(lat, ((across * height) / width) * Math.cos((lat * Math.PI) / 180)).flatMap(
    ({ degrees, digits }) => {
      const y = projection([lon, degrees])?.[1] ?? 0;
      if (!(Math.abs(degrees) < 85 && y > 24 && y < height - 20)) return [];
      return [
        el("path", { class: "grid", d: `M0 ${y}H${width}` }),
        el("text", { x: 4, y: y - 3 }, latitude(degrees, digits)),
      ];
    },
  );
  const meridians = linesOf(lon, across).flatMap(({ degrees, digits }) => {
    const x = projection([degrees, lat])?.[0] ?? 0;
    if (!(x > 0 && x < width - 60)) return [];
    return [
      el("path", { class: "grid", d: `M${x} 0V${height}` }),
      el("text", { x: x + 3, y: height - 4 }, longitude(degrees, digits)),
    ];
  });
  return [...parallels, ...meridians];
}
