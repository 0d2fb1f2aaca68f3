// Orders catches by their looks, and says why. Pure functions, though the long ones pause for the server's other work.
import { setImmediate as breathe } from "node:timers/promises";
import type { CatchLine } from "../../../agent/protocol/record.ts";
import { EXAMPLES } from "../../../agent/protocol/review/teaching.ts";

/** A catch, with its embedding if that has been worked out. */
export interface Seen {
  id: string;
  /** From `kindOf`. */
  kind: string;
  embedding: Float32Array | undefined;
}

export interface Ranked {
  id: string;
  reason?: string;
}

type Embedded = Seen & { embedding: Float32Array };

/** The examples of each kind. */
type Kinds = { kind: string; count: number; embedded: Embedded[] }[];

const [REJECTED, UNIDENTIFIED] = ["what was rejected", "unidentified fish"];

/** In photographs, nine pairs in ten of fish of different species are less alike than this. */
const ALIKE = 0.5;
/** One pair in ten of the same species is more alike than this. */
const MUCH_ALIKE = 0.72;
/** A catch is in doubt if its nearest kind leads the next by less than this, and between them at less than half. */
const CLEAR_LEAD = 0.2;
/** What a waiting catch counts for beyond 1: if it is wholly in doubt, and if its species has no examples. */
const WEIGHTS = { doubt: 3, shortage: 1 };
/** An example is held against this many of a kind, so that two with the same wrong name do not vouch for each other. */
const WITNESSES = 3;

/** What a reviewed catch is an example of, in words that fit a sentence. */
export function kindOf({
  review,
  species,
  faoCode,
}: Pick<CatchLine, "review" | "species" | "faoCode">): string {
  return review === "rejected" ? REJECTED : (species ?? faoCode ?? UNIDENTIFIED);
}

function isEmbedded(one: Seen): one is Embedded {
  return one.embedding !== undefined;
}

/** As `map`. A ranking takes up to a million comparisons, and vessels' requests must not wait for them all. */
async function mapWithPauses<T, Result>(
  items: readonly T[],
  work: (item: T, at: number) => Result,
): Promise<Result[]> {
  const results: Result[] = [];
  for (const [at, item] of items.entries()) {
    results.push(work(item, at));
    await breathe();
  }
  return results;
}

/** The cosine between two embeddings: near 1 for things that look alike. */
function likenessOf({ embedding: a }: Embedded, { embedding: b }: Embedded): number {
  const product = (at: number): number => (a[at] as number) * (b[at] as number);
  let sum = 0;
  // Four at a time takes half as long, and an embedding's length is a multiple of that.
  for (let at = 0; at < a.length; at += 4)
    sum += product(at) + product(at + 1) + product(at + 2) + product(at + 3);
  return sum;
}

function byKind(examples: readonly Seen[]): Kinds {
  const kinds = new Set(examples.map(({ kind }) => kind));
  return [...kinds].map((kind) => {
    const own = examples.filter((one) => one.kind === kind);
    return { kind, count: own.length, embedded: own.filter(isEmbedded) };
  });
}

function isSpecies(kind: string): boolean {
  return kind !== REJECTED && kind !== UNIDENTIFIED;
}

/** An unidentified fish may be of any species, so only what was rejected is at odds with it. */
function areAtOdds(a: string, b: string): boolean {
  return a !== b && (a === REJECTED || b === REJECTED || (isSpecies(a) && isSpecies(b)));
}

/** How much it looks like each kind, as the mean over that kind's `nearest` examples. The most alike comes first. */
function likenessesOf(one: Embedded, kinds: Kinds, nearest: number) {
  const likenesses = kinds.flatMap(({ kind, count, embedded }) => {
    const all = embedded.filter((other) => other !== one).map((other) => likenessOf(one, other));
    const best = Float32Array.from(all).sort().slice(-nearest);
    return best.length > 0 ? { kind, count, likeness: best.reduce((a, b) => a + b) / best.length } : [];
  });
  return likenesses.sort((a, b) => b.likeness - a.likeness);
}

/** The chosen catch, and then the others, nearest first. */
export function lookAlikes(chosen: Seen, others: readonly Seen[]): Ranked[] {
  if (!isEmbedded(chosen)) return [];
  const nearest = others
    .filter(isEmbedded)
    .map((other) => ({ id: other.id, likeness: likenessOf(chosen, other) }))
    .sort((a, b) => b.likeness - a.likeness)
    .map(({ id, likeness }) => ({ id, reason: `Likeness ${Math.max(0, likeness).toFixed(2)}` }));
  return [{ id: chosen.id, reason: "The one you chose" }, ...nearest];
}

