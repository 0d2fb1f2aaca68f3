// Fits the head that names species, and sets how sure it has to be.
import { groupBy, mean, quantile } from "../platform/collections.ts";
import { usualSpecies } from "../protocol/review/species.ts";
import { EXAMPLES } from "../protocol/review/teaching.ts";
import { EMBEDDING_LENGTH, type Embedding } from "../vision/taught/embedding.ts";
import { highestFloorFor, outputsOf, type SpeciesHead, type TaughtSpecies } from "../vision/taught/heads.ts";
import type { Example } from "./lesson.ts";
import { fitHead, likenessTo, nuisancesOf, spreadOut } from "./regression.ts";
import type { StudiedMark } from "./study.ts";

export interface SpeciesCount extends TaughtSpecies {
  examples: number;
  /** Why the species is not taught, or null if it is. */
  leftOut: "too few" | "a group" | "too many species" | "a lookalike" | null;
}

/** What a head made of an example that it had not learnt from. */
export interface Guess {
  truth: string;
  label: string | undefined;
  margin: number;
}

type Crop = { embedding: Embedding };

const RECIPE = { bandwidth: 0.25, ridge: 0.1 };
const MOST_NUISANCES = 32;
const MOST_SPECIES = 150;
/** The part of an update's size limit that is left for this head's prototypes and weights. */
const BUDGET_BYTES = 560_000;
const MOST_OTHERS = 150;
/**
 * The share of right answers that the floor gives up, so that fewer untaught species get a name. Between
 * `least` and `most`, it is as much as leaves `keeping` of all guesses right.
 */
const GIVEN_UP = { least: 0.03, most: 0.08, keeping: 0.8 };
/**
 * Two species are lookalikes if each is taken for the other `eachWay` times, and this `share` of their
 * guesses is wrong.
 */
const CONFUSED = { eachWay: 2, share: 0.4 };
const FLOORS = { least: 0.15, most: 0.6, untried: 0.4 };

/** Each species among the examples, the commonest first. */
export function countSpecies(examples: Iterable<Example>): SpeciesCount[] {
  const named = [...examples].flatMap(({ species }) => species ?? []);
  const counts = [...groupBy(named, ({ label }) => label).values()]
    .map((alike) => ({ ...(alike[0] as TaughtSpecies), examples: alike.length }))
    .sort((a, b) => b.examples - a.examples || a.label.localeCompare(b.label, "en"));
  // "Tuna" is what a reviewer says when the video does not show which, so it is no rival to "yellowfin".
  const groups = counts
    .filter(({ examples }) => examples >= EXAMPLES.least)
    .flatMap(({ faoCode }) => usualSpecies.lineage(faoCode).slice(1));
  return counts.map((one, rank) => {
    if (one.examples < EXAMPLES.least) return { ...one, leftOut: "too few" };
    if (groups.includes(one.faoCode ?? "")) return { ...one, leftOut: "a group" };
    return { ...one, leftOut: rank < MOST_SPECIES ? null : "too many species" };
  });
}

/**
 * Fits the species head, whose floor is then to be set by `floorFor`. Undefined if the marks show none of the
 * species.
 */
export function fitSpecies(
  marks: readonly StudiedMark[],
  species: readonly TaughtSpecies[],
): SpeciesHead | undefined {
  const examples = [...groupBy(marks, ({ example }) => example)]
    .map(([example, own]) => ({
      index: species.findIndex(({ label }) => label === example.species?.label),
      crops: own.flatMap(({ crops }) => crops.map((embedding) => ({ embedding }))),
    }))
    .filter(({ crops }) => crops.length > 0);
  const cropsOf = (index: number): Crop[][] =>
    examples.filter((one) => one.index === index).map(({ crops }) => crops);
  const named = species.map((_, index) => cropsOf(index));
  if (named.flat().length === 0) return undefined;

  const room = Math.floor(BUDGET_BYTES / (EMBEDDING_LENGTH + 2 * species.length)) - MOST_OTHERS;
  const share = fairShare(
    named.map((own) => own.flat().length),
    room,
  );
  const kept = named.map((own) => spreadOut(own.flat(), share));
  const others = spreadOut(unlikeAny(cropsOf(-1), named, kept).flat(), MOST_OTHERS);
  const points = [...kept, others].flatMap((crops, index) =>
    crops.map(({ embedding }) => ({
      embedding,
      targets: species.map((_, output) => Number(output === index)),
    })),
  );
  const nuisances = nuisancesOf(
    kept.map((crops) => crops.map(({ embedding }) => embedding)),
    MOST_NUISANCES,
  );
  return { ...fitHead(points, { ...RECIPE, nuisances }), species, floor: FLOORS.untried };
}

