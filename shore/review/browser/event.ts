// The page of one event, and the player's tools that a catch's page shares with it.
import type { EventDetail, HeldEvent, Neighbours, VesselRequest } from "../api.ts";
import {
  kindName,
  latitude,
  lengthOf,
  longitude,
  reasonOf,
  sentenceCase,
  size,
  utc,
} from "../shared/wording.ts";
import { type Child, h } from "./dom.ts";
import { judging } from "./judging.ts";
import { keyedButtons, listenForKeys } from "./keys.ts";
import { announce, button, card, facts, quiet, reload, type View } from "./parts.ts";
import { eventLink, fileUrl, filteredPath, type Scope, vesselPath } from "./places.ts";
import { requestsTo } from "./requests.ts";
import { get, mayChange, poll } from "./server.ts";
import { labelOf } from "./stills.ts";
import { footageLink } from "./viewing/footage.ts";
import { angleOf, type Player, player } from "./viewing/player.ts";

const ARRIVAL_CHECK_MS = 3000;
const FOOTAGE_MARGIN_MS = 30_000;

type Requests = Awaited<ReturnType<typeof requestsTo>>;

export async function eventView(scope: Scope, id: string, signal: AbortSignal): Promise<View> {
  const { vessel } = scope;
  const load = () => get<EventDetail>(filteredPath(scope, "events", id), signal);
  const concernsIt = ({ command }: VesselRequest) =>
    command.command === "fetch" || ("event" in command && command.event === id);
  const [detail, requests] = await Promise.all([load(), requestsTo(vessel, signal, concernsIt)]);
  const { event } = detail;
  const playing = await player(
    vessel,
    [await angleOf(vessel, detail, signal)],
    Date.parse(event.start),
    signal,
  );

  const back = `#/${filteredPath(scope)}`;
  const buttons = keyedButtons();
  const [previous, next] = steps(buttons, detail, (to) => eventLink(scope, to));
  const moveOn = (isJudged: boolean) => {
    if (!signal.aborted) (isJudged && detail.next ? () => next.click() : reload)();
  };
  const verdict = event.score !== null && judging(vessel, event, buttons, moveOn);
  listenForKeys({ ...buttons.keys, ...playing.keys, escape: () => location.assign(back) }, signal);

  const asCatch =
    event.kind === "catch" &&
    h("a", { class: "button primary", href: `#/${vesselPath(vessel, "catches", id)}` }, "Open the catch");
  const title = h("h1", {}, labelOf(event), " ", quiet(kindName(event.kind)));
  return {
    title: `${labelOf(event)} · ${vessel}`,
    trail: [
      ["Fleet", "#/"],
      [vessel, back],
    ],
    content: [
      h("div", { class: "head" }, title, h("div", { class: "actions" }, asCatch, previous, next)),
      h(
        "div",
        { class: "viewer" },
        h(
          "div",
          { class: "screen" },
          playing.element,
          footageTools(vessel, detail, playing, requests, load, signal),
        ),
        h("div", { class: "side" }, verdict, details(detail), requests.element),
      ),
    ],
  };
}

function details({ event }: EventDetail): HTMLElement {
  const { position, species, speedKnots, score } = event;
  const entries: [string, Child][] = [
    ["Model's label", score !== null && `${event.label} (${score.toFixed(2)})`],
    ["Species", species && `${species.label} (${species.score.toFixed(2)})`],
    ["Direction", event.direction],
    ["Fate", event.fate && sentenceCase(event.fate)],
    ["Camera", event.camera],
    ["Start", `${utc(event.start)} UTC`],
    ["Length", lengthOf(event)],
    ["Position", position && `${latitude(position.lat, 4)} ${longitude(position.lon, 4)}`],
    ["Speed", speedKnots !== null && `${speedKnots} kn`],
    ["Zones", event.zones.join(", ")],
    ...event.intervals.map(({ kind, name }): [string, Child] => [sentenceCase(kind), name]),
    ...Object.entries(event.readings).map(([name, value]): [string, Child] => [name, String(value)]),
    ["Recording", event.recordings.map(({ path }) => path).join(", ")],
    [
      "Companion files",
      event.companions && String(event.companions.length + (event.unlistedCompanions ?? 0)),
    ],
    ["Note", event.note],
    [
      "Privacy",
      (event.still?.blurred || event.preview?.blurred) && "People are blurred, but not in the clip",
    ],
  ];
  return card("Details", facts(entries));
}

/** The caption and buttons below the player. While a clip is awaited, the view polls for it and reloads. */
export function footageTools(
  vessel: string,
  shown: HeldEvent | undefined,
  playing: Player,
  requests: Requests,
  load: () => Promise<HeldEvent | undefined>,
  signal: AbortSignal,
): HTMLElement {
  const { event, held = [] } = shown ?? {};
  const { camera } = playing.main().angle;
  const isAwaited = !!event?.clip && !held.includes("clip");
  if (isAwaited) {
    poll(ARRIVAL_CHECK_MS, signal, async () => {
      if (((await load())?.held.length ?? 0) > held.length && !document.querySelector("dialog")) reload();
    });
  }
  const kind = playing.main().piece?.kind;
  const lack =
    kind === "preview" ? "This is a small preview." : isAwaited && !kind && "The clip is not here.";
  const askFor = (command: "clip" | "companions") => () =>
    requests.request({ command, event: event?.id }).catch((error) => announce(reasonOf(error), "bad"));
  const askForClip = askFor("clip");
  const companionBytes = (event?.companions ?? [])
    .flatMap((one) => [one, ...(one.annotations ?? [])])
    .reduce((sum, { bytes }) => sum + bytes, 0);
  const around = {
    startMs: (event ? Date.parse(event.start) : playing.nowMs()) - FOOTAGE_MARGIN_MS,
    endMs: (event ? Date.parse(event.end) : playing.nowMs()) + FOOTAGE_MARGIN_MS,
  };
  const asking = [
    event?.excerpt
      ? button(`Ask for all ${lengthOf(event)}`, askForClip)
      : isAwaited && button(`Ask for the full clip (${size(event?.clip?.bytes ?? 0)})`, askForClip),
    event?.companions && button(`Ask for companion files (${size(companionBytes)})`, askFor("companions")),
    camera && button("Fetch footage", () => requests.askForFootage([camera], around)),
  ];
  const actions = [
    kind &&
      button("Play on from here", () =>
        location.assign(footageLink(vessel, playing.main().angle.camera, playing.nowMs())),
      ),
    event &&
      held.includes("clip") &&
      h(
        "a",
        { class: "button", href: fileUrl(vessel, event, "clip"), download: `${event.id}.mp4` },
        "Download clip",
      ),
    ...(mayChange() ? asking : []),
  ];
  const caption = h(
    "p",
    { class: "caption" },
    lack && quiet(lack),
    event?.excerpt && quiet("This is an excerpt."),
  );
  return h("div", { class: "head" }, caption, h("div", { class: "actions" }, ...actions));
}

/** The buttons for the previous and the next. */
export function steps(
  { keys, keyed }: ReturnType<typeof keyedButtons>,
  { previous, next }: Neighbours,
  linkTo: (id: string) => string,
) {
  const step = (text: string, to: string | null, key: string, shown: string) =>
    Object.assign(
      keyed(text, key, () => to && location.assign(linkTo(to)), shown),
      { disabled: !to },
    );
  const buttons = [
    step("Previous", previous, "arrowleft", "←"),
    step("Next", next, "arrowright", "→"),
  ] as const;
  Object.assign(keys, { p: keys.arrowleft, n: keys.arrowright });
  return buttons;
}
