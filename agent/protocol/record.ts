// The catch record: one line for each animal, however many cameras saw it. The box and shore make it alike.
import { type Event, FATES, type Fate, type Position } from "./event.ts";
import type { Verdict } from "./verdict.ts";

/** One camera's event of kind `catch`. */
export type CatchView = Event & { vessel?: string; verdict?: Verdict | null };

export interface CatchLine<View extends CatchView = CatchView> {
  /** That of its first view. */
  id: string;
  vessel?: string;
  camera: string | null;
  time: string;
  fate: Fate;
  /** Null where it is unidentified. */
  species: string | null;
  faoCode: string | null;
  count: number;
  review: "unreviewed" | "confirmed" | "corrected";
  /** Why its fate is unknown, or another doubt. */
  note: string | null;
  discardTime: string | null;
  position: Position | null;
  still: View["still"];
  clip: View["clip"];
  /** The one that tells most comes first. */
  views: Pick<View, "id" | "camera" | "time" | "fate" | "score" | "still" | "clip">[];
}

export type FateCounts = Record<Fate, number>;

export interface CatchTotal {
  species: string | null;
  faoCode: string | null;
  fate: Fate;
  count: number;
}

/** Cameras' clocks differ a little, and each draws the rail in its own place. */
const SAME_MOMENT_MS = 3000;
/** The label of a model that does not tell species apart. */
const ANY_FISH = "fish";

/** The lines, in time order, of those of `events` that are catches. Rejected views are left out. */
export function catchRecord<View extends CatchView>(events: Iterable<View>): CatchLine<View>[] {
  const views = [...events]
    .filter(({ kind, verdict }) => kind === "catch" && verdict?.state !== "rejected")
    .sort((a, b) => timeMsOf(a) - timeMsOf(b) || (a.id < b.id ? -1 : 1));
  const groupOf = new Map(views.map((view) => [view, [view]]));
  for (const [a, b] of nearPairs(views)) {
    const [ours, theirs] = [groupOf.get(a) ?? [], groupOf.get(b) ?? []];
    if (!ours.every((one) => theirs.every((other) => mayBeOne(one, other)))) continue;
    const joined = [...ours, ...theirs];
    for (const view of joined) groupOf.set(view, joined);
  }
  return [...new Set(groupOf.values())].map(lineOf).sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
}

function timeMsOf({ time, start }: CatchView): number {
  return Date.parse(time ?? start);
}

/** Nearest first, so that in a quick run of catches each finds its own other view. */
function nearPairs<View extends CatchView>(views: readonly View[]): [View, View][] {
  const timesMs = views.map(timeMsOf);
  const pairs: { pair: [View, View]; apartMs: number }[] = [];
  for (const [index, view] of views.entries()) {
    for (let next = index + 1; next < views.length; next++) {
      const apartMs = (timesMs[next] as number) - (timesMs[index] as number);
      if (apartMs > SAME_MOMENT_MS) break;
      pairs.push({ pair: [view, views[next] as View], apartMs });
    }
  }
  return pairs.sort((a, b) => a.apartMs - b.apartMs).map(({ pair }) => pair);
}

function mayBeOne(a: CatchView, b: CatchView): boolean {
  const agree = (one: string | null | undefined, other: typeof one): boolean =>
    !one || !other || one === other;
  return (
    a.vessel === b.vessel &&
    a.camera !== b.camera &&
    agree(a.rail, b.rail) &&
    agree(speciesOf(a), speciesOf(b))
  );
}

function speciesOf({ verdict, species, label }: CatchView): string | null {
  const name = verdict?.label ?? species?.label ?? label;
  return name === ANY_FISH ? null : name;
}

function fateOf({ fate }: CatchView): Fate {
  return fate ?? "unknown";
}

function lineOf<View extends CatchView>(group: readonly View[]): CatchLine<View> {
  const views = group.toSorted(
    (a, b) =>
      Number(fateOf(a) === "unknown") - Number(fateOf(b) === "unknown") || (b.score ?? 0) - (a.score ?? 0),
  );
  const first = views[0] as View;
  const known = views.filter((view) => fateOf(view) !== "unknown");
  const isDisputed = known.some(({ fate }) => fate !== first.fate);
  const corrected = views.find(({ verdict }) => verdict?.label);
  const named = corrected ?? views.find(speciesOf) ?? first;
  return {
    id: first.id,
    vessel: first.vessel,
    camera: first.camera,
    time: first.time ?? first.start,
    fate: isDisputed ? "unknown" : fateOf(first),
    species: speciesOf(named),
    faoCode: (!corrected && named.faoCode) || null,
    count: 1,
    review: corrected ? "corrected" : views.some(({ verdict }) => verdict) ? "confirmed" : "unreviewed",
    note: isDisputed
      ? `the cameras disagree: ${known.map(({ camera, fate }) => `${fate} on ${camera}`).join(", ")}`
      : first.note,
    discardTime: first.discardTime ?? null,
    position: first.position,
    still: first.still,
    clip: first.clip,
    views: views.map(({ id, camera, time, fate, score, still, clip }) => ({
      id,
      camera,
      time,
      fate,
      score,
      still,
      clip,
    })),
  };
}

/** By species and then by fate. Unidentified ones come last. */
export function totalCatches(lines: readonly CatchLine[]): CatchTotal[] {
  const totals = new Map<string, CatchTotal>();
  for (const { species, faoCode, fate, count } of lines) {
    const key = JSON.stringify([species, FATES.indexOf(fate)]);
    const total = totals.get(key);
    totals.set(key, {
      species,
      faoCode: total?.faoCode ?? faoCode,
      fate,
      count: (total?.count ?? 0) + count,
    });
  }
  return [...totals].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, total]) => total);
}

export function countByFate(lines: readonly CatchLine[]): FateCounts {
  const counts = { retained: 0, discarded: 0, released: 0, unknown: 0 };
  for (const { fate, count } of lines) counts[fate] += count;
  return counts;
}
