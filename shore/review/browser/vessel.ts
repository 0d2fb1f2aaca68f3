// A vessel's overview page: its state, timeline, map, catch totals and events.
import type { Span } from "../../../agent/protocol/time.ts";
import type { CatchTotal, Timeline, VesselDetail, VesselTrack } from "../api.ts";
import { countOf, sentenceCase, utc } from "../shared/wording.ts";
import { type Child, fill, h } from "./dom.ts";
import { askForExport } from "./export.ts";
import { filterForm } from "./filters.ts";
import { drawMap } from "./map.ts";
import { button, card, facts, failure, type View, vesselFrame } from "./parts.ts";
import { eventLink, filteredPath, type Scope, vesselPath } from "./places.ts";
import { periodOf, totalsTable, unmatchedCard } from "./record/totals.ts";
import { requestsTo } from "./requests.ts";
import { get, mayChange } from "./server.ts";
import { assignedUpdate, STANDING } from "./standing.ts";
import { stills } from "./stills.ts";
import { drawTimeline } from "./timeline.ts";

const OFFERED_FOOTAGE_MS = 60_000;

export async function vesselView(scope: Scope, signal: AbortSignal): Promise<View> {
  const [vessel, requests, unmatched] = await Promise.all([
    get<VesselDetail>(vesselPath(scope.vessel), signal),
    requestsTo(scope.vessel, signal),
    unmatchedCard(scope.vessel, signal),
  ]);
  const fetchFootage = button("Fetch footage", () => {
    const startMs = shownSpan(vessel, scope)?.startMs ?? Date.now();
    requests.askForFootage(vessel.cameras, { startMs, endMs: startMs + OFFERED_FOOTAGE_MS });
  });
  fetchFootage.disabled = vessel.cameras.length === 0;
  const asking = mayChange() ? [fetchFootage, button("Resync", requests.askForResync)] : [];
  return vesselFrame(
    vessel.name,
    "Overview",
    [...asking, button("Export", () => askForExport(scope))],
    h("div", { class: "card standing" }, facts(STANDING.map(([name, describe]) => [name, describe(vessel)]))),
    troubles(vessel),
    unmatched,
    requests.element,
    ...(await explorer(vessel, scope, signal)),
  );
}

/** The timeline, the map and the stills, which share one filter. */
async function explorer(vessel: VesselDetail, scope: Scope, viewSignal: AbortSignal): Promise<Child[]> {
  const [charts, catches, results] = [h("div", { class: "overview" }), h("div"), h("div")];
  const filters = filterForm(vessel, scope.filter, () => {
    history.replaceState(null, "", `#/${filteredPath(scope)}`);
    void draw();
  });
  const wholeSecond = (timeMs: number) => new Date(Math.floor(timeMs / 1000) * 1000).toISOString();
  const zoom = ({ startMs, endMs }: Span) =>
    filters.change({ since: wholeSecond(startMs), until: wholeSecond(endMs + 1000) });
  let drawing = new AbortController();
  viewSignal.addEventListener("abort", () => drawing.abort());

  async function draw(): Promise<void> {
    drawing.abort();
    drawing = new AbortController();
    const { signal } = drawing;
    results.ariaBusy = "true";
    const [cards, totals, list] = await Promise.all([
      overview(vessel, scope, zoom, signal).catch((error: unknown) => [failure(error, draw)]),
      catchTable(scope, signal).catch((error: unknown) => failure(error, draw)),
      stills(scope, signal).catch((error: unknown) => failure(error, draw)),
    ]);
    if (signal.aborted) return;
    fill(charts, ...cards);
    fill(catches, totals).hidden = !totals;
    fill(results, list).ariaBusy = null;
  }

  await draw();
  return [charts, catches, filters.element, results];
}

function shownSpan({ span }: VesselDetail, { filter }: Scope): Span | undefined {
  if (!span) return undefined;
  const startMs = Date.parse(filter.get("since") ?? "") || span.startMs;
  const endMs = Date.parse(filter.get("until") ?? "") || Math.max(span.endMs, span.startMs + 1000);
  return endMs > startMs ? { startMs, endMs } : undefined;
}

function troubles(vessel: VesselDetail): Child {
  const { status, evidenceProblems, updates } = vessel;
  const lines = [
    ...evidenceProblems.map((problem) => `Evidence, ${problem}`),
    updates?.cause && `${assignedUpdate(vessel)?.[0]}: ${updates.cause}`,
    updates?.otherRefusal && `An update was refused: ${updates.otherRefusal.cause}`,
    status?.reason,
    status?.link.problem,
    ...(status?.sources.map(({ root, problem }) => problem && `${root}: ${problem}`) ?? []),
    status?.lastProblem && `At ${utc(status.lastProblem.time)} UTC: ${status.lastProblem.text}`,
  ].flatMap((line) => (line ? [h("li", {}, sentenceCase(line))] : []));
  return lines.length > 0 && card("Problems", h("ul", { class: "troubles", tabindex: 0 }, ...lines));
}

async function overview(vessel: VesselDetail, scope: Scope, zoom: (span: Span) => void, signal: AbortSignal) {
  const span = shownSpan(vessel, scope);
  if (!span) return [];
  const filter = new URLSearchParams(scope.filter);
  filter.set("since", new Date(span.startMs).toISOString());
  filter.set("until", new Date(span.endMs).toISOString());
  if (periodOf(scope).size === 0) filter.set("whole", "true");
  const [timeline, track] = await Promise.all([
    get<Timeline>(filteredPath({ ...scope, filter }, "timeline"), signal),
    get<VesselTrack>(filteredPath({ ...scope, filter }, "track"), signal),
  ]);
  const cameras = filter.has("camera") ? filter.getAll("camera") : vessel.cameras;
  const dots = track.events.map((dot) => {
    return {
      ...dot,
      title: `${countOf(dot.count, "event")} from ${utc(dot.timeMs)}`,
      href: eventLink(scope, dot.id),
    };
  });
  const chart = await drawMap(
    { track: [...track.line, ...dots].sort((a, b) => a.timeMs - b.timeMs), dots },
    signal,
  );
  return [
    card("Timeline", drawTimeline(timeline, cameras, { span, scope, zoom })),
    chart && card("Track", chart),
  ];
}

async function catchTable(scope: Scope, signal: AbortSignal): Promise<Child> {
  const period = { ...scope, filter: periodOf(scope) };
  const review = h(
    "a",
    { class: "button primary", href: `#/${filteredPath(period, "catches")}` },
    "Review the catches",
  );
  return totalsTable(
    await get<CatchTotal[]>(filteredPath(period, "totals"), signal),
    h("div", { class: "actions" }, review),
  );
}
