import type { Span } from "../../../agent/protocol/time.ts";
import type { Timeline, Track, VesselDetail } from "../api.ts";
import { catchTable } from "./catches.ts";
import { type Child, fill, h } from "./dom.ts";
import { askForExport } from "./export.ts";
import { filterForm } from "./filters.ts";
import { button, card, facts, failure, type View } from "./parts.ts";
import { filteredPath, type Scope, vesselPath } from "./places.ts";
import { requestsTo } from "./requests.ts";
import { get } from "./server.ts";
import { STANDING } from "./standing.ts";
import { stills } from "./stills.ts";
import { drawTimeline } from "./timeline.ts";
import { drawTrack } from "./track.ts";
import { sentenceCase, utc } from "./wording.ts";

const OFFERED_FOOTAGE_MS = 60_000;

function shownSpan({ span }: VesselDetail, { filter }: Scope): Span | undefined {
  if (!span) return undefined;
  const startMs = Date.parse(filter.get("since") ?? "") || span.startMs;
  const endMs = Date.parse(filter.get("until") ?? "") || Math.max(span.endMs, span.startMs + 1000);
  return endMs > startMs ? { startMs, endMs } : undefined;
}

function troubles({ status, evidenceProblems }: VesselDetail): Child {
  const lines = [
    ...evidenceProblems.map((problem) => `Evidence, ${problem}`),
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
  const [timeline, track] = await Promise.all([
    get<Timeline>(filteredPath({ ...scope, filter }, "timeline"), signal),
    get<Track>(filteredPath({ ...scope, filter }, "track"), signal),
  ]);
  const cameras = filter.has("camera") ? filter.getAll("camera") : vessel.cameras;
  const chart = drawTrack(track, scope);
  return [
    card("Timeline", drawTimeline(timeline, cameras, { span, scope, zoom })),
    chart && card("Track", chart),
  ];
}

/** The timeline, the track and the stills, which follow the filter between them. */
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

export async function vesselView(scope: Scope, signal: AbortSignal): Promise<View> {
  const [vessel, requests] = await Promise.all([
    get<VesselDetail>(vesselPath(scope.vessel), signal),
    requestsTo(scope.vessel, signal),
  ]);
  const fetchFootage = button("Fetch footage", () => {
    const startMs = shownSpan(vessel, scope)?.startMs ?? Date.now();
    requests.askForFootage(vessel.cameras, { startMs, endMs: startMs + OFFERED_FOOTAGE_MS });
  });
  fetchFootage.disabled = vessel.cameras.length === 0;
  const actions = [
    fetchFootage,
    button("Resync", requests.askForResync),
    button("Export", () => askForExport(scope)),
  ];
  return {
    title: vessel.name,
    trail: [["Fleet", "#/"]],
    content: [
      h("div", { class: "head" }, h("h1", {}, vessel.name), h("div", { class: "actions" }, ...actions)),
      h(
        "div",
        { class: "card standing" },
        facts(STANDING.map(([name, describe]) => [name, describe(vessel)])),
      ),
      troubles(vessel),
      requests.element,
      ...(await explorer(vessel, scope, signal)),
    ],
  };
}
