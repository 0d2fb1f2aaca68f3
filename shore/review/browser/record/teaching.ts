// Shows a vessel's examples by species, and the grid of catches ranked by visual similarity.
import { EXAMPLES } from "../../../../agent/protocol/review/teaching.ts";
import type { CatchTotal, Comparing, CropFailure, ExampleSet, Neighbours, Ranking } from "../../api.ts";
import { countOf, sentenceCase, speciesName } from "../../shared/wording.ts";
import { type Child, fill, h } from "../dom.ts";
import { keyedButtons, listenForKeys } from "../keys.ts";
import { badge, meter, notice, quiet, reload, type View, vesselFrame } from "../parts.ts";
import { filteredPath, type Scope, vesselPath } from "../places.ts";
import { get, poll } from "../server.ts";
import { catchGrid, cropElement, filters, gridLink, loadTotals, speciesFilter } from "./grid.ts";

const PAGE_CATCHES = 60;
const POLL_MS = 2000;
const REJECTED = "Rejected as no fish";
const CROP_FAILURES: Record<CropFailure, string> = {
  absent: "whose picture has not arrived",
  unreadable: "whose picture cannot be read",
  unboxed: "without a box",
};

/** The ranking last shown. Judging would reorder it, so a catch's own page steps through this cached copy. */
let last: { address: string; ids: string[] } | undefined;

export async function examplesView(vessel: string, signal: AbortSignal): Promise<View> {
  const sets = await get<ExampleSet[]>(vesselPath(vessel, "examples"), signal);
  const href = gridLink(vessel, { rank: "suggestions" });
  const head = h(
    "div",
    { class: "head" },
    h("h2", {}, "Examples"),
    h("a", { class: "button primary", href }, "Suggest what to review"),
  );
  const meaning = quiet(
    `A model is taught from the reviewed catches whose pictures are here. It needs ${EXAMPLES.least} of a species to name it, and about ${EXAMPLES.enough} to do well. Open a species to check its examples.`,
  );
  const content =
    sets.length > 0
      ? h("ul", { class: "examples" }, ...sets.map((set) => exampleCard(vessel, set)))
      : notice("No examples yet", "Each catch that is confirmed, named or rejected becomes one.");
  return vesselFrame(vessel, "Teaching", [], head, meaning, content);
}

export async function rankedView(scope: Scope, signal: AbortSignal): Promise<View> {
  const [ranking, totals] = await Promise.all([
    get<Ranking>(filteredPath(scope, "ranking"), signal),
    loadTotals(scope, signal),
  ]);
  const { catches, considered, total } = ranking;
  last = { address: filteredPath(scope), ids: catches.map(({ id }) => id) };
  const { title, order, reach, without } = wordingOf(scope, totals);
  const grid = await catchGrid(
    scope,
    {
      next: async ({ length }) => ({
        catches: catches.slice(length, length + PAGE_CATCHES),
        hasMore: catches.length > length + PAGE_CATCHES,
      }),
      heading: () => `${countOf(catches.length, "catch")}, ${order}`,
    },
    signal,
  );
  const { keys, keyed } = keyedButtons();
  const again = keyed("Rank again", "n", reload);
  listenForKeys(keys, signal);
  const bound =
    total !== null &&
    quiet(
      `Only the ${considered.toLocaleString("en")} ${reach} of ${countOf(total, "catch")} are looked at.`,
    );
  return vesselFrame(
    scope.vessel,
    scope.filter.has("of") ? "Catches" : "Teaching",
    [],
    h("div", { class: "head" }, h("h2", {}, title, " ", bound), again),
    filters(scope, totals, without),
    progressOf(scope, ranking, again, signal),
    grid ?? nothingRanked(scope, ranking),
  );
}

/** Undefined where the order is not a ranking. */
export function rankedNeighbours(scope: Scope, id: string): Neighbours | undefined {
  if (!scope.filter.has("rank")) return undefined;
  const ids = last?.address === filteredPath(scope) && last.ids.includes(id) ? last.ids : [id];
  return { previous: ids[ids.indexOf(id) - 1] ?? null, next: ids[ids.indexOf(id) + 1] ?? null };
}

