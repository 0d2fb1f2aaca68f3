// The catch record as a grid of crops, for judging many at once.
import type { Named } from "../../../../agent/protocol/review/species.ts";
import type { Change } from "../../../record/judging.ts";
import type { CatchPage, CatchTotal, Picture, RankedCatch, ShownCatch } from "../../api.ts";
import { cropOf } from "../../shared/report.ts";
import { countOf, reasonOf, sentenceCase, speciesName, utc } from "../../shared/wording.ts";
import { type Child, fill, h, toDom } from "../dom.ts";
import { askForExport } from "../export.ts";
import { keyedButtons, listenForKeys } from "../keys.ts";
import {
  announce,
  badge,
  button,
  choice,
  field,
  notice,
  quiet,
  reload,
  type View,
  vesselFrame,
} from "../parts.ts";
import { filteredPath, type Scope, vesselPath } from "../places.ts";
import { get, mayChange } from "../server.ts";
import { askForDetails, complain, judgingButtons, perform, reviewBadge, undoLast } from "./actions.ts";
import { periodOf, totalsTable } from "./totals.ts";

interface Tile {
  line: ShownCatch;
  reason: string | undefined;
  element: HTMLElement;
  link: HTMLAnchorElement;
  check: HTMLInputElement;
}

/** Where a grid's catches come from, and what the view around it adds. */
interface Source {
  /** The catches that follow those that are shown. */
  next(shown: readonly ShownCatch[]): Promise<{ catches: RankedCatch[]; hasMore: boolean }>;
  heading(): string;
  onJudged?(): void;
}

/** The server's limit on the catches in one request. */
const MOST_CHOSEN = 240;

/** The catch that last had the focus, which gets it back on returning to the grid. */
let lastId: string | undefined;

export async function gridView(scope: Scope, signal: AbortSignal): Promise<View> {
  const { vessel } = scope;
  // Folded away at first, since a table that grows would move the crops from under the reviewer's eyes.
  const totalsCard = h("details");
  async function showTotals(): Promise<CatchTotal[]> {
    const totals = await loadTotals(scope, signal);
    const animals = totals.reduce((sum, one) => sum + one.count, 0);
    const summary = h("summary", {}, `${countOf(animals, "animal")} in the record`);
    fill(totalsCard, summary, totalsTable(totals)).hidden = animals === 0;
    return totals;
  }

  let total = 0;
  const source: Source = {
    async next(shown) {
      const filter = new URLSearchParams(scope.filter);
      if (shown.length > 0) filter.set("after", shown.at(-1)?.id ?? "");
      const page = await get<CatchPage>(filteredPath({ vessel, filter }, "catches"), signal);
      total = page.total ?? total;
      return page;
    },
    heading: () => `${total.toLocaleString("en")} shown`,
    onJudged: () => showTotals().catch(() => {}),
  };
  const [grid, totals] = await Promise.all([catchGrid(scope, source, signal), showTotals()]);
  const empty =
    scope.filter.size > 0
      ? notice("No catches match", "Widen the filter.")
      : notice(
          "No catches yet",
          "None has arrived from this vessel, which does not mean that there were none.",
        );
  const actions = [button("Export", () => askForExport({ vessel, filter: periodOf(scope) }, "catches"))];
  return vesselFrame(vessel, "Catches", actions, totalsCard, filters(scope, totals), grid ?? empty);
}

