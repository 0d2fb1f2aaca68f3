// One catch: every camera's view of it, and the keys that judge it.
import type { Change } from "../../../record/judging.ts";
import type { CatchDetail, ShownCatch, Step, VesselRequest } from "../../api.ts";
import {
  duration,
  latitude,
  longitude,
  reasonOf,
  sentenceCase,
  speciesName,
  utc,
} from "../../shared/wording.ts";
import { type Child, fill, h } from "../dom.ts";
import { footageTools, steps } from "../event.ts";
import { keyedButtons, listenForKeys } from "../keys.ts";
import { announce, ask, badge, card, choice, facts, field, quiet, reload, type View } from "../parts.ts";
import { eventLink, filteredPath, type Scope, vesselPath } from "../places.ts";
import { requestsTo } from "../requests.ts";
import { get, mayChange, send } from "../server.ts";
import { boxesOverTime } from "../viewing/boxes.ts";
import { angleOf, type Player, player } from "../viewing/player.ts";
import type { Angle } from "../viewing/screen.ts";
import {
  askForDetails,
  askToAdd,
  complain,
  judgingButtons,
  perform,
  reviewBadge,
  undoLast,
} from "./actions.ts";
import { catchLink, lookAlikesLink } from "./grid.ts";
import { rankedNeighbours } from "./teaching.ts";

type Drawn = NonNullable<Change["drawn"]>;

const LEAD_IN_MS = 2000;
/** Views that lie further apart than this were judged as one before a camera's clock was changed. */
const IN_STEP_MS = 3000;

export async function catchView(scope: Scope, id: string, signal: AbortSignal): Promise<View> {
  const { vessel } = scope;
  const load = () => get<CatchDetail>(filteredPath(scope, "catches", id), signal);
  let detail = { ...(await load()), ...rankedNeighbours(scope, id) };
  const [lead] = detail.views;
  const concernsIt = ({ command }: VesselRequest) =>
    command.command === "fetch" || (command.command === "clip" && command.event === lead?.event.id);
  const [playing, requests] = await Promise.all([
    anglesOf(vessel, detail, signal).then((angles) =>
      player(vessel, angles, Date.parse(detail.line.time) - (lead ? LEAD_IN_MS : 0), signal),
    ),
    requestsTo(vessel, signal, concernsIt),
  ]);
  const [title, about, past] = [h("h1"), h("div"), h("div")];
  const back = `#/${filteredPath(scope, "catches")}`;
  const buttons = keyedButtons();
  const { keys, keyed } = buttons;
  const [previous, next] = steps(buttons, detail, (to) => catchLink(scope, to));

  const alike = keyed("Look-alikes", "o", () => location.assign(lookAlikesLink(vessel, id)));

  function paint(): void {
    const { line, history } = detail;
    fill(
      title,
      sentenceCase(speciesName(line)),
      " ",
      quiet(line.fate === "unknown" ? "fate unknown" : line.fate),
      " ",
      reviewBadge(line),
      line.unmatched && badge("Unmatched", "warn"),
    );
    fill(about, factsOf(scope, detail));
    fill(past, historyCard(history));
    for (const one of judging ? judging.fates : []) one.ariaPressed = String(one.dataset.fate === line.fate);
  }
  // A second key pressed in haste is meant for the next catch, not to overturn this one.
  let isLeaving = false;
  async function apply(change: Change, isSettled: boolean): Promise<void> {
    if (isLeaving) return;
    isLeaving = isSettled && detail.next !== null;
    const { catches } = await perform(vessel, "judge", { ids: [id], change }).catch((error: unknown) => {
      isLeaving = false;
      throw error;
    });
    if (signal.aborted) return;
    const [line = detail.line] = catches;
    if (isSettled)
      announce(line.review === "rejected" ? "Rejected" : `${sentenceCase(speciesName(line))}, ${line.fate}`);
    if (isSettled && isLeaving) return next.click();
    detail = { ...detail, line, history: (await load().catch(() => detail)).history };
    paint();
  }
  const judging = mayChange() && (await judgingButtons(vessel, buttons, apply, signal));
  const drawer = boxDrawer(
    vessel,
    playing,
    () => detail.line,
    (drawn) => apply({ drawn }, false),
  );
  const verdict =
    judging &&
    card(
      "Judge",
      h(
        "div",
        { class: "choices" },
        ...judging.verdicts,
        keyed("Details", "e", () => askForDetails(detail.line, (change) => apply(change, false))),
      ),
      judging.named,
      h("div", { class: "choices" }, ...judging.fates),
      h(
        "div",
        { class: "choices" },
        keyed("Add one here", "a", () =>
          askToAdd(vessel, playing, (added) => location.assign(catchLink(scope, added.id))),
        ),
        keyed("Draw box", "g", drawer.toggle),
        keyed("Merge", "m", () =>
          detail.beside.length > 0
            ? askToMerge(vessel, detail)
            : announce("There is no other catch to merge it with."),
        ),
        keyed("Split", "/", () =>
          perform(vessel, "split", { id })
            .then(() => announce("It is now more than one catch."))
            .then(reload, complain),
        ),
        keyed("Undo", "u", () => undoLast(vessel, detail.history.findLast(({ undone }) => !undone)?.id)),
      ),
    );
  listenForKeys(
    Object.assign(keys, playing.keys, {
      escape: () => (drawer.isDrawing() ? drawer.cancel() : location.assign(back)),
    }),
    signal,
  );
  paint();

  const tools = footageTools(vessel, lead, playing, requests, async () => (await load()).views[0], signal);
  return {
    title: `${sentenceCase(speciesName(detail.line))} · ${vessel}`,
    trail: [
      ["Fleet", "#/"],
      [vessel, `#/${vesselPath(vessel)}`],
      ["Catches", back],
    ],
    content: [
      h("div", { class: "head" }, title, h("div", { class: "actions" }, alike, previous, next)),
      h(
        "div",
        { class: "viewer" },
        h("div", { class: "screen" }, playing.element, tools),
        h("div", { class: "side" }, verdict, card("Details", about), past, requests.element),
      ),
    ],
  };
}

