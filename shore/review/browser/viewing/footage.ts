// The view that plays any moment of any camera, between events too.
import type { Timeline, VesselDetail } from "../../api.ts";
import { fieldTime } from "../../shared/wording.ts";
import { fill, h } from "../dom.ts";
import { keyedButtons, listenForKeys } from "../keys.ts";
import { card, choice, field, notice, quiet, type View, vesselFrame } from "../parts.ts";
import { type Scope, vesselPath } from "../places.ts";
import { askToAdd } from "../record/actions.ts";
import { get, mayChange } from "../server.ts";
import { drawTimeline } from "../timeline.ts";
import { player } from "./player.ts";

const AROUND_MS = 30 * 60_000;

export function footageLink(vessel: string, camera: string, timeMs: number): string {
  return `#/${vesselPath(vessel, "footage")}?${new URLSearchParams({ camera, time: new Date(timeMs).toISOString() })}`;
}

export async function footageView({ vessel, filter }: Scope, signal: AbortSignal): Promise<View> {
  const { cameras, span } = await get<VesselDetail>(vesselPath(vessel), signal);
  const camera = filter.get("camera") ?? cameras[0];
  if (!span || camera === undefined)
    return vesselFrame(
      vessel,
      "Footage",
      [],
      notice("No footage yet", "Nothing has arrived from this vessel's cameras."),
    );
  const timeMs = Date.parse(filter.get("time") ?? "") || span.startMs;
  const near = {
    startMs: Math.max(span.startMs, timeMs - AROUND_MS),
    endMs: Math.min(span.endMs, timeMs + AROUND_MS),
  };
  const shown = near.endMs > near.startMs ? near : span;
  const period = new URLSearchParams({
    since: new Date(shown.startMs).toISOString(),
    until: new Date(shown.endMs).toISOString(),
  });
  const still = h(
    "div",
    { class: "blank" },
    "No footage of this moment is here. Ashore there are only the clips, and Fetch footage asks for more.",
  );
  const [playing, timeline] = await Promise.all([
    player(vessel, [{ camera, line: null, still }], timeMs, signal, { runsOn: true }),
    get<Timeline>(`${vesselPath(vessel, "timeline")}?${period}`, signal),
  ]);

  const goTo = (name: string, atMs: number): void =>
    location.assign(footageLink(vessel, name, Math.round(atMs)));
  const cameraChoice = choice(
    "camera",
    cameras.map((name) => [name, name]),
  );
  cameraChoice.value = camera;
  cameraChoice.addEventListener("change", () => goTo(cameraChoice.value, playing.nowMs()));
  const time = h("input", { type: "datetime-local", step: 1, required: true, value: fieldTime(timeMs) });
  const jump = h(
    "form",
    { class: "filters" },
    field("Camera", cameraChoice),
    field("Time (UTC)", time),
    h("button", {}, "Go"),
  );
  jump.addEventListener("submit", (event) => {
    event.preventDefault();
    goTo(camera, Date.parse(`${time.value}Z`));
  });
  const { keys, keyed } = keyedButtons();
  const add = mayChange() && keyed("Add a catch here", "a", () => askToAdd(vessel, playing, () => {}));
  listenForKeys({ ...playing.keys, ...keys }, signal);

  const axis = {
    span: shown,
    scope: { vessel, filter: new URLSearchParams() },
    hint: "Click to play from there.",
  };
  const lanes = drawTimeline(timeline, cameras, {
    ...axis,
    zoom: ({ startMs }) => goTo(camera, startMs),
    pick: goTo,
  });
  const side = card("Go to", jump, add, quiet("Shift and an arrow jumps 5 s."));
  const viewer = fill(h("div", { class: "viewer" }), playing.element, h("div", { class: "side" }, side));
  return vesselFrame(vessel, "Footage", [], viewer, card("Timeline", lanes));
}