/** The crops, with the buttons and keys that judge them. Undefined if there are none. */
export async function catchGrid(scope: Scope, source: Source, signal: AbortSignal): Promise<Child> {
  const { vessel } = scope;
  const tiles: Tile[] = [];
  const [grid, tally] = [h("ul", { class: "stills crops" }), h("span", { class: "quiet", role: "status" })];
  grid.classList.toggle("all-rejected", scope.filter.get("review") === "rejected");
  const more = button("Show more", () => extend().catch((error) => announce(reasonOf(error), "bad")));
  let current = 0;

  function paint({ line, reason, element, link }: Tile): void {
    const { count, fate, time, unmatched } = line;
    element.className = `tile ${line.review}`;
    const [name, facts, state] = [h("p"), h("p", { class: "quiet" }), h("p", { class: "badges" })];
    fill(link, link.firstChild, name, facts, state, reason && h("p", { class: "reason" }, reason));
    fill(
      name,
      h("strong", {}, `${count > 1 ? `${count} × ` : ""}${sentenceCase(line.species ?? "unidentified")}`),
      quiet(line.faoCode ?? ""),
    );
    fill(
      facts,
      h(
        "span",
        { class: fate === "unknown" ? "problem" : "" },
        fate === "unknown" ? "Fate unknown" : sentenceCase(fate),
      ),
      h("time", {}, utc(time).slice(5)),
    );
    fill(state, line.review !== "unreviewed" && reviewBadge(line), unmatched && badge("Unmatched", "warn"));
  }

  function addTile({ reason, ...line }: RankedCatch): void {
    const index = tiles.length;
    const onfocus = () => {
      [current, lastId] = [index, line.id];
    };
    const link = h("a", { href: catchLink(scope, line.id), onfocus }, cropElement(vessel, line.picture));
    const check = h("input", {
      type: "checkbox",
      tabindex: -1,
      "aria-label": `Choose the catch at ${utc(line.time)}`,
      onchange: () => {
        onfocus();
        count();
      },
    });
    const tile = { line, reason, link, check, element: h("li", {}, link, mayChange() && check) };
    tiles.push(tile);
    paint(tile);
    grid.append(tile.element);
  }

  async function extend(): Promise<void> {
    more.disabled = true;
    const page = await source.next(tiles.map(({ line }) => line)).finally(() => {
      more.disabled = false;
    });
    for (const line of page.catches) addTile(line);
    more.hidden = !page.hasMore;
  }

  const checked = (): Tile[] => tiles.filter(({ check }) => check.checked);
  const chosen = (): Tile[] => (checked().length > 0 ? checked() : tiles.slice(current, current + 1));
  const idsOf = (some: Tile[]): string[] => some.map(({ line }) => line.id);
  function count(): void {
    fill(tally, checked().length > 0 && `${checked().length} chosen`);
  }
  function choose(some: Tile[], isChosen: boolean): void {
    for (const { check } of some) check.checked = isChosen;
    count();
  }
  function focus(index: number): void {
    tiles[Math.min(tiles.length - 1, Math.max(0, index))]?.link.focus();
  }
  const chooseUnreviewed = (among: Tile[]): void =>
    choose(among.filter(({ line }) => line.review === "unreviewed").slice(0, MOST_CHOSEN), true);

  // The focus moves on at once, so the next key applies to the next catch even while this one is being saved.
  async function apply(change: Change, isSettled: boolean): Promise<void> {
    const some = chosen();
    if (isSettled) {
      choose(some, false);
      const next = tiles.indexOf(some.at(-1) as Tile) + 1;
      const dialog = document.querySelector("dialog");
      if (dialog) dialog.addEventListener("close", () => focus(next));
      else focus(next);
    }
    const { catches } = await perform(vessel, "judge", { ids: idsOf(some), change });
    for (const [index, tile] of some.entries())
      paint(Object.assign(tile, { line: catches[index] ?? tile.line }));
    source.onJudged?.();
  }

  const buttons = keyedButtons();
  const { keys, keyed } = buttons;
  const [judging] = await Promise.all([
    mayChange() ? judgingButtons(vessel, buttons, apply, signal) : undefined,
    extend(),
  ]);
  if (tiles.length === 0) return undefined;

  const regroup = (action: string, body: object) => perform(vessel, action, body).then(reload, complain);
  const alike = keyed("Look-alikes", "o", () =>
    location.assign(lookAlikesLink(vessel, (tiles[current] as Tile).line.id)),
  );
  const tools = judging && [
    ...judging.verdicts,
    ...judging.fates,
    keyed("Details", "e", () => askForDetails((chosen()[0] as Tile).line, (change) => apply(change, false))),
    keyed("Merge", "m", () => regroup("merge", { ids: idsOf(chosen()) })),
    keyed("Split", "/", () => regroup("split", { id: idsOf(chosen())[0] })),
    keyed("Undo", "u", () => undoLast(vessel)),
    keyed("Choose all", "a", () => (checked().length > 0 ? choose(tiles, false) : chooseUnreviewed(tiles))),
    keyed("Choose to here", "h", () => chooseUnreviewed(tiles.slice(0, current + 1))),
  ];
  const actions = h("div", { class: "actions" }, ...(tools ?? []), alike);
  const toolbar = h("div", { class: "toolbar card" }, actions, judging?.named, tally);
  const columns = (): number => getComputedStyle(grid).gridTemplateColumns.split(" ").length;
  listenForKeys(
    Object.assign(keys, {
      arrowleft: () => focus(current - 1),
      arrowright: () => focus(current + 1),
      arrowup: () => focus(current - columns()),
      arrowdown: () => focus(current + columns()),
      " ": () => choose(tiles.slice(current, current + 1), !tiles[current]?.check.checked),
      escape: () => choose(tiles, false),
    }),
    signal,
  );
  const nearing = new IntersectionObserver(([seen]) => seen?.isIntersecting && more.click(), {
    rootMargin: "400px",
  });
  nearing.observe(more);
  signal.addEventListener("abort", () => nearing.disconnect());
  (tiles.find(({ line }) => line.id === lastId) ?? tiles[0])?.link.toggleAttribute("autofocus", true);

  const head = h(
    "div",
    { class: "head" },
    h("h2", {}, source.heading()),
    quiet("Arrows move, Space chooses several, and Enter plays one."),
  );
  return h("section", { class: "results" }, toolbar, head, grid, more);
}

