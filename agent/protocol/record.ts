// The catch record: one line for each animal, however many cameras saw it, as reviewers left it. The box and
// shore both build it with this code.
import { type Event, FATES, type Fate, type Position } from "./event.ts";
import type { Condition, Found, Judgement, Mark } from "./review/entries.ts";
import { momentOf, type Place, placedMs } from "./review/marks.ts";
import { FAO_CODE, type Named, type SpeciesList, speciesKey, usualSpecies } from "./review/species.ts";
import { isoTime } from "./time.ts";
import type { Box } from "./tracks.ts";
import type { Verdict, VerdictChoice } from "./verdict.ts";

/** One camera's event of kind `catch`. */
type CatchView = Event & { vessel?: string };

/** What reviewers have decided, and where each mark lies by the present clock and analysis. */
export interface Review {
  /** The judgements that have not been undone. Of two about one thing, the later in this list counts. */
  judgements: readonly Judgement[];
  /** Keyed by the mark's id. */
  places: ReadonlyMap<string, Place>;
  species: SpeciesList;
}

export interface CatchLine<View extends CatchView = CatchView> extends Named {
  /** The id of the line's first view, or of its mark if it has no view. */
  id: string;
  vessel?: string;
  camera: string | null;
  time: string;
  fate: Fate;
  count: number;
  lengthCm: number | null;
  condition: Condition | null;
  comment: string | null;
  review: "unreviewed" | "confirmed" | "corrected" | "added" | "rejected";
  reviewedBy: string | null;
  reviewedAt: string | null;
  /** The species and fate that the model gave. Null for a catch that a reviewer added. */
  found: Found | null;
  /** The catch was judged, but the latest analysis finds no catch there. */
  unmatched: boolean;
  /** Why its fate is unknown, or another doubt. */
  note: string | null;
  discardTime: string | null;
  position: Position | null;
  zones: string[];
  still: View["still"] | null;
  clip: View["clip"] | null;
  /** The box that a reviewer drew, through the clip. */
  drawn: {
    camera: string | null;
    width: number;
    height: number;
    points: { time: string; box: Box }[];
  } | null;
  /** Views with a known fate come first, and then those with the higher score. */
  views: Pick<View, "id" | "camera" | "time" | "fate" | "score" | "still" | "clip">[];
}

/** One animal's views, and the marks and judgements that are about it. */
export interface Animal<View extends CatchView = CatchView> {
  views: View[];
  marks: Mark[];
  /** Only the last judgement counts. */
  judgements: Judgement[];
}

/** What `catches` and the exports select lines by. Rejected lines need `verdict: "rejected"`. */
export interface CatchFilter {
  sinceMs?: number;
  untilMs?: number;
  camera?: string;
  /** A species' name or code. */
  label?: string;
  verdict?: VerdictChoice;
}

/** The record, as shore hands it to the exports. */
export interface ExportedRecord {
  filter: CatchFilter;
  /** In time order. The filter has yet to be applied. */
  lines(): AsyncIterable<CatchLine>;
  periodsOf(line: CatchLine): Promise<{ trip: string | null; haul: string | null }>;
  /** The trips that hold these lines, in the Pacific Community's longline format. */
  longline(lines: readonly CatchLine[]): Promise<object[]>;
}

export type FateCounts = Record<Fate, number>;

export interface CatchTotal extends Named {
  fate: Fate;
  count: number;
}

/** Views this close in time may be one catch: cameras' clocks differ, and so do their counting lines. */
export const SAME_MOMENT_MS = 3000;
/** A catch that has no view takes its position from a view this near in time. */
export const SAME_PLACE_MS = 120_000;
const LONGEST_NAME = 200;
export const DRIFTED = "a corrected clock has moved its views apart";
const UNMATCHED = "the latest analysis has no catch here";
const NO_REVIEW: Review = { judgements: [], places: new Map(), species: usualSpecies };

/** The record's lines for the catches among `events`, in time order. Rejected lines are left out. */
export function catchRecord<View extends CatchView>(
  events: Iterable<View>,
  review = NO_REVIEW,
): CatchLine<View>[] {
  return linesOf(events, review)
    .map(({ line }) => line)
    .filter((line) => line.review !== "rejected");
}

/** As `catchRecord`, with the rejected ones too, and with what each line was made from. */
export function linesOf<View extends CatchView>(
  events: Iterable<View>,
  review: Review,
): { line: CatchLine<View>; animal: Animal<View> }[] {
  const views = [...events]
    .filter(({ kind }) => kind === "catch")
    .sort((a, b) => momentOf(a) - momentOf(b) || (a.id < b.id ? -1 : 1));
  return animalsOf(views, review)
    .map((animal) => ({ animal, line: lineOf(animal, review, views) }))
    .sort(({ line: a }, { line: b }) => (a.time + a.id < b.time + b.id ? -1 : 1));
}

