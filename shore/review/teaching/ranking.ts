// Ranks catches by the similarity of their embeddings, with a reason for each. The functions are pure, but
// the long ones yield to the event loop.
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import type { CatchLine } from "../../../agent/protocol/record.ts";
import { EXAMPLES } from "../../../agent/protocol/review/teaching.ts";

/** A catch, with its embedding if that has been computed. */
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
/**
 * A catch is in doubt if its nearest kind leads the next by less than this. Under half of this, its reason
 * says that it lies between the two.
 */
const CLEAR_LEAD = 0.2;
/** An unreviewed catch weighs 1, plus up to this much for doubt, and for a species short of examples. */
const WEIGHTS = { doubt: 3, shortage: 1 };
/** An example is compared with this many of each kind, so two with one wrong name cannot back each other. */
const NEAREST_NEIGHBOURS = 3;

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
 * Sorts examples so that those most like another kind and least like their own come first. Those with no
 * embedding come last. `others` are further examples to compare them with.
 */
export async function oddOnesFirst(examples: readonly Seen[], others: readonly Seen[]): Promise<Ranked[]> {
  const kinds = byKind([...examples, ...others]);
  const judged = await mapWithPauses(examples.filter(isEmbedded), (example) => {
    const likenesses = likenessesOf(example, kinds, NEAREST_NEIGHBOURS);
    // The only example of its kind is odd only if it is more like another kind than `ALIKE`.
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

/**
 * Picks the catches whose review would teach most, greedily. Each pick is the catch that brings the most
 * unreviewed catches nearer to an example, where doubtful catches and scarce species weigh more. A pick then
 * counts as an example, so the next differs from it.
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
  /** Each catch's similarity to its nearest example. */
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
    await yieldToEventLoop();
  }
  return suggested;
}

/** Compares an unreviewed catch with the examples, to give its weight and the reason to review it. */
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

/**
 * As `map`, but yields after each item. A ranking takes up to a million comparisons, and vessels' requests
 * must not wait for them all.
 */
async function mapWithPauses<T, Result>(
  items: readonly T[],
  work: (item: T, at: number) => Result,
): Promise<Result[]> {
  const results: Result[] = [];
  for (const [at, item] of items.entries()) {
    results.push(work(item, at));
    await yieldToEventLoop();
  }
  return results;
}

/** The cosine similarity of two embeddings: near 1 for things that look alike. */
function likenessOf({ embedding: a }: Embedded, { embedding: b }: Embedded): number {
  const product = (at: number): number => (a[at] as number) * (b[at] as number);
  let sum = 0;
  // Unrolling by four halves the time, and an embedding's length is a multiple of four.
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

/** A catch's similarity to each kind, as the mean over that kind's `nearest` examples, highest first. */
function likenessesOf(one: Embedded, kinds: Kinds, nearest: number) {
  const likenesses = kinds.flatMap(({ kind, count, embedded }) => {
    const all = embedded.filter((other) => other !== one).map((other) => likenessOf(one, other));
    const best = Float32Array.from(all).sort().slice(-nearest);
    return best.length > 0 ? { kind, count, likeness: best.reduce((a, b) => a + b) / best.length } : [];
  });
  return likenesses.sort((a, b) => b.likeness - a.likeness);
}

/** The matrix of pairwise similarities. */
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
