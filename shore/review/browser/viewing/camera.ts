// The editor for a camera's counting line, and for masks over what the detector should ignore.
import { drag } from "d3-drag";
import { pointer, select } from "d3-selection";
import type { CameraDetail, CameraSetup, VesselDetail } from "../../api.ts";
import { reasonOf, utc } from "../../shared/wording.ts";
import { fill, h, svg } from "../dom.ts";
import { announce, button, card, choice, field, notice, quiet, type View, vesselFrame } from "../parts.ts";
import { type Scope, vesselPath } from "../places.ts";
import { get, mayChange, send } from "../server.ts";
import { frame } from "../stills.ts";

type Point = [x: number, y: number];

const KEY_STEP = 0.005;
const ARROWS: Record<string, Point> = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
};

export async function cameraView({ vessel, filter }: Scope, signal: AbortSignal): Promise<View> {
  const { cameras } = await get<VesselDetail>(vesselPath(vessel), signal);
  const camera = filter.get("camera") ?? cameras[0];
  if (camera === undefined)
    return vesselFrame(vessel, "Cameras", [], notice("No cameras yet", "Nothing has arrived from any."));
  const query = new URLSearchParams({ camera });
  const path = `${vesselPath(vessel, "camera")}?${query}`;
  const { picture, drawn, isSendable, ...setup } = await get<CameraDetail>(path, signal);
  const cameraChoice = choice(
    "camera",
    cameras.map((name) => [name, name]),
  );
  cameraChoice.value = camera;
  cameraChoice.addEventListener("change", () =>
    location.assign(
      `#/${vesselPath(vessel, "cameras")}?${new URLSearchParams({ camera: cameraChoice.value })}`,
    ),
  );
  if (!picture)
    return vesselFrame(
      vessel,
      "Cameras",
      [field("Camera", cameraChoice)],
      notice("No picture to draw on", "No still or clip of this camera is here yet."),
    );

  const [width, height] = [1000, (1000 * picture.height) / picture.width];
  const layer = svg("svg", { class: "drawing", viewBox: `0 0 ${width} ${height}` });
  const [shapes, handles, settings] = [
    svg("g", {}),
    svg("g", {}),
    h("pre", { tabindex: 0, "aria-label": "Settings" }),
  ];
  const pixels = ([x, y]: Point): Point => [x * width, y * height];
  const move = (point: Point, to: Point): void => {
    for (const axis of [0, 1] as const)
      point[axis] = Math.round(1000 * Math.min(1, Math.max(0, to[axis]))) / 1000;
    paint();
  };
  const placings: (() => void)[] = [];

  function paint(): void {
    const { line, masks } = setup;
    const [x, y] = pixels(line?.inside ?? [0, 0]);
    fill(
      shapes,
      ...masks.map((mask) => svg("polygon", { class: "mask", points: mask.map(pixels).join(" ") })),
      line && svg("polyline", { class: "line", points: [line.from, line.to].map(pixels).join(" ") }),
      line && svg("text", { x: x + 18, y: Math.min(height - 8, y + 6) }, "aboard"),
    );
    for (const place of placings) place();
    fill(settings, settingsFor(camera as string, setup) || "# No line and no masks.");
  }

  function handle(point: Point, label: string): Element {
    const onkeydown = (event: KeyboardEvent): void => {
      const way = ARROWS[event.key];
      if (!way) return;
      event.preventDefault();
      move(point, [point[0] + way[0] * KEY_STEP, point[1] + way[1] * KEY_STEP]);
    };
    const circle = svg("circle", {
      class: "handle",
      r: 12,
      tabindex: 0,
      role: "button",
      "aria-label": label,
      onkeydown,
    });
    placings.push(() => select(circle).attr("cx", pixels(point)[0]).attr("cy", pixels(point)[1]));
    const dragging = drag<SVGElement, unknown>().on("drag", ({ sourceEvent }) => {
      const [x, y] = pointer(sourceEvent.touches?.[0] ?? sourceEvent, layer);
      move(point, [x / width, y / height]);
    });
    select<SVGElement, unknown>(circle).call(dragging);
    return circle;
  }

  const tools = h("div", { class: "choices" });
  function rebuild(): void {
    const { line, masks } = setup;
    placings.length = 0;
    const ends = line
      ? [handle(line.from, "Line's start"), handle(line.to, "Line's end"), handle(line.inside, "Aboard")]
      : [];
    const corners = masks.flatMap((mask, number) =>
      mask.map((corner, index) => handle(corner, `Mask ${number + 1}, corner ${index + 1}`)),
    );
    const tool = (text: string, change: () => unknown) => button(text, () => [change(), rebuild()]);
    if (mayChange()) {
      fill(handles, ...ends, ...corners);
      fill(
        tools,
        tool(line ? "Remove the line" : "Add a line", () =>
          Object.assign(setup, {
            line: line ? null : { from: [0.1, 0.5], to: [0.9, 0.5], inside: [0.5, 0.8] },
          }),
        ),
        tool("Add a mask", () =>
          masks.push([
            [0.4, 0.1],
            [0.6, 0.1],
            [0.6, 0.3],
            [0.4, 0.3],
          ]),
        ),
        masks.length > 0 && tool("Add a corner", () => addCorner(masks.at(-1) as Point[])),
        masks.length > 0 && tool("Remove a mask", () => masks.pop()),
      );
    }
    paint();
  }

  const standing = h(
    "p",
    {},
    quiet(
      drawn
        ? `Drawn by ${drawn.by}, ${utc(drawn.at)} UTC.`
        : "As the vessel has it, as far as is known here.",
    ),
  );
  const saving = (text: string, afterwards: () => Promise<string>) =>
    button(text, () =>
      send("PUT", path, setup)
        .then(afterwards)
        .then(
          (outcome) => announce(outcome, "good"),
          (error: unknown) => announce(reasonOf(error), "bad"),
        ),
    );
  const save = saving(
    "Save",
    async () =>
      `Saved. It takes effect once it is ${isSendable ? "sent to the vessel" : "in the vessel's settings"}.`,
  );
  save.className = "primary";
  const sendOff = saving("Send to the vessel", async () => {
    const { version } = await send<{ version: number }>(
      "POST",
      `${vesselPath(vessel, "camera")}/send?${query}`,
    );
    return `Saved, and assigned as update ${version}. The vessel's overview shows when it runs.`;
  });
  rebuild();
  const image = h("img", {
    src: `api/${vesselPath(vessel)}/${picture.path}`,
    alt: `The picture of ${camera}`,
  });
  const side = h(
    "div",
    { class: "side" },
    card(
      "Line and masks",
      field("Camera", cameraChoice),
      standing,
      quiet("Drag the dots, or move one with the arrow keys."),
      tools,
      mayChange() && h("div", { class: "choices" }, save, isSendable && sendOff),
    ),
    card("For the vessel's settings", settings),
  );
  const stage = h("div", { class: "stage" }, frame(picture, image, fill(layer, shapes, handles)));
  return vesselFrame(
    vessel,
    "Cameras",
    [],
    h("div", { class: "viewer" }, h("div", { class: "wall" }, stage), side),
  );
}

