// Orders catches by their looks, and says why. Pure functions.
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

/** How much something looks like the examples of a kind. */
interface Likeness {
  kind: string;
  likeness: number;
}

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

/** The cosine between two embeddings: near 1 for things that look alike. */
function likenessOf({ embedding: a }: Embedded, { embedding: b }: Embedded): number {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += (a[at] as number) * (b[at] as number);
  return sum;
}

function isSpecies(kind: string): boolean {
  return kind !== REJECTED && kind !== UNIDENTIFIED;
}

/** An unidentified fish may be of any species, so only what was rejected is at odds with it. */
function areAtOdds(a: string, b: string): boolean {
  return a !== b && (a === REJECTED || b === REJECTED || (isSpecies(a) && isSpecies(b)));
}

/** To each kind, as the mean over its `nearest` examples. The most alike comes first. */
function likenessesOf(one: Embedded, examples: readonly Embedded[], nearest: number): Likeness[] {
  const byKind = new Map<string, number[]>();
  for (const example of examples) {
    if (example === one) continue;
    const best = byKind.get(example.kind) ?? [];
    const likeness = likenessOf(one, example);
    if (likeness > (best[nearest - 1] ?? -Infinity))
      byKind.set(example.kind, [...best, likeness].sort((a, b) => b - a).slice(0, nearest));
  }
  return [...byKind]
    .map(([kind, best]) => ({ kind, likeness: best.reduce((a, b) => a + b) / best.length }))
    .sort((a, b) => b.likeness - a.likeness);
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
export function oddOnesFirst(examples: readonly Seen[], others: readonly Seen[]): Ranked[] {
  const all = [...examples, ...others].filter(isEmbedded);
  const judged = examples.filter(isEmbedded).map((example) => {
    const likenesses = likenessesOf(example, all, WITNESSES);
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
function appraise(one: Embedded, examples: readonly Embedded[], counts: ReadonlyMap<string, number>) {
  const likenesses = likenessesOf(one, examples, 1);
  const [{ kind, likeness } = { kind: UNIDENTIFIED, likeness: 0 }] = likenesses;
  const rival = likenesses.find((other) => areAtOdds(other.kind, kind));
  const doubt = rival ? Math.max(0, 1 - (likeness - rival.likeness) / CLEAR_LEAD) : 0;
  const shortage = isSpecies(kind) ? Math.max(0, 1 - (counts.get(kind) ?? 0) / EXAMPLES.enough) : 0;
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
function tableOf(all: readonly Embedded[]): Float32Array[] {
  const table = all.map(() => new Float32Array(all.length));
  for (const [a, row] of table.entries()) {
    for (let b = 0; b <= a; b++) {
      row[b] = likenessOf(all[a] as Embedded, all[b] as Embedded);
      (table[b] as Float32Array)[a] = row[b] as number;
    }
  }
  return table;
}

/**
 * The catches whose review would teach most. Each is the one that brings the most waiting catches nearer to an example,
 * where those in doubt or of a scarce species count for more. It then counts as an example itself, so the next differs.
 */
export function suggest(waiting: readonly Seen[], examples: readonly Seen[], most: number): Ranked[] {
  const counts = new Map<string, number>();
  for (const { kind } of examples) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  const [pool, known] = [waiting.filter(isEmbedded), examples.filter(isEmbedded)];
  const table = tableOf(pool);
  const appraised = pool.map((one, at) => ({
    ...appraise(one, known, counts),
    id: one.id,
    at,
    row: table[at] as Float32Array,
  }));
  const weights = Float32Array.from(appraised, ({ weight }) => weight);
  /** How like its nearest example each one is. */
  const covered = Float32Array.from(appraised, ({ likeness }) => likeness);
  function gainOf(row: Float32Array): number {
    let gain = 0;
    for (let at = 0; at < row.length; at++)
      gain += (weights[at] as number) * Math.max(0, (row[at] as number) - (covered[at] as number));
    return gain;
  }

  const suggested: Ranked[] = [];
  for (const left = [...appraised]; left.length > 0 && suggested.length < most; ) {
    const gains = left.map(({ row }) => gainOf(row));
    const [{ id, reason, row }] = left.splice(gains.indexOf(Math.max(...gains)), 1) as [
      (typeof left)[number],
    ];
    const alike = left.filter(
      ({ at }) => (row[at] as number) > Math.max(ALIKE, covered[at] as number),
    ).length;
    suggested.push({ id, reason: alike > 0 ? `${reason}; typical of ${alike} more` : reason });
    covered.set(covered.map((likeness, at) => Math.max(likeness, row[at] as number)));
  }
  return suggested;
}