/**
 * Examples, with those first that look most like another kind and least like their own. Those that cannot be compared
 * come last. `others` are further examples to hold them against.
 */
export async function oddOnesFirst(examples: readonly Seen[], others: readonly Seen[]): Promise<Ranked[]> {
  const kinds = byKind([...examples, ...others]);
  const judged = await mapWithPauses(examples.filter(isEmbedded), (example) => {
    const likenesses = likenessesOf(example, kinds, WITNESSES);
    // The only example of its kind is odd only if it is really like another.
    const own = likenesses.find(({ kind }) => kind === example.kind)?.likeness ?? ALIKE;
    const rival = likenesses.find(({ kind }) => areAtOdds(kind, example.kind));
    const oddness = (rival?.likeness ?? 0) - own;
    return {
      id: example.id,
      oddness,
      reason: rival && oddness > 0 ? `Looks more like ${rival.kind}` : undefined,
    };
  });
  return [
    ...judged.sort((a, b) => b.oddness - a.oddness).map(({ id, reason }) => ({ id, reason })),
    ...examples.filter((one) => !isEmbedded(one)).map(({ id }) => ({ id })),
  ];
}

/** What the examples make of a catch that waits. */
function appraise(one: Embedded, kinds: Kinds) {
  const likenesses = likenessesOf(one, kinds, 1);
  const [{ kind, count, likeness } = { kind: UNIDENTIFIED, count: 0, likeness: 0 }] = likenesses;
  const rival = likenesses.find((other) => areAtOdds(other.kind, kind));
  const doubt = rival ? Math.max(0, 1 - (likeness - rival.likeness) / CLEAR_LEAD) : 0;
  const shortage = isSpecies(kind) ? Math.max(0, 1 - count / EXAMPLES.enough) : 0;
  const reasons = [
    likeness < ALIKE && "Unlike anything reviewed",
    doubt > 0.5 && `Between ${kind} and ${rival?.kind}`,
    shortage > 0 && `Like ${kind}, which is short of examples`,
  ];
  return {
    likeness,
    weight: 1 + WEIGHTS.doubt * doubt + WEIGHTS.shortage * shortage,
    reason:
      reasons.find((reason) => reason !== false) ??
      `${likeness < MUCH_ALIKE ? "Only partly like" : "Like"} ${kind}`,
  };
}

/** The likeness of each to each. */
function tableOf(all: readonly Embedded[]): Promise<Float32Array[]> {
  const table = all.map(() => new Float32Array(all.length));
  return mapWithPauses(table, (row, a) => {
    for (let b = 0; b <= a; b++) {
      row[b] = likenessOf(all[a] as Embedded, all[b] as Embedded);
      (table[b] as Float32Array)[a] = row[b] as number;
    }
    return row;
  });
}

/**
 * The catches whose review would teach most. Each is the one that brings the most waiting catches nearer to an example,
 * where those in doubt or of a scarce species count for more. It then counts as an example itself, so the next differs.
 */
export async function suggest(
  waiting: readonly Seen[],
  examples: readonly Seen[],
  most: number,
): Promise<Ranked[]> {
  const [pool, kinds] = [waiting.filter(isEmbedded), byKind(examples)];
  const table = await tableOf(pool);
  const appraised = await mapWithPauses(pool, (one, at) => ({
    ...appraise(one, kinds),
    id: one.id,
    at,
    row: table[at] as Float32Array,
  }));
  const weights = Float32Array.from(appraised, ({ weight }) => weight);
  /** How like its nearest example each one is. */
  const covered = Float32Array.from(appraised, ({ likeness }) => likeness);
  function gainOf({ row }: { row: Float32Array }): number {
    let gain = 0;
    for (let at = 0; at < row.length; at++) {
      const nearer = (row[at] as number) - (covered[at] as number);
      if (nearer > 0) gain += (weights[at] as number) * nearer;
    }
    return gain;
  }

  const suggested: Ranked[] = [];
  const left = [...appraised];
  while (suggested.length < most) {
    const gains = left.map(gainOf);
    const [best] = left.splice(gains.indexOf(Math.max(...gains)), 1);
    if (!best) break;
    const { id, reason, row } = best;
    const alike = left.filter(({ at }) => (row[at] as number) > Math.max(ALIKE, covered[at] as number));
    suggested.push({ id, reason: alike.length > 0 ? `${reason}; typical of ${alike.length} more` : reason });
    covered.set(covered.map((likeness, at) => Math.max(likeness, row[at] as number)));
    await breathe();
  }
  return suggested;
}
