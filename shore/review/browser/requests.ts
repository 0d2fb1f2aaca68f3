import type { Command } from "../../../agent/protocol/commands.ts";
import type { Span } from "../../../agent/protocol/time.ts";
import type { VesselRequest } from "../api.ts";
import { ago, countOf, fieldTime, lengthOf, sentenceCase, utc } from "../shared/wording.ts";
import { type Child, fill, h } from "./dom.ts";
import { ask, badge, card, choice, field, quiet, type Tone } from "./parts.ts";
import { eventLink, vesselPath } from "./places.ts";
import { get, poll, send } from "./server.ts";

const REFRESH_MS = 2000;
const STATES: Record<VesselRequest["state"], [string, Tone]> = {
  unsent: ["Not sent", "bad"],
  sent: ["Waiting for the vessel", "plain"],
  running: ["Running", "warn"],
  done: ["Done", "good"],
  failed: ["Failed", "bad"],
};

function subjectOf(command: Command): string {
  if (command.command === "fetch")
    return `${lengthOf(command)} of ${command.camera} from ${utc(command.start)}`;
  if (command.command === "companions") return "Companion files";
  return command.command === "clip" ? "Full clip" : sentenceCase(command.command);
}

function outcomeOf(vessel: string, { result }: VesselRequest): Child {
  if (result?.error) return h("span", { class: "problem" }, sentenceCase(result.error));
  if (typeof result?.event === "string" && !location.hash.includes(result.event))
    return h("a", { href: eventLink({ vessel, filter: new URLSearchParams() }, result.event) }, "Open");
  if (!Array.isArray(result?.comparisons)) return undefined;
  const missing = result.comparisons.reduce((sum, one) => sum + (Number(one?.missingItems) || 0), 0);
  return `${countOf(missing, "item")} to send again`;
}

function row(vessel: string, request: VesselRequest): HTMLElement {
  const { command, state, by, askedMs } = request;
  const subject = h("span", {}, subjectOf(command));
  return h(
    "li",
    {},
    badge(...STATES[state]),
    subject,
    outcomeOf(vessel, request),
    quiet(`${by}, ${ago(askedMs)}`),
  );
}

/** What has been asked of a vessel, kept up to date, and the ways to ask for more. */
export async function requestsTo(vessel: string, signal: AbortSignal, shows = (_: VesselRequest) => true) {
  const path = vesselPath(vessel, "requests");
  const list = h("ul", { class: "requests", "aria-live": "polite" });
  const element = card("Requests", list);
  let requests: VesselRequest[] = [];

  async function refresh(): Promise<void> {
    const latest = (await get<VesselRequest[]>(path, signal)).filter(shows);
    element.hidden = latest.length === 0;
    if (JSON.stringify(latest) !== JSON.stringify(requests))
      fill(list, ...latest.map((one) => row(vessel, one)));
    requests = latest;
  }
  const request = (command: object) => send("POST", path, command).then(refresh);

  function askForFootage(cameras: string[], { startMs, endMs }: Span): void {
    const camera = choice(
      "camera",
      cameras.map((name) => [name, name]),
    );
    const [start, end] = [startMs, endMs].map((timeMs) =>
      h("input", { type: "datetime-local", step: 1, required: true, value: fieldTime(timeMs) }),
    ) as [HTMLInputElement, HTMLInputElement];
    const fields = [field("Camera", camera), field("Start (UTC)", start), field("End (UTC)", end)];
    const note = h("p", { class: "quiet" }, "The vessel cuts it from its drives, and sends it on any link.");
    ask("Fetch footage", "Ask the vessel", [note, ...fields], () =>
      request({ command: "fetch", camera: camera.value, start: `${start.value}Z`, end: `${end.value}Z` }),
    );
  }

  function askForResync(): void {
    const note = h(
      "p",
      {},
      "The vessel compares its records with those held here, and sends what is missing.",
    );
    ask("Resync", "Ask the vessel", [note], () => request({ command: "resync" }));
  }

  await refresh();
  const isOpen = ({ state }: VesselRequest) => state === "sent" || state === "running";
  poll(REFRESH_MS, signal, async () => requests.some(isOpen) && refresh());
  return { element, request, askForFootage, askForResync };
}