function animalsOf<View extends CatchView>(views: readonly View[], review: Review): Animal<View>[] {
  const rank = new Map(review.judgements.map((judgement, index) => [judgement, index]));
  const animalOf = new Map<View | Judgement, Animal<View>>();
  const join = (a: Animal<View>, b: Animal<View>, { prefersNamed = false } = {}): void => {
    if (a === b) return;
    const judgements = [...a.judgements, ...b.judgements].sort(
      (x, y) =>
        (prefersNamed ? Number(x.species !== null) - Number(y.species !== null) : 0) ||
        Number(rank.get(x)) - Number(rank.get(y)),
    );
    const joined = { views: [...a.views, ...b.views], marks: [...a.marks, ...b.marks], judgements };
    for (const member of [...joined.views, ...judgements]) animalOf.set(member, joined);
  };
  const of = (member: View | Judgement) => animalOf.get(member) as Animal<View>;

  const viewById = new Map(views.map((view) => [view.id, view]));
  for (const view of views) animalOf.set(view, { views: [view], marks: [], judgements: [] });
  for (const { mark, judgement } of latestByMark(review).filter(({ mark }) => mark.kind === "catch")) {
    if (!animalOf.has(judgement)) animalOf.set(judgement, { views: [], marks: [], judgements: [judgement] });
    of(judgement).marks.push(mark);
    const view = viewById.get(review.places.get(mark.id)?.eventId ?? "");
    if (view) join(of(judgement), of(view));
  }
  // A catch that the model missed on one camera may have been found on another, so its marks are paired too.
  const unseen = [...new Set(animalOf.values())].flatMap(({ views, marks, judgements }) => {
    const judgement = judgements.at(-1);
    if (views.length > 0 || !judgement || judgement.isApart) return [];
    return marks.map((mark) => ({ member: judgement, timeMs: placedMs(mark, review.places) }));
  });
  const moments = [...views.map((view) => ({ member: view, timeMs: momentOf(view) })), ...unseen];
  for (const [a, b] of nearPairs<View | Judgement>(moments.sort((x, y) => x.timeMs - y.timeMs)))
    if (mayBeOne(of(a), of(b), review.species)) join(of(a), of(b), { prefersNamed: true });
  return [...new Set(animalOf.values())];
}

/** A mark goes with the last judgement that names it, which is how catches are merged and split. */
function latestByMark({ judgements }: Review): { mark: Mark; judgement: Judgement }[] {
  const all = judgements.flatMap((judgement) => judgement.marks.map((mark) => ({ mark, judgement })));
  const latest = new Map(all.map((one) => [one.mark.id, one]));
  return all.filter((one) => latest.get(one.mark.id) === one);
}

/** Pairs moments that are close in time, nearest first, so that quick catches are not mismatched. */
function nearPairs<T>(moments: readonly { member: T; timeMs: number }[]): [T, T][] {
  const pairs: { pair: [T, T]; apartMs: number }[] = [];
  for (const [index, { member, timeMs }] of moments.entries()) {
    for (let next = index + 1; next < moments.length; next++) {
      const later = moments[next] as (typeof moments)[number];
      if (later.timeMs - timeMs > SAME_MOMENT_MS) break;
      pairs.push({ pair: [member, later.member], apartMs: later.timeMs - timeMs });
    }
  }
  return pairs.sort((a, b) => a.apartMs - b.apartMs).map(({ pair }) => pair);
}

function mayBeOne(a: Animal, b: Animal, list: SpeciesList): boolean {
  const agree = (one: string | undefined, other: typeof one): boolean => !one || !other || one === other;
  const [ours, theirs] = [a.judgements.at(-1), b.judgements.at(-1)];
  if (ours?.state === "rejected" || theirs?.state === "rejected") return false;
  if (
    ours &&
    theirs &&
    ((ours.isApart && theirs.isApart) || ours.fate !== theirs.fate || ours.count !== theirs.count)
  )
    return false;
  const camerasOf = ({ views, marks }: Animal) =>
    (views.length > 0 ? views : marks).map(({ camera }) => camera);
  return (
    agree(speciesKey(ours ?? foundIn(a.views, list)), speciesKey(theirs ?? foundIn(b.views, list))) &&
    !camerasOf(a).some((camera) => camerasOf(b).includes(camera)) &&
    a.views.every((one) =>
      b.views.every((other) => one.vessel === other.vessel && agree(one.rail, other.rail)),
    )
  );
}

