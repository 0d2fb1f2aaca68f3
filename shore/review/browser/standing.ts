// Describes a vessel's state, in the same words on the fleet's list and on its own page.
import type { VesselSummary } from "../api.ts";
import { ago, countOf, duration, sentenceCase, size, utc } from "../shared/wording.ts";
import { type Child, h } from "./dom.ts";
import { badge, meter, quiet, type Tone } from "./parts.ts";

const EVIDENCE: Record<NonNullable<VesselSummary["evidence"]>["state"], [string, Tone]> = {
  sound: ["Intact", "good"],
  incomplete: ["Incomplete", "warn"],
  unaccepted: ["Not accepted", "warn"],
  altered: ["Altered", "bad"],
};

const UPDATE_STATES: Record<string, [string, Tone]> = {
  waiting: ["waiting", "plain"],
  downloading: ["on its way", "plain"],
  ready: ["on board", "plain"],
  refused: ["refused", "bad"],
  failed: ["failed", "bad"],
  "rolled-back": ["rolled back", "warn"],
};

function twoLines(first: Child, second: string | undefined | false): HTMLElement {
  return h("div", { class: "lines" }, h("span", {}, first), second && quiet(second));
}

function contact({ contactMs, status }: VesselSummary): Child {
  if (contactMs === null) return quiet("Never");
  const time = h("span", { title: `${utc(contactMs)} UTC` }, sentenceCase(ago(contactMs)));
  if (!status) return time;
  time.className = status.online ? "light on" : "light";
  return twoLines(time, status.online ? `online, ${status.state}` : "offline");
}

function pendingFiles({ status }: VesselSummary): number {
  return status?.sources.reduce((total, source) => total + source.pending, 0) ?? 0;
}

function backlog(vessel: VesselSummary): Child {
  const { status } = vessel;
  if (!status) return quiet("Not reported");
  const sum = (name: "items" | "bytes") => status.backlog.reduce((total, kind) => total + kind[name], 0);
  const pending = pendingFiles(vessel);
  const toSend =
    sum("items") === 0 ? "Nothing to send" : `${countOf(sum("items"), "item")}, ${size(sum("bytes"))}`;
  return twoLines(toSend, pending > 0 && `${countOf(pending, "file")} to examine`);
}

// A recording is reported only once the vessel has worked on it, so pending files are not in the share.
function coverage(vessel: VesselSummary): Child {
  const { recordedMs, examinedMs } = vessel;
  if (recordedMs === 0) return quiet("Not reported");
  const whole = `of ${duration(recordedMs, { inDays: false })}`;
  return twoLines(
    meter(examinedMs / recordedMs),
    pendingFiles(vessel) > 0 ? `${whole}, more to come` : `${whole} reported`,
  );
}

function faults({ gaps, cameraFaults, status }: VesselSummary): Child {
  const unread = status?.sources.reduce((total, source) => total + source.problems, 0) ?? 0;
  const found = [
    status?.state === "held" && badge("Disk full", "bad"),
    cameraFaults > 0 && badge(countOf(cameraFaults, "camera fault"), "bad"),
    gaps > 0 && badge(countOf(gaps, "gap"), "warn"),
    unread > 0 && badge(countOf(unread, "bad file"), "warn"),
  ].filter(Boolean);
  return found.length > 0 ? h("div", { class: "badges" }, ...found) : quiet("None reported");
}

function evidence({ evidence }: VesselSummary): Child {
  if (!evidence) return quiet("No record");
  const { state, problems } = evidence;
  return twoLines(badge(...EVIDENCE[state]), problems > 0 && countOf(problems, "problem"));
}

// If a vessel has catches, only they need review: their sightings and crossings need no verdicts.
function toReview({ catches, unreviewedCatches, detections, unreviewed }: VesselSummary): Child {
  if (catches > 0) return twoLines(unreviewedCatches.toLocaleString("en"), `of ${countOf(catches, "catch")}`);
  if (detections === 0) return quiet("Nothing yet");
  return twoLines(unreviewed.toLocaleString("en"), `of ${countOf(detections, "detection")}`);
}

/** The state of the assigned update. Undefined if there is none, or it is running. */
export function assignedUpdate({ updates }: VesselSummary): [text: string, tone: Tone] | undefined {
  if (!updates?.assigned || !updates.state || updates.state === "running") return undefined;
  const [words, tone] = UPDATE_STATES[updates.state] ?? [updates.state, "plain"];
  return [`Update ${updates.assigned.version} ${words}`, tone];
}

function version(vessel: VesselSummary): Child {
  const { running, cause } = vessel.updates ?? {};
  const runs = running
    ? twoLines(`Update ${running.version}`, running.model ?? undefined)
    : quiet("Own settings");
  const assigned = assignedUpdate(vessel);
  return h(
    "div",
    { class: "lines" },
    runs,
    assigned && h("span", { title: cause ?? undefined }, badge(...assigned)),
  );
}

export const STANDING: [heading: string, describe: (vessel: VesselSummary) => Child][] = [
  ["Last contact", contact],
  ["To review", toReview],
  ["Examined", coverage],
  ["Backlog", backlog],
  ["Faults", faults],
  ["Evidence", evidence],
  ["Runs", version],
];