function drawnBoxes({ drawn }: ShownCatch): Angle["boxesAt"] {
  const boxesAt = boxesOverTime({
    tracks: [{ label: "", points: (drawn?.points ?? []).map((point) => ({ ...point, score: 1 })) }],
  });
  return (timeMs) => boxesAt(timeMs).map(({ box }) => ({ box, caption: "drawn" }));
}

async function anglesOf(vessel: string, { line, views }: CatchDetail, signal: AbortSignal): Promise<Angle[]> {
  const seen = await Promise.all(
    views.map(async (view) => {
      const skewMs = Date.parse(view.event.time ?? line.time) - Date.parse(line.time);
      return { ...(await angleOf(vessel, view, signal)), skewMs: Math.abs(skewMs) > IN_STEP_MS ? skewMs : 0 };
    }),
  );
  const unseen = {
    camera: line.camera ?? "",
    line: null,
    still: h("div", { class: "blank" }, "No footage of it is here"),
  };
  // Two merged views from one camera are shown as one picture.
  const angles =
    seen.length > 0
      ? seen.filter(({ camera }, index) => seen.findIndex((one) => one.camera === camera) === index)
      : [unseen];
  return angles.map((angle) =>
    line.drawn?.camera === angle.camera ? { ...angle, boxesAt: drawnBoxes(line) } : angle,
  );
}

