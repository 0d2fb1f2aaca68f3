// The two small heads that `teach` fits, and what each does to the built-in model's answers.
import { areaOf, sharedArea } from "../detection.ts";
import type { Output } from "../inference/tensor.ts";
import { outputOf, sideOf } from "../layouts/layout.ts";
import {
  dot,
  type Embedding,
  normalised,
  TAUGHT_LABELS,
  type TaughtLabel,
  type Thing,
  thingsIn,
} from "./embedding.ts";

/**
 * Kernel regression: each prototype adds its weights to the outputs, as far as an embedding resembles it. For
 * what resembles none, every output is near 0, which means "as the built-in model says" or "unidentified".
 */
export interface Head {
  /**
   * Directions in which views of one kind differ, as by pose and light. Each is partly taken out of an
   * embedding.
   */
  nuisances: readonly Float32Array[];
  prototypes: readonly Embedding[];
  /** For each prototype, its weight in each output. */
  weights: readonly Float32Array[];
  /** The fall in cosine similarity over which a prototype's kernel value fades by a factor of e. */
  bandwidth: number;
}

export interface TaughtSpecies {
  label: string;
  faoCode: string | null;
}

/** A head with one output for each species. */
export interface SpeciesHead extends Head {
  species: readonly TaughtSpecies[];
  /** The output at which a species is as likely as none of them. */
  floor: number;
}

export interface Heads {
  /** This head's outputs are the `MISTAKES`. */
  corrections?: Head | undefined;
  species?: SpeciesHead | undefined;
  /**
   * The time of the last judgement that the heads learnt from. Earlier judgements are no fair test of them.
   */
  judgedUntil?: string | undefined;
}

/** A track is named from this many crops, if their mean probability reaches `confidence`. */
export const TAUGHT_VOTE = { confidence: 0.5, crops: 3 };

/** What the built-in model can get wrong about a thing. */
export const MISTAKES = ["missed person", "missed fish", "false person", "false fish"] as const;
export type Mistake = (typeof MISTAKES)[number];

/**
 * The outputs at which a correction begins, and reaches full strength. Below the first, a score is left
 * unchanged.
 */
const RAMPS = { missed: [0.35, 0.65], false: [0.35, 0.6] } as const;
/**
 * The `reach` of corrections in `outputsOf`. Many faint similarities must not add up to a correction, or
 * assorted gear would suppress a fish unlike any that was taught.
 */
const CORRECTION_REACH = 1.25;
/** The score that the built-in model gives to a thing that it sees clearly. */
const CLEAR_SCORE = 0.8;
/** A species whose output is a quarter above another's is then four times as likely. */
const SHARPNESS = 6;

export function withoutNuisances(embedding: Embedding, nuisances: Head["nuisances"]): Embedding {
  const rest = embedding.slice();
  for (const direction of nuisances) {
    const amount = dot(embedding, direction);
    for (let at = 0; at < rest.length; at++)
      rest[at] = (rest[at] as number) - amount * (direction[at] as number);
  }
  return normalised(rest);
}

export function kernelBetween(a: Embedding, b: Embedding, bandwidth: number): number {
  return Math.exp((dot(a, b) - 1) / bandwidth);
}

/**
 * A head's outputs for an embedding. Each is capped at `reach` times the kernel value of the nearest
 * prototype that has a positive weight in it.
 */
export function outputsOf(
  { nuisances, prototypes, weights, bandwidth }: Head,
  embedding: Embedding,
  reach = Infinity,
): number[] {
  const plain = withoutNuisances(embedding, nuisances);
  const outputs = Array.from(weights[0] ?? [], () => ({ sum: 0, nearest: 0 }));
  for (const [index, prototype] of prototypes.entries()) {
    const [closeness, own] = [kernelBetween(plain, prototype, bandwidth), weights[index] as Float32Array];
    for (const [at, output] of outputs.entries()) {
      output.sum += closeness * (own[at] as number);
      if ((own[at] as number) > 0) output.nearest = Math.max(output.nearest, closeness);
    }
  }
  return outputs.map(({ sum, nearest }) => Math.min(sum, nearest && reach * nearest));
}

/**
 * A picture's things, with scores raised where they resemble a missed thing, and lowered where they resemble
 * a false alarm.
 */
export function corrected(head: Head, things: readonly Thing[]): Thing[] {
  const judged = things.map((thing) => ({
    thing,
    outputs: outputsOf(head, thing.embedding, CORRECTION_REACH),
  }));
  return judged.map(({ thing, outputs }) => {
    const scores = { ...thing.scores };
    for (const label of TAUGHT_LABELS) {
      const raisedTo = (one: (typeof judged)[number]): number =>
        one.thing.isRepeat ? 0 : CLEAR_SCORE * shareOf("missed", label, one.outputs);
      const raised = raisedTo({ thing, outputs });
      // The base model boxes the parts of an unfamiliar thing as readily as the whole, so only the whole is
      // raised.
      const isPart =
        raised > 0 &&
        judged.some(
          (other) =>
            raisedTo(other) >= raised / 2 &&
            areaOf(other.thing.box) > areaOf(thing.box) &&
            sharedArea(other.thing.box, thing.box) > 0,
        );
      scores[label] = Math.max(scores[label], isPart ? 0 : raised) * (1 - shareOf("false", label, outputs));
    }
    return { ...thing, scores };
  });
}

/** From 0 to 1, how much of a correction a head's outputs call for. */
function shareOf(kind: keyof typeof RAMPS, label: TaughtLabel, outputs: readonly number[]): number {
  const [[from, to], output] = [RAMPS[kind], outputs[MISTAKES.indexOf(`${kind} ${label}`)] as number];
  return Math.min(1, Math.max(0, (output - from) / (to - from)));
}

/** Corrects the scores among `deck`'s outputs, in place. */
export function correct(head: Head, outputs: readonly Output[]): void {
  const table = outputOf(outputs, "scores", [null, null]);
  for (const { row, scores } of corrected(head, thingsIn(outputs))) {
    table.data.set(
      TAUGHT_LABELS.map((label) => scores[label]),
      row * sideOf(table, 2),
    );
  }
}

/** The highest floor at which a species head's best output still names its species. */
export function highestFloorFor(outputs: readonly number[]): number {
  const [best = 0, ...others] = outputs
    .map((output) => Math.max(0, output) ** SHARPNESS)
    .sort((a, b) => b - a);
  return Math.max(0, best - others.reduce((sum, one) => sum + one, 0)) ** (1 / SHARPNESS);
}

/**
 * Each species' probability, from a species head's outputs. The remainder is the probability of none of them.
 */
export function speciesProbabilities(outputs: readonly number[], floor: number): number[] {
  const odds = outputs.map((output) => (Math.max(0, output) / floor) ** SHARPNESS);
  const total = odds.reduce((sum, one) => sum + one, 1);
  return odds.map((one) => one / total);
}