/** The species that the model gave an event, by the list's name for it. */
export function speciesIn({ species, label, faoCode }: Event, list: SpeciesList): Named {
  const name = (species?.label ?? label).slice(0, LONGEST_NAME);
  return list.nameOf({
    species: name,
    faoCode: faoCode !== undefined && FAO_CODE.test(faoCode) ? faoCode : null,
  });
}

function fateOf({ fate }: CatchView): Fate {
  return fate ?? "unknown";
}

/** What the views say together. Where they disagree on the fate, it is unknown. */
export function foundIn(views: readonly CatchView[], list: SpeciesList): Found {
  const [fate = "unknown", other] = new Set(views.map(fateOf).filter((one) => one !== "unknown"));
  const named = views.map((view) => speciesIn(view, list)).find(({ species }) => species !== null);
  return { species: null, faoCode: null, ...named, fate: other ? "unknown" : fate };
}

function lineOf<View extends CatchView>(
  animal: Animal<View>,
  review: Review,
  all: readonly View[],
): CatchLine<View> {
  const views = animal.views.toSorted(
    (a, b) =>
      Number(fateOf(a) === "unknown") - Number(fateOf(b) === "unknown") ||
      (b.score ?? 0) - (a.score ?? 0) ||
      (a.id < b.id ? -1 : 1),
  );
  const [first] = views;
  const judged = animal.judgements.at(-1);
  const found = judged ? judged.found : foundIn(views, review.species);
  const said = judged ?? (found as Found);
  const unmatched = !first && animal.marks.some(({ event }) => event);
  return {
    ...(first ? whereSeen(first) : whereMarked(animal.marks[0] as Mark, review, all)),
    fate: said.fate,
    ...review.species.nameOf({ species: said.species, faoCode: said.faoCode }),
    count: judged?.count ?? 1,
    lengthCm: judged?.lengthCm ?? null,
    condition: judged?.condition ?? null,
    comment: judged?.comment ?? null,
    review: judged ? stateOf(judged) : "unreviewed",
    reviewedBy: judged?.by ?? null,
    reviewedAt: judged?.at ?? null,
    found,
    unmatched,
    note: unmatched
      ? UNMATCHED
      : (driftOf(animal, review) ?? (said.fate === found?.fate ? doubtOf(views) : null)),
    discardTime: (said.fate === "discarded" && first?.discardTime) || null,
    still: first?.still ?? null,
    clip: first?.clip ?? null,
    drawn: judged ? drawnIn(judged, review) : null,
    views: views.map(({ id, camera, time, fate, score, still, clip }) => {
      return { id, camera, time, fate, score, still, clip };
    }),
  };
}

function whereSeen(view: CatchView) {
  const { id, vessel, camera, position, zones } = view;
  return { id, vessel, camera, time: isoTime(momentOf(view)), position, zones };
}

function whereMarked(lead: Mark, { places }: Review, all: readonly CatchView[]) {
  const { id, camera } = lead;
  const timeMs = placedMs(lead, places);
  const apartMs = (view: CatchView): number => Math.abs(momentOf(view) - timeMs);
  const [from, to] = [isoTime(timeMs - SAME_PLACE_MS), isoTime(timeMs + SAME_PLACE_MS)];
  const [near] = all
    .filter(({ position, start, time = start }) => position && from <= time && time <= to)
    .sort((a, b) => apartMs(a) - apartMs(b));
  // If a clock correction has moved the mark, the position that was stored with it belongs to another time.
  const noted = Math.abs(timeMs - Date.parse(lead.time)) <= SAME_PLACE_MS ? lead.position : null;
  return { id, camera, time: isoTime(timeMs), position: near?.position ?? noted, zones: near?.zones ?? [] };
}

function stateOf(judged: Judgement): CatchLine["review"] {
  const { state, found, fate, count, drawn, marks, isApart } = judged;
  if (state === "rejected") return "rejected";
  if (!found) return "added";
  const isMerged = new Set(marks.map(({ camera }) => camera)).size < marks.length;
  const isAsFound = speciesKey(judged) === speciesKey(found) && fate === found.fate && count === 1;
  return isAsFound && !drawn && !isApart && !isMerged ? "confirmed" : "corrected";
}

/**
 * Warns if a clock correction has moved a catch's views apart. Either camera's clock may be the wrong one, so
 * only a reviewer can say whether they are still one animal.
 */
