import { select } from "d3-selection";
import { zoom, zoomIdentity } from "d3-zoom";
import type { Zone } from "../api.ts";
import { CHART, type Charted, chartOf, landIn } from "../shared/chart.ts";
import { fill, h, toDom } from "./dom.ts";
import { button } from "./parts.ts";
import { get } from "./server.ts";

let land: ReturnType<typeof landIn> | undefined;

/** A map that pans and zooms. Undefined if no position is known. */
export async function drawMap(charted: Charted, signal: AbortSignal): Promise<HTMLElement | undefined> {
  if (charted.track.length + charted.dots.length === 0) return undefined;
  land ??= landIn(await (await fetch("assets/land-50m.json", { signal })).json());
  const chart = chartOf({ ...charted, land, zones: await get<Zone[]>("zones", signal) });
  if (!chart) return undefined;
  const picture = toDom(chart.draw()) as SVGSVGElement;
  let frame = 0;
  const zooming = zoom<SVGSVGElement, unknown>()
    .extent([
      [0, 0],
      [CHART.width, CHART.height],
    ])
    .scaleExtent([chart.leastZoom, 1e4])
    .on("zoom", ({ transform }) => {
      cancelAnimationFrame(frame);
      frame = requestAnimationFrame(() => fill(picture, ...toDom(chart.draw(transform)).children));
    });
  const surface = select(picture).call(zooming);
  const steps = (
    [
      ["+", "Zoom in", 3],
      ["−", "Zoom out", 1 / 3],
    ] as const
  ).map(([text, ariaLabel, by]) =>
    Object.assign(
      button(text, () => zooming.scaleBy(surface, by)),
      { ariaLabel },
    ),
  );
  const whole = Object.assign(
    button("⌂", () => zooming.transform(surface, zoomIdentity)),
    { ariaLabel: "Show the whole track" },
  );
  return h("div", { class: "map" }, picture, h("div", { class: "actions" }, ...steps, whole));
}
