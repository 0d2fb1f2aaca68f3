import type { EventDetail, VesselRequest } from "../api.ts";
import { type Child, h } from "./dom.ts";
import { judging } from "./judging.ts";
import { announce, button, card, facts, quiet, type View } from "./parts.ts";
import { eventLink, fileUrl, filteredPath, type Scope } from "./places.ts";
import { player } from "./player.ts";
import { requestsTo } from "./requests.ts";
import { get, poll } from "./server.ts";
import { labelOf } from "./stills.ts";
import { kindName, latitude, lengthOf, longitude, reasonOf, sentenceCase, size, utc } from "./wording.ts";

const ARRIVAL_CHECK_MS = 3000;
const FOOTAGE_MARGIN_MS = 30_000;

type Requests = Awaited<ReturnType<typeof requestsTo>>;

function reload(): void {
  dispatchEvent(new Event("hashchange"));
}

function catchFacts(scope: Scope, { event, otherViews }: EventDetail): [string, Child][] {
  const { kind, fate, time, discardTime, discardEvent } = event;
  if (kind !== "catch") return [["Direction", [event.direction, fate].filter(Boolean).join(", ")]];
  const link = (id: string, text: string) => h("a", { href: eventLink(scope, id) }, text);
  const wentBack = discardTime && `${utc(discardTime)} UTC`;
  return [
    ["Fate", fate && sentenceCase(fate)],
    ["At the rail", time && `${utc(time)} UTC`],
    ["Went back", discardEvent ? link(discardEvent, wentBack ?? "Perhaps: see the discard") : wentBack],
    ...otherViews.map(({ id, camera }): [string, Child] => ["Also seen by", link(id, camera ?? "")]),
  ];
}

function details(scope: Scope, detail: EventDetail): HTMLElement {
  const { event } = detail;
  const { position, species, speedKnots, score } = event;
  const entries: [string, Child][] = [
    ["Model's label", score !== null && `${event.label} (${score.toFixed(2)})`],
    ["Species", species && `${species.label} (${species.score.toFixed(2)})`],
    ...catchFacts(scope, detail),
    ["Camera", event.camera],
    ["Start", `${utc(event.start)} UTC`],
    ["Length", lengthOf(event)],
    ["Position", position && `${latitude(position.lat, 4)} ${longitude(position.lon, 4)}`],
    ["Speed", speedKnots !== null && `${speedKnots} kn`],
    ["Zones", event.zones.join(", ")],
    ...event.intervals.map(({ kind, name }): [string, Child] => [sentenceCase(kind), name]),
    ...Object.entries(event.readings).map(([name, value]): [string, Child] => [name, String(value)]),
    ["Recording", event.recordings.map(({ path }) => path).join(", ")],
    ["Note", event.note],
    [
      "Privacy",
      (event.still?.blurred || event.preview?.blurred) && "People are blurred, but not in the clip",
    ],
  ];
  return card("Details", facts(entries));
}

function footageActions(vessel: string, { event, held }: EventDetail, requests: Requests): Child[] {
  const { clip, camera, id } = event;
  const askForClip = () =>
    requests.request({ command: "clip", event: id }).catch((error) => announce(reasonOf(error), "bad"));
  const around = {
    startMs: Date.parse(event.start) - FOOTAGE_MARGIN_MS,
    endMs: Date.parse(event.end) + FOOTAGE_MARGIN_MS,
  };
  const download = { class: "button", href: fileUrl(vessel, event, "clip"), download: `${id}.mp4` };
  return [
    held.includes("clip") && h("a", download, "Download clip"),
    event.excerpt
      ? button(`Ask for all ${lengthOf(event)}`, askForClip)
      : clip && !held.includes("clip") && button(`Ask for the full clip (${size(clip.bytes)})`, askForClip),
    camera !== null && button("Fetch footage", () => requests.askForFootage([camera], around)),
  ];
}

function listenForKeys(actions: Record<string, (() => unknown) | undefined>, signal: AbortSignal): void {
  const onKey = (event: KeyboardEvent): void => {
    const key = event.key.toLowerCase();
    const target = event.target as Element;
    // A focused player seeks with the arrows, and a focused control takes the space bar.
    const isTaken =
      key === " " ? target.closest("video, button") : key.startsWith("arrow") && target.closest("video");
    if (event.ctrlKey || event.metaKey || event.altKey || isTaken || document.querySelector("dialog")) return;
    if (!actions[key]) return;
    event.preventDefault();
    if (!event.repeat) actions[key]();
  };
  addEventListener("keydown", onKey, { signal });
}

export async function eventView(scope: Scope, id: string, signal: AbortSignal): Promise<View> {
  const { vessel } = scope;
  const load = () => get<EventDetail>(filteredPath(scope, "events", id), signal);
  const concernsIt = ({ command }: VesselRequest) =>
    command.command === "fetch" || (command.command === "clip" && command.event === id);
  const [detail, requests] = await Promise.all([load(), requestsTo(vessel, signal, concernsIt)]);
  const { event, held } = detail;
  const { stage, video, clock } = player(vessel, detail, signal);

  const back = `#/${filteredPath(scope)}`;
  const step = (text: string, to: string | null, key: string) =>
    Object.assign(
      button(text, () => to && location.assign(eventLink(scope, to)), key),
      { disabled: !to },
    );
  const [previous, next] = [step("Previous", detail.previous, "←"), step("Next", detail.next, "→")];
  const moveOn = (isJudged: boolean) => {
    if (!signal.aborted) (isJudged && detail.next ? () => next.click() : reload)();
  };
  const verdict = event.score === null ? undefined : judging(vessel, event, moveOn);
  const boxes = event.still?.boxes.length
    ? button("Boxes", () => stage.classList.toggle("bare"), "B")
    : undefined;

  const buttons = { ...verdict?.keys, n: next, arrowright: next, p: previous, arrowleft: previous, b: boxes };
  listenForKeys(
    {
      ...Object.fromEntries(Object.entries(buttons).map(([key, one]) => [key, () => one?.click()])),
      " ": video && (() => (video.paused ? video.play() : video.pause())),
      escape: () => location.assign(back),
    },
    signal,
  );

  const isAwaited = event.clip !== null && !held.includes("clip");
  if (isAwaited) {
    poll(ARRIVAL_CHECK_MS, signal, async () => {
      if ((await load()).held.length > held.length && !document.querySelector("dialog")) reload();
    });
  }
  const shown = isAwaited && quiet(video ? "This is a small preview." : "The clip is not here.");
  const caption = h("p", { class: "caption" }, clock, shown, event.excerpt && quiet("This is an excerpt."));
  const tools = h("div", { class: "actions" }, boxes, ...footageActions(vessel, detail, requests));
  const title = h("h1", {}, labelOf(event), " ", quiet(kindName(event.kind)));
  return {
    title: `${labelOf(event)} · ${vessel}`,
    trail: [
      ["Fleet", "#/"],
      [vessel, back],
    ],
    content: [
      h("div", { class: "head" }, title, h("div", { class: "actions" }, previous, next)),
      h(
        "div",
        { class: "viewer" },
        h("div", { class: "screen" }, stage, h("div", { class: "head" }, caption, tools)),
        h("div", { class: "side" }, verdict?.element, details(scope, detail), requests.element),
      ),
    ],
  };
}