function driftOf({ judgements }: Animal, { places }: Review): string | undefined {
  const shiftsMs = (judgements.at(-1)?.marks ?? []).map(
    (mark) => placedMs(mark, places) - Date.parse(mark.time),
  );
  const apartMs = Math.max(...shiftsMs) - Math.min(...shiftsMs);
  return apartMs > SAME_MOMENT_MS
    ? `${DRIFTED} by ${Math.round(apartMs / 1000)} s since they were judged as one; split it if they are two animals`
    : undefined;
}

function doubtOf(views: readonly CatchView[]): string | null {
  const known = views.filter((view) => fateOf(view) !== "unknown");
  return known.some(({ fate }) => fate !== known[0]?.fate)
    ? `the cameras disagree: ${known.map(({ camera, fate }) => `${fate} on ${camera}`).join(", ")}`
    : (views[0]?.note ?? null);
}

function drawnIn({ drawn, marks }: Judgement, { places }: Review): CatchLine["drawn"] {
  const mark = marks.find(({ id }) => id === drawn?.mark);
  if (!drawn || !mark) return null;
  const zeroMs = placedMs(mark, places);
  const points = drawn.points.map(([laterMs, box]) => ({ time: isoTime(zeroMs + laterMs), box }));
  return { camera: mark.camera, width: drawn.width, height: drawn.height, points };
}

/** The verdict on each of `events` that was judged, by id. All views of a catch share its judgement. */
export function verdictsOf(events: readonly Event[], review: Review): Map<string, Verdict> {
  const verdicts = new Map<string, Verdict>();
  const give = (id: string, { state, by, at }: Judgement, changes: Partial<Verdict>): void =>
    void verdicts.set(id, { state, label: null, ...(state === "confirmed" && changes), by, at });
  const naming = ({ species, faoCode }: Named) => ({ label: species ?? "fish", ...(faoCode && { faoCode }) });

  for (const { mark, judgement } of latestByMark(review).filter(({ mark }) => mark.kind !== "catch")) {
    const eventId = review.places.get(mark.id)?.eventId;
    if (eventId) give(eventId, judgement, judgement.species === null ? {} : naming(judgement));
  }
  for (const { line, animal } of linesOf(events, review)) {
    const judgement = animal.judgements.at(-1);
    if (!judgement) continue;
    for (const view of animal.views) {
      give(view.id, judgement, {
        ...(speciesKey(line) !== speciesKey(speciesIn(view, review.species)) && naming(line)),
        ...(line.fate !== fateOf(view) && { fate: line.fate }),
      });
    }
  }
  return verdicts;
}

/** Filters apply after views have been joined into lines, so that no filter can split one animal in two. */
export function isChosen(line: CatchLine, filter: CatchFilter): boolean {
  const { sinceMs = -Infinity, untilMs = Infinity, camera, label, verdict } = filter;
  const state = line.review === "unreviewed" ? "none" : line.review === "rejected" ? "rejected" : "confirmed";
  return (
    sinceMs <= Date.parse(line.time) &&
    Date.parse(line.time) < untilMs &&
    (camera === undefined || [line, ...line.views].some((one) => one.camera === camera)) &&
    (label === undefined ||
      [usualSpecies.find(label), { species: label, faoCode: null }, { species: null, faoCode: label }].some(
        (named) =>
          named &&
          (speciesKey(named) === speciesKey(line) ||
            (named.species !== null && named.species === line.species)),
      )) &&
    (verdict === undefined ? state !== "rejected" : state === (verdict === "any" ? "confirmed" : verdict))
  );
}

/** By species and then by fate. Unidentified ones come last. */
export function totalCatches(lines: readonly CatchTotal[]): CatchTotal[] {
  const totals = new Map<string, CatchTotal>();
  for (const { species, faoCode, fate, count } of lines) {
    const key = `${speciesKey({ species, faoCode })} ${fate}`;
    const total = totals.get(key) ?? { species, faoCode, fate, count: 0 };
    totals.set(key, total);
    total.count += count;
  }
  return [...totals.values()].sort(
    (a, b) => bySpecies(a, b) || FATES.indexOf(a.fate) - FATES.indexOf(b.fate),
  );
}

export function bySpecies({ species: a }: Named, { species: b }: Named): number {
  return a === null || b === null ? Number(a === null) - Number(b === null) : a.localeCompare(b, "en");
}

export function countByFate(lines: readonly Pick<CatchLine, "fate" | "count">[]): FateCounts {
  const counts = { retained: 0, discarded: 0, released: 0, unknown: 0 };
  for (const { fate, count } of lines) counts[fate] += count;
  return counts;
}