export function pictureUrl(vessel: string, id: string): string {
  return `api/${vesselPath(vessel, "catches", id, "picture")}`;
}

export function catchLink(scope: Scope, id: string): string {
  return `#/${filteredPath(scope, "catches", id)}`;
}

export function lookAlikesLink(vessel: string, id: string): string {
  return gridLink(vessel, { rank: "look-alikes", of: id });
}

export function gridLink(vessel: string, filter: Record<string, string>): string {
  const given = Object.entries(filter).filter(([, value]) => value);
  return `#/${filteredPath({ vessel, filter: new URLSearchParams(given) }, "catches")}`;
}

/** How the filter names a species. */
export function speciesFilter({ species, faoCode }: Named): string {
  return faoCode ?? species ?? "unidentified";
}

export function cropElement(vessel: string, picture: Picture): Element {
  const crop = toDom(cropOf(picture, pictureUrl(vessel, picture.id)));
  crop
    .querySelector("image")
    ?.addEventListener("error", () =>
      crop.replaceWith(h("div", { class: "crop blank" }, "No picture is here")),
    );
  return crop;
}

export function loadTotals(scope: Scope, signal: AbortSignal): Promise<CatchTotal[]> {
  return get(filteredPath({ ...scope, filter: periodOf(scope) }, "totals"), signal);
}

/** `without` names the controls that have no meaning for the view. */
export function filters(
  { vessel, filter }: Scope,
  totals: CatchTotal[],
  without: string[] = [],
): HTMLElement {
  const species = new Map(totals.map((one) => [speciesFilter(one), sentenceCase(speciesName(one))]));
  const fates = ["retained", "discarded", "released", "unknown"].map(
    (fate) => [fate, sentenceCase(fate)] as const,
  );
  const controls: [string, string, (readonly [string, string])[]][] = [
    [
      "Review",
      "review",
      [
        ["", "All"],
        ["unreviewed", "Not reviewed"],
        ["reviewed", "Reviewed"],
        ["rejected", "Rejected"],
        ["unmatched", "No longer matched"],
      ],
    ],
    ["Species", "species", [["", "All"], ...species]],
    ["Fate", "fate", [["", "All"], ...fates]],
    [
      "Order",
      "order",
      [
        ["", "Doubtful first"],
        ["time", "By time"],
      ],
    ],
  ];
  const change = (values: Record<string, string>): void =>
    location.assign(gridLink(vessel, { ...Object.fromEntries(filter), ...values }));
  const fields = controls
    .filter(([, name]) => !without.includes(name))
    .map(([label, name, options]) => {
      const control = Object.assign(choice(name, options), { value: filter.get(name) ?? "" });
      control.addEventListener("change", () => change({ [name]: control.value }));
      return field(label, control);
    });
  const bounds = ["since", "until"].map((name) => filter.get(name)).map((time) => (time ? utc(time) : "…"));
  const period =
    (filter.has("since") || filter.has("until")) &&
    button(`${bounds.join(" to ")} ✕`, () => change({ since: "", until: "" }));
  return h("div", { class: "filters", role: "search" }, ...fields, period);
}
