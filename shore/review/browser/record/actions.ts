// The actions that a reviewer takes on catches, shared by the grid and a catch's own page.
import type { ListedSpecies } from "../../../../agent/protocol/review/species.ts";
import type { Change } from "../../../record/judging.ts";
import type { Acted, CatchTotal, ShownCatch } from "../../api.ts";
import { reasonOf, sentenceCase, speciesName, utc } from "../../shared/wording.ts";
import { type Child, fill, h } from "../dom.ts";
import type { keyedButtons } from "../keys.ts";
import { announce, ask, badge, button, choice, field, quiet, reload, type Tone } from "../parts.ts";
import { vesselPath } from "../places.ts";
import { get, Refusal, send } from "../server.ts";
import type { Player } from "../viewing/player.ts";

const QUICK_KEYS = 9;
const MOST_MATCHES = 7;
const FATE_KEYS = { retained: "r", discarded: "d", released: "l", unknown: "k" } as const;
const CONDITIONS = ["alive", "healthy", "injured", "dying", "dead"];
const TONES: Record<ShownCatch["review"], Tone> = {
  unreviewed: "plain",
  confirmed: "good",
  corrected: "good",
  added: "good",
  rejected: "bad",
};

/** The undo stack, latest last. `place` is the address at which the action was taken. */
const done: { vessel: string; entries: string[]; place: string }[] = [];
let turn: Promise<unknown> = Promise.resolve();
let listed: Promise<ListedSpecies[]> | undefined;

export function reviewBadge({ review }: ShownCatch): HTMLElement {
  return badge(sentenceCase(review), TONES[review]);
}

export function complain(error: unknown): void {
  announce(`That was not saved. ${reasonOf(error)}`, "bad");
}

/** Queues requests, so that they take effect in the order of the key presses, however fast those come. */
function inTurn<T>(work: () => Promise<T>): Promise<T> {
  const result = turn.then(work);
  turn = result.catch(() => {});
  return result;
}

export function perform(vessel: string, action: string, body: object): Promise<Acted> {
  const place = location.hash;
  return inTurn(async () => {
    const acted = await send<Acted>("POST", vesselPath(vessel, action), body);
    if (action !== "undo") done.push({ vessel, entries: acted.entries, place });
    return acted;
  });
}

/** Undoes the last action on this vessel and goes to its page. With no such action, undoes `otherwise`. */
export function undoLast(vessel: string, otherwise?: string): Promise<void> {
  return inTurn(async () => {
    const last = done.at(-1)?.vessel === vessel ? done.pop() : undefined;
    const entries = last?.entries ?? (otherwise ? [otherwise] : undefined);
    if (!entries) return announce("There is nothing to undo.");
    await send("POST", vesselPath(vessel, "undo"), { entries }).catch((error: unknown) => {
      // Unless the server has refused it for good, the next try must undo the same action.
      if (last && !(error instanceof Refusal && error.status >= 400 && error.status < 500)) done.push(last);
      throw error;
    });
    announce("Undone");
    if (last && last.place !== location.hash) location.assign(last.place);
    else reload();
  }).catch(complain);
}

function allSpecies(): Promise<ListedSpecies[]> {
  listed ??= get<ListedSpecies[]>("species").catch((error: unknown) => {
    listed = undefined;
    throw error;
  });
  return listed;
}

/**
 * The species on the number keys. Each keeps its key between visits, until a tenth species replaces the least
 * recently used.
 */
class QuickSpecies {
  private readonly key: string;

  constructor(private readonly vessel: string) {
    this.key = `deckwatch-species ${vessel}`;
  }

  get stored(): { code: string; usedMs: number }[] {
    return JSON.parse(localStorage.getItem(this.key) ?? "[]");
  }

  /** On first use, fills the keys with the vessel's commonest species. */
  async seed(signal: AbortSignal): Promise<void> {
    if (this.stored.length > 0) return;
    const totals = await get<CatchTotal[]>(vesselPath(this.vessel, "totals"), signal);
    const codes = new Set(totals.sort((a, b) => b.count - a.count).flatMap(({ faoCode }) => faoCode ?? []));
    for (const code of [...codes].slice(0, QUICK_KEYS)) this.use(code);
  }

  use(code: string): void {
    const { stored } = this;
    const stalest = stored.indexOf(
      stored.toSorted((a, b) => a.usedMs - b.usedMs)[0] as (typeof stored)[number],
    );
    const own = stored.findIndex((one) => one.code === code);
    stored[own >= 0 ? own : stored.length < QUICK_KEYS ? stored.length : stalest] = {
      code,
      usedMs: Date.now(),
    };
    localStorage.setItem(this.key, JSON.stringify(stored));
  }
}

/**
 * A field that finds a species by any part of its code or names. Its value is the highlighted match, else the
 * typed text, or null if the field is empty.
 */