function factsOf(scope: Scope, { line, views }: CatchDetail): HTMLElement {
  const { time, discardTime, count, lengthCm, condition, comment, found, position, zones, note } = line;
  const discard = views.find(({ event }) => event.discardEvent)?.event.discardEvent;
  const wentBack = discardTime && `${utc(discardTime)} UTC`;
  const cameras = line.views.map(({ camera, score }) => `${camera} (${score?.toFixed(2)})`);
  return facts([
    ["At the rail", `${utc(time)} UTC`],
    [
      "Went back",
      discard
        ? h(
            "a",
            { href: eventLink({ ...scope, filter: new URLSearchParams() }, discard) },
            wentBack ?? "Perhaps: see the discard",
          )
        : wentBack,
    ],
    ["Count", count > 1 && String(count)],
    ["Length", lengthCm !== null && `${lengthCm} cm`],
    ["Condition", condition && sentenceCase(condition)],
    ["Comment", comment],
    ["Model", found ? `${sentenceCase(speciesName(found))}, ${found.fate}` : "Missed it"],
    ["Seen by", cameras.join(", ")],
    ["Position", position && `${latitude(position.lat, 4)} ${longitude(position.lon, 4)}`],
    ["Zones", zones.join(", ")],
    ["Note", note && sentenceCase(note)],
  ]);
}

function historyCard(history: Step[]): Child {
  const items = history
    .toReversed()
    .map(({ change, by, at, undone }) =>
      h(
        "li",
        { class: undone ? "undone" : "" },
        h("span", {}, sentenceCase(change), undone && " (undone)"),
        quiet(`${by}, ${utc(at)} UTC`),
      ),
    );
  return items.length > 0 && card("History", h("ul", { class: "requests" }, ...items));
}

/** The first `toggle` lets a box be drawn or corrected on this frame. The next tracks it through the clip. */
function boxDrawer(
  vessel: string,
  playing: Player,
  line: () => ShownCatch,
  save: (drawn: Drawn) => Promise<unknown>,
) {
  let end: ReturnType<ReturnType<Player["main"]>["beginBox"]> | undefined;
  const cancel = () => {
    const box = end?.();
    end = undefined;
    playing.main().say("");
    return box;
  };
  async function toggle(): Promise<void> {
    const screen = playing.main();
    if (!screen.video) return announce("A box is drawn on the video, and none is here.", "bad");
    if (!end) {
      playing.pause();
      end = screen.beginBox();
      return screen.say("Drag a box around the animal, then press Draw box again.");
    }
    const [box, timeMs] = [cancel(), playing.nowMs()];
    if (!box) return;
    screen.say("Following it through the clip…");
    const followed = await send<Drawn>(
      "POST",
      `${vesselPath(vessel, "footage", "follow")}?${screen.at(timeMs)}`,
      { box },
    ).finally(() => screen.say(""));
    // A correction replaces the boxes from its own frame on. Before that frame, it only adds to those drawn.
    const drawnOn = followed.points.findLast(({ time }) => Date.parse(time) <= timeMs)?.time ?? "";
    const { drawn } = line();
    const kept =
      drawn?.camera === followed.camera ? drawn.points.filter(({ time }) => time < drawnOn).slice(-200) : [];
    const points = [...kept, ...followed.points.filter(({ time }) => time > (kept.at(-1)?.time ?? ""))];
    await save({ ...followed, points });
    screen.angle.boxesAt = drawnBoxes(line());
    screen.paint({ afresh: true });
    announce(
      `The box is followed for ${duration(Date.parse(points.at(-1)?.time ?? "") - Date.parse(points[0]?.time ?? ""))}.`,
    );
  }
  return {
    toggle: () => toggle().catch((error: unknown) => announce(reasonOf(error), "bad")),
    cancel,
    isDrawing: () => end !== undefined,
  };
}

function askToMerge(vessel: string, { line, beside }: CatchDetail): void {
  const apartMs = (other: ShownCatch): number => Date.parse(other.time) - Date.parse(line.time);
  const options = beside
    .toSorted((a, b) => Math.abs(apartMs(a)) - Math.abs(apartMs(b)))
    .map((other) => {
      const when = `${duration(Math.abs(apartMs(other)))} ${apartMs(other) < 0 ? "before" : "after"}`;
      return [other.id, `${when}, on ${other.camera}: ${speciesName(other)}, ${other.fate}`] as const;
    });
  const other = choice("other", options);
  ask("Merge", "Merge", [field("The same animal as the catch", other)], () =>
    perform(vessel, "merge", { ids: [line.id, other.value] }).then(reload),
  );
  document.querySelector<HTMLElement>("dialog .primary")?.focus();
}
