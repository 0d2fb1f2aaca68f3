// The two small heads that `teach` fits, and what each does to the built-in model's answers.
import type { Output } from "../inference/tensor.ts";
import { outputOf, sideOf } from "../layouts/layout.ts";
import { dot, type Embedding, normalised, TAUGHT_LABELS, type Thing, thingsIn } from "./embedding.ts";

/**
 * Kernel regression: each prototype adds its weights to the outputs, as far as an embedding resembles it. For what
 * resembles none, every output is near 0, which means "as the built-in model says" or "unidentified".
 */
export interface Head {
  /** Directions in which views of one kind differ, as by pose and light. Each is partly taken out of an embedding. */
  nuisances: readonly Float32Array[];
  prototypes: readonly Embedding[];
  /** For each prototype, its weight in each output. */
  weights: readonly Float32Array[];
  /** The fall in cosine over which a prototype's pull fades by a factor of e. */
  bandwidth: number;
}

export interface TaughtSpecies {
  label: string;
  faoCode: string | null;
}

/** It has an output for each species. */
export interface SpeciesHead extends Head {
  species: readonly TaughtSpecies[];
  /** The output at which a species is as likely as none of them. */
  floor: number;
}

export interface Heads {
  /** Its outputs are the `MISTAKES`. */
  corrections?: Head | undefined;
  species?: SpeciesHead | undefined;
  /** When the last of the judgements was made that they learnt from. Earlier ones are no fair test of them. */
  judgedUntil?: string | undefined;
}

/** A track is named from this many crops, if their mean probability reaches `confidence`. */
export const TAUGHT_VOTE = { confidence: 0.5, crops: 3 };

/** What the built-in model can get wrong about a thing. */
export const MISTAKES = ["missed person", "missed fish", "false person", "false fish"] as const;
export type Mistake = (typeof MISTAKES)[number];

/** The outputs at which a correction begins, and is whole. Below the first, a score stays exactly as it was. */
const RAMPS = { missed: [0.35, 0.65], false: [0.35, 0.6] } as const;
/** What the built-in model gives to a thing that it sees clearly. */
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

export function pullBetween(a: Embedding, b: Embedding, bandwidth: number): number {
  return Math.exp((dot(a, b) - 1) / bandwidth);
}

export function outputsOf(
  { nuisances, prototypes, weights, bandwidth }: Head,
  embedding: Embedding,
): number[] {
  const plain = withoutNuisances(embedding, nuisances);
  const outputs = Array.from(weights[0] ?? [], () => 0);
  for (const [index, prototype] of prototypes.entries()) {
    const [pull, own] = [pullBetween(plain, prototype, bandwidth), weights[index] as Float32Array];
    for (let at = 0; at < own.length; at++)
      outputs[at] = (outputs[at] as number) + pull * (own[at] as number);
  }
  return outputs;
}

/** A thing's scores, raised if it resembles what was missed, and lowered if it resembles what was false. */
export function correctedScores(head: Head | undefined, thing: Omit<Thing, "row" | "box">): Thing["scores"] {
  if (!head) return thing.scores;
  const outputs = outputsOf(head, thing.embedding);
  const scores = { ...thing.scores };
  for (const label of TAUGHT_LABELS) {
    const shareOf = (kind: keyof typeof RAMPS): number => {
      const [[from, to], output] = [RAMPS[kind], outputs[MISTAKES.indexOf(`${kind} ${label}`)] as number];
      return Math.min(1, Math.max(0, (output - from) / (to - from)));
    };
    const raised = thing.isRepeat ? 0 : CLEAR_SCORE * shareOf("missed");
    scores[label] = Math.max(scores[label], raised) * (1 - shareOf("false"));
  }
  return scores;
}

/** Corrects the scores among `deck`'s outputs, in place. */
export function correct(head: Head, outputs: readonly Output[]): void {
  const table = outputOf(outputs, "scores", [null, null]);
  for (const thing of thingsIn(outputs)) {
    const scores = correctedScores(head, thing);
    table.data.set(
      TAUGHT_LABELS.map((label) => scores[label]),
      thing.row * sideOf(table, 2),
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

/** Each species' probability, from a species head's outputs. What is left of 1 is that of none of them. */
export function speciesProbabilities(outputs: readonly number[], floor: number): number[] {
  const odds = outputs.map((output) => (Math.max(0, output) / floor) ** SHARPNESS);
  const total = odds.reduce((sum, one) => sum + one, 1);
  return odds.map((one) => one / total);
}