/** The highest cap on each of `wants` that keeps their total within `room`. */
function fairShare(wants: readonly number[], room: number): number {
  let share = Math.min(room, Math.max(...wants));
  while (wants.reduce((sum, want) => sum + Math.min(want, share), 0) > room) share--;
  return share;
}

/**
 * The unnamed examples that can serve as negatives for every species. A reviewer may merely not have named
 * one, so it is left out if it is as like a species as that species' own examples are to each other.
 */
function unlikeAny(
  unnamed: readonly Crop[][],
  named: readonly Crop[][][],
  kept: readonly Crop[][],
): Crop[][] {
  if (unnamed.length === 0) return [];
  const likenessOf = (crops: readonly Crop[], others: readonly Crop[]): number =>
    mean(crops.map(({ embedding }) => likenessTo(others, embedding)));
  const limits = named.map((examples, index) => {
    const own = examples.map((crops) =>
      likenessOf(
        crops,
        (kept[index] as Crop[]).filter((crop) => !crops.includes(crop)),
      ),
    );
    return examples.length > 1 ? (quantile(own, 0.1) as number) : Infinity;
  });
  return unnamed.filter((crops) =>
    kept.every((others, index) => likenessOf(crops, others) < (limits[index] as number)),
  );
}

/** The likeliest species of one animal's crops, and the highest floor at which it would be given. */
export function guessOf(
  head: SpeciesHead,
  crops: readonly Embedding[],
): { label: string | undefined; margin: number } {
  const each = crops.map((crop) => outputsOf(head, crop));
  const outputs = head.species.map((_, index) => mean(each.map((one) => one[index] as number)));
  return {
    label: head.species[outputs.indexOf(Math.max(...outputs))]?.label,
    margin: highestFloorFor(outputs),
  };
}

/** The pairs of species that the guesses confuse. A head would still choose between them, confidently. */
export function lookalikesIn(guesses: readonly Guess[]): [string, string][] {
  const byPair = groupBy(guesses, ({ truth, label }) => JSON.stringify([truth, label]));
  const count = (truth: string, label: string): number =>
    byPair.get(JSON.stringify([truth, label]))?.length ?? 0;
  const labels = [...new Set(guesses.map(({ truth }) => truth))].sort();
  return labels
    .flatMap((a, index) => labels.slice(index + 1).map((b): [string, string] => [a, b]))
    .filter(([a, b]) => {
      const wrong = count(a, b) + count(b, a);
      return (
        Math.min(count(a, b), count(b, a)) >= CONFUSED.eachWay &&
        wrong >= CONFUSED.share * (wrong + count(a, a) + count(b, b))
      );
    });
}

/**
 * Chooses the floor from cross-validation guesses. With easy species it is high, so little else passes for
 * one of them.
 */
export function floorFor(guesses: readonly Guess[]): number {
  const margins = guesses.filter(({ truth, label }) => truth === label).map(({ margin }) => margin);
  if (margins.length === 0) return FLOORS.untried;
  const spare = 1 - (GIVEN_UP.keeping * guesses.length) / margins.length;
  const low = quantile(margins, within(GIVEN_UP, spare)) as number;
  // The lowest of a few margins lies well above the lowest of those to come, so few guesses lower the floor.
  return within(FLOORS, (low * margins.length) / (margins.length + 1));
}

function within({ least, most }: { least: number; most: number }, value: number): number {
  return Math.min(most, Math.max(least, value));
}
