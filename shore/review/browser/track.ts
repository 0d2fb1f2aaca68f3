import type { Fix, Track } from "../api.ts";
import { svg } from "./dom.ts";
import { eventLink, type Scope } from "./places.ts";
import { countOf, latitude, longitude, utc } from "./wording.ts";

const [WIDTH, HEIGHT, MARGIN] = [360, 200, 26];
const LEAST_DEGREES = 0.004;
/** Reports give a fix every half hour. Across a longer silence, a line would be a guess. */
const LONGEST_LEG_MS = 2 * 3_600_000;
const GRID_STEPS = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30];

function extent(values: number[]) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  return { middle: (least + most) / 2, size: Math.max(LEAST_DEGREES, most - least) };
}

/** A plate carrée around the fixes, true to scale at their middle, and whole across the 180th meridian. */
function chartFor(fixes: Fix[]) {
  const unwrap = (lon: number): number => lon - 360 * Math.round((lon - (fixes[0]?.lon ?? 0)) / 360);
  const [lats, lons] = [extent(fixes.map(({ lat }) => lat)), extent(fixes.map(({ lon }) => unwrap(lon)))];
  const narrowing = Math.max(0.05, Math.cos((lats.middle * Math.PI) / 180));
  const scale = Math.min((HEIGHT - 2 * MARGIN) / lats.size, (WIDTH - 4 * MARGIN) / (lons.size * narrowing));
  return {
    x: (lon: number) => WIDTH / 2 + (unwrap(lon) - lons.middle) * scale * narrowing,
    y: (lat: number) => HEIGHT / 2 - (lat - lats.middle) * scale,
    parallels: gridLines(lats.middle, HEIGHT / scale),
    meridians: gridLines(lons.middle, WIDTH / scale / narrowing),
  };
}

function gridLines(middle: number, size: number): { degrees: number; digits: number }[] {
  const step = GRID_STEPS.find((one) => one >= size / 4) ?? 90;
  const digits = Math.max(0, Math.ceil(-Math.log10(step)));
  return [-2, -1, 0, 1, 2]
    .map((offset) => ({ degrees: (Math.round(middle / step) + offset) * step, digits }))
    .filter(({ degrees }) => Math.abs(degrees - middle) < size * 0.4);
}

/** Nothing if no position is known. There is no base map, since that would come from outside. */
export function drawTrack({ line, events }: Track, scope: Scope): Element | undefined {
  const fixes = [...line, ...events].sort((a, b) => a.timeMs - b.timeMs);
  if (fixes.length === 0) return undefined;
  const { x, y, parallels, meridians } = chartFor(fixes);
  const legs = fixes.map(({ timeMs, lat, lon }, index) => {
    const isJoined = timeMs - (fixes[index - 1]?.timeMs ?? Number.NEGATIVE_INFINITY) <= LONGEST_LEG_MS;
    return `${isJoined ? "L" : "M"}${x(lon).toFixed(1)} ${y(lat).toFixed(1)}h0`;
  });
  const dots = events.map(({ id, count, timeMs, lat, lon }) =>
    svg(
      "a",
      { href: eventLink(scope, id), tabindex: -1 },
      svg("title", {}, `${countOf(count, "event")} from ${utc(timeMs)}`),
      svg("circle", { cx: x(lon), cy: y(lat), r: Math.min(6, 4 + Math.log10(count)) }),
    ),
  );
  return svg(
    "svg",
    {
      class: "chart",
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      "aria-label": "The vessel's track, with its events",
    },
    ...parallels.flatMap(({ degrees, digits }) => [
      svg("path", { class: "grid", d: `M${-WIDTH} ${y(degrees)}H${2 * WIDTH}` }),
      svg("text", { x: 4, y: y(degrees) - 3 }, latitude(degrees, digits)),
    ]),
    ...meridians.flatMap(({ degrees, digits }) => [
      svg("path", { class: "grid", d: `M${x(degrees)} ${-HEIGHT}V${2 * HEIGHT}` }),
      svg("text", { x: x(degrees) + 3, y: HEIGHT - 4 }, longitude(degrees, digits)),
    ]),
    svg("path", { class: "course", d: legs.join("") }),
    ...dots,
  );
}