function speciesField(all: readonly ListedSpecies[]) {
  const input = h("input", {
    autocomplete: "off",
    autocapitalize: "none",
    autofocus: true,
    placeholder: "Unidentified",
    maxlength: 100,
  });
  const list = h("ul", { class: "matches", role: "listbox" });
  let [matches, marked] = [[] as ListedSpecies[], 0];
  const paint = (): void => {
    const item = (one: ListedSpecies, index: number) => {
      const onclick = () => {
        marked = index;
        input.form?.requestSubmit();
      };
      return h(
        "li",
        { role: "option", "aria-selected": String(index === marked), onclick },
        sentenceCase(one.name),
        quiet(one.code),
      );
    };
    fill(list, ...matches.map(item));
  };
  input.addEventListener("input", () => {
    const typed = input.value.trim().toLowerCase();
    const rankOf = ({ code, name, aliases }: ListedSpecies): number => {
      const names = [code, name, ...aliases].map((text) => text.toLowerCase());
      return [
        (text: string) => text === typed,
        (text: string) => text.startsWith(typed),
        (text: string) => text.includes(typed),
      ].findIndex((fits) => names.some(fits));
    };
    const ranked = all
      .map((one) => ({ one, rank: typed ? rankOf(one) : -1 }))
      .filter(({ rank }) => rank >= 0);
    [matches, marked] = [
      ranked
        .sort((a, b) => a.rank - b.rank)
        .slice(0, MOST_MATCHES)
        .map(({ one }) => one),
      0,
    ];
    // These words mean that the species is unknown, and are not the start of a search.
    if (/^(fish|unknown|unidentified)$/.test(typed)) matches = [];
    paint();
  });
  input.addEventListener("keydown", (event) => {
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!by) return;
    event.preventDefault();
    marked = Math.min(matches.length - 1, Math.max(0, marked + by));
    paint();
  });
  return {
    content: [field("Species", input), list],
    value: (): string | null => matches[marked]?.code ?? (input.value.trim() || null),
  };
}

function fateChoice(fate: string): HTMLSelectElement {
  return Object.assign(
    choice(
      "fate",
      Object.keys(FATE_KEYS).map((one) => [one, sentenceCase(one)]),
    ),
    { value: fate },
  );
}

/** Adds a catch at the moment that the player shows. */
export async function askToAdd(
  vessel: string,
  playing: Player,
  onAdded: (added: ShownCatch) => void,
): Promise<void> {
  if (!playing.main().video)
    return announce("A catch is added at a moment of the video, and none is here.", "bad");
  playing.pause();
  const at = { camera: playing.main().angle.camera, time: new Date(playing.nowMs()).toISOString() };
  const [species, fate] = [speciesField(await allSpecies()), fateChoice("retained")];
  const where = h("p", { class: "quiet" }, `On ${at.camera}, at ${utc(at.time)} UTC.`);
  ask("Add a catch", "Add", [where, ...species.content, field("Fate", fate)], async () => {
    const [added] = (
      await perform(vessel, "add", { ...at, change: { species: species.value(), fate: fate.value } })
    ).catches;
    if (!added) return;
    if (added.faoCode) new QuickSpecies(vessel).use(added.faoCode);
    announce(`Added ${speciesName(added)}`);
    onAdded(added);
  });
}

export function askForDetails(line: ShownCatch, save: (change: Change) => Promise<unknown>): void {
  const count = h("input", {
    type: "number",
    min: 1,
    max: 100_000,
    required: true,
    value: line.count,
    autofocus: true,
  });
  const length = h("input", {
    type: "number",
    min: 0.1,
    max: 2000,
    step: 0.1,
    value: line.lengthCm ?? undefined,
  });
  const condition = choice("condition", [
    ["", "Not known"],
    ...CONDITIONS.map((one) => [one, sentenceCase(one)] as const),
  ]);
  condition.value = line.condition ?? "";
  const comment = h("input", { maxlength: 2000, value: line.comment ?? undefined });
  const fields = [
    field("Count", count),
    field("Length (cm)", length),
    field("Condition", condition),
    field("Comment", comment),
  ];
  const valuesOf = (): Change => ({
    count: count.valueAsNumber,
    lengthCm: length.value ? length.valueAsNumber : null,
    condition: (condition.value || null) as Change["condition"],
    comment: comment.value.trim() || null,
  });
  // Only changed fields are sent, since the change may go to several catches with details of their own.
  const before = new Map(Object.entries(valuesOf()));
  ask("Details", "Save", fields, async () => {
    const changed = Object.entries(valuesOf()).filter(([name, value]) => value !== before.get(name));
    if (changed.length > 0) await save(Object.fromEntries(changed));
  });
  count.select();
}

/**
 * The buttons and keys that judge. `apply` is told whether the change finishes the catch, so that the view
 * moves on. A fate does not, so that a species can be given after it.
 */
export async function judgingButtons(
  vessel: string,
  { keys, keyed }: ReturnType<typeof keyedButtons>,
  apply: (change: Change, isSettled: boolean) => Promise<unknown>,
  signal: AbortSignal,
) {
  const quick = new QuickSpecies(vessel);
  const [all] = await Promise.all([allSpecies(), quick.seed(signal)]);
  const now =
    (change: Change, isSettled = true) =>
    () =>
      apply(change, isSettled).catch(complain);
  const named = h("div", { class: "quick" });
  async function name(species: string | null): Promise<void> {
    if (all.some(({ code }) => code === species)) quick.use(species as string);
    paintQuick();
    await apply({ species }, true);
  }
  function paintQuick(): void {
    const buttons = quick.stored.map(({ code }, index) => {
      const made = button(
        sentenceCase(all.find((one) => one.code === code)?.name ?? code),
        () => name(code).catch(complain),
        String(index + 1),
      );
      keys[index + 1] = () => made.click();
      return made;
    });
    fill(named, ...buttons);
  }
  paintQuick();
  const search = (): void => {
    const species = speciesField(all);
    ask("Species", "Save", species.content, () => name(species.value()));
  };
  const verdicts: Child[] = [
    Object.assign(keyed("Confirm", "c", now({})), { className: "primary" }),
    keyed("Reject", "x", now({ state: "rejected" })),
    keyed("Species", "s", search),
  ];
  const fates = Object.entries(FATE_KEYS).map(([fate, key]) => {
    const made = keyed(sentenceCase(fate), key, now({ fate: fate as Change["fate"] }, false));
    made.dataset.fate = fate;
    return made;
  });
  return { verdicts, fates, named };
}