function settingsFor(camera: string, { line, masks }: CameraSetup): string {
  const [name, flow] = [
    JSON.stringify(camera),
    (value: unknown) => JSON.stringify(value).replaceAll(",", ", "),
  ];
  const rail = line?.rail ? [`      rail: ${JSON.stringify(line.rail)}`] : [];
  return [
    ...(line
      ? [
          "counting:",
          "  lines:",
          `    ${name}:`,
          ...(["from", "to", "inside"] as const).map((key) => `      ${key}: ${flow(line[key])}`),
          ...rail,
        ]
      : []),
    ...(masks.length > 0
      ? [
          "detector:",
          "  cameras:",
          `    ${name}:`,
          "      ignore:",
          ...masks.map((mask) => `        - ${flow(mask)}`),
        ]
      : []),
  ].join("\n");
}

/** Adds a corner in the middle of the mask's longest edge. */
function addCorner(mask: Point[]): void {
  const edges = mask.map((from, index) => ({ index, from, to: mask[(index + 1) % mask.length] as Point }));
  const lengthOf = ({ from, to }: (typeof edges)[number]): number =>
    Math.hypot(from[0] - to[0], from[1] - to[1]);
  const { index, from, to } = edges.reduce((longest, edge) =>
    lengthOf(edge) > lengthOf(longest) ? edge : longest,
  );
  mask.splice(index + 1, 0, [
    Math.round(500 * (from[0] + to[0])) / 1000,
    Math.round(500 * (from[1] + to[1])) / 1000,
  ]);
}