function sufficiency(count: number): HTMLElement {
  if (count < EXAMPLES.least) return badge(`Too few: needs ${EXAMPLES.least - count} more`, "bad");
  return count < EXAMPLES.enough
    ? badge(`Few: add ${EXAMPLES.enough - count} more`, "warn")
    : badge("Enough", "good");
}

function exampleCard(vessel: string, set: ExampleSet): HTMLElement {
  const { isRejected, species, count, pictures } = set;
  const filter: Record<string, string> = isRejected
    ? { review: "rejected" }
    : { species: speciesFilter(set) };
  const link = h(
    "a",
    { class: "card", href: gridLink(vessel, { rank: "examples", ...filter }) },
    h("h3", {}, isRejected ? REJECTED : sentenceCase(speciesName(set))),
    h("div", { class: "head" }, quiet(countOf(count, "example")), species !== null && sufficiency(count)),
    h("div", { class: "strip" }, ...pictures.map((picture) => cropElement(vessel, picture))),
  );
  return h("li", {}, link);
}

/** The wording of each ranking's view. `reach` says which catches were considered, if not all were. */
function wordingOf({ filter }: Scope, totals: CatchTotal[]) {
  if (filter.get("rank") === "look-alikes")
    return { title: "Look-alikes", order: "nearest first", reach: "nearest in time", without: ["order"] };
  if (filter.get("rank") === "suggestions")
    return {
      title: "Suggestions",
      order: "most instructive first",
      reach: "latest",
      without: ["order", "review"],
    };
  const named = totals.find((one) => speciesFilter(one) === filter.get("species"));
  const title =
    filter.get("review") === "rejected" ? REJECTED : `Examples${named ? `: ${speciesName(named)}` : ""}`;
  return { title, order: "odd ones first", reach: "latest", without: ["order", "review", "fate"] };
}

function leftOutOf({ leftOut }: Comparing): string {
  const causes = Object.entries(CROP_FAILURES).flatMap(([failure, cause]) => {
    const count = leftOut[failure as CropFailure];
    return count > 0 ? `${countOf(count, "catch")} ${cause}` : [];
  });
  return causes.length > 0 ? `Not compared: ${causes.join(", ")}.` : "";
}

/**
 * Shows the embeddings' progress until they are done. The grid is not reordered until the reviewer asks,
 * since a key that is meant for one crop must not land on another.
 */
function progressOf(
  scope: Scope,
  { catches, comparing: first }: Ranking,
  again: HTMLElement,
  signal: AbortSignal,
) {
  const element = h("div", { class: "comparing", role: "status" });
  const isBare = catches.every(({ id }) => id === scope.filter.get("of"));
  const done = new AbortController();
  function show(comparing: Comparing): void {
    const { ready, pending, problem } = comparing;
    const [isWorking, fresh] = [pending > 0 && problem === null, ready - first.ready];
    if (!isWorking) done.abort();
    if (pending === 0 && fresh > 0 && isBare && !document.querySelector("dialog")) reload();
    fill(
      element,
      problem !== null && h("span", { class: "problem" }, `The pictures cannot be compared. ${problem}`),
      isWorking && meter(ready / (ready + pending)),
      isWorking && h("span", {}, `Comparing pictures: ${pending.toLocaleString("en")} to go.`),
      fresh > 0 && h("span", {}, `Rank again to take in ${countOf(fresh, "more picture")}.`),
      leftOutOf(comparing) && quiet(leftOutOf(comparing)),
    );
    again.classList.toggle("primary", fresh > 0 && !isWorking);
  }
  show(first);
  poll(POLL_MS, AbortSignal.any([signal, done.signal]), async () =>
    show(await get<Comparing>(filteredPath(scope, "ranking", "comparing"), signal)),
  );
  return element;
}

function nothingRanked({ filter }: Scope, { considered }: Ranking): Child {
  if (filter.has("of"))
    return notice(
      "No look-alikes yet",
      "They show once the chosen catch has been compared. It needs a picture and a box.",
    );
  return considered === 0
    ? notice(
        "No catches match",
        "Suggestions are catches that are not reviewed, and examples are those that are.",
      )
    : notice("No suggestions yet", "They show once the catches' pictures have been compared.");
}
