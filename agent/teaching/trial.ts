// Scores a model on pictures that it has not learnt from, and compares two models.
import { clarityOf } from "../catches/follow.ts";
import { groupBy } from "../platform/collections.ts";
import { speciesKey, usualSpecies } from "../protocol/review/species.ts";
import type { Box } from "../protocol/tracks.ts";
import { type Scores, vote } from "../vision/classifier.ts";
import { overlapOf } from "../vision/detection.ts";
import { TAUGHT_LABELS, type TaughtLabel } from "../vision/taught/embedding.ts";
import {
  corrected,
  type Heads,
  outputsOf,
  speciesProbabilities,
  TAUGHT_VOTE,
} from "../vision/taught/heads.ts";
import type { Example } from "./lesson.ts";
import { apartFrom, SAME_THING, type Study } from "./study.ts";

/** The score at which each label's box is shown, and the `clarityOf` at which an animal is a catch. */
export type Thresholds = Record<TaughtLabel | "catch", number>;

/** What a model makes of one picture. */
export interface Answer {
  study: Study;
  detections: { label: TaughtLabel; score: number; box: Box; strong: boolean }[];
  /** The species scores for each of the picture's marks. */
  species: Scores[];
}

/** A wrong answer is worse than none. */
const COSTS = { right: 0, unidentified: 1, misnamed: 2, missed: 2, false: 2 } as const;
export type Outcome = keyof typeof COSTS;
type Tally = Record<Outcome, number>;

/** The outcomes of each example, and of each picture for its false alarms that are on no mark. */
export type Outcomes = Map<object, Outcome[]>;

export interface Comparison {
  examples: number;
  inUse: Tally;
  taught: Tally;
  /** The examples and pictures on which the taught model does better, and worse. */
  gained: number;
  lost: number;
  verdict: "better" | "no better" | "too few";
}

export const LEAST_TRIED = 10;
/** A lead of this many standard deviations comes by chance one time in twenty. */
const CLEAR_LEAD = 1.645;

/** What the base model would answer with these heads, worked out from the features alone. */
export function answerWith(
  { corrections, species: head }: Heads,
  study: Study,
  thresholds: Thresholds,
): Answer {
  const detections = (corrections ? corrected(corrections, study.things) : study.things)
    .filter(({ isRepeat }) => !isRepeat)
    .flatMap(({ box, scores }) =>
      TAUGHT_LABELS.map((label) => ({
        label,
        box,
        score: scores[label],
        strong: scores[label] >= thresholds[label],
      })),
    );
  const species = study.marks.map(({ crops: [crop] }): Scores => {
    if (!head || !crop) return new Map();
    const probabilities = speciesProbabilities(outputsOf(head, crop), head.floor);
    return new Map(head.species.map(({ label }, index) => [label, probabilities[index] as number]));
  });
  return { study, detections, species };
}

export function outcomesOf(answers: readonly Answer[], thresholds: Thresholds): Outcomes {
  const outcomes: Outcomes = new Map();
  const sights = answers.flatMap(({ study, detections, species }) =>
    study.marks.map(({ example, box }, index) => {
      const on = detections.filter(
        (one) => one.label === example.label && overlapOf(one.box, box) >= SAME_THING,
      );
      const score = Math.max(0, ...on.map((one) => one.score));
      return { example, score, strong: on.some(({ strong }) => strong), species: species[index] as Scores };
    }),
  );
  for (const [example, own] of groupBy(sights, ({ example }) => example)) {
    const isFound = example.isCatch
      ? clarityOf(own.map(({ score }) => score)) >= thresholds.catch
      : own.some(({ strong }) => strong);
    const clearest = own.sort((a, b) => b.score - a.score).slice(0, TAUGHT_VOTE.crops);
    const name = vote(
      clearest.map(({ species }) => species),
      TAUGHT_VOTE.confidence,
    )?.label;
    outcomes.set(example, [outcomeOf(example, isFound, name)]);
  }
  for (const {
    study: { picture, marks },
    detections,
  } of answers) {
    const alarms = picture.marksEvery.flatMap((label) =>
      apartFrom(
        marks.filter(({ example }) => example.label === label),
        detections.filter((one) => one.strong && one.label === label),
      ),
    );
    if (picture.marksEvery.length > 0)
      outcomes.set(
        picture,
        alarms.map(() => "false"),
      );
  }
  return outcomes;
}

function outcomeOf({ isReal, species }: Example, isFound: boolean, name: string | undefined): Outcome {
  if (isFound !== isReal) return isReal ? "missed" : "false";
  // If nobody named a fish's species, no name for it counts as wrong.
  if (!isReal || !species) return "right";
  if (name === undefined) return "unidentified";
  const given = usualSpecies.nameOf({ species: name, faoCode: null });
  const isSame = [
    speciesKey({ species: species.label, faoCode: species.faoCode }),
    speciesKey({ species: species.label, faoCode: null }),
  ].includes(speciesKey(given));
  return name === species.label ||
    isSame ||
    usualSpecies.lineage(given.faoCode).includes(species.faoCode ?? "")
    ? "right"
    : "misnamed";
}

function costOf(outcomes: readonly Outcome[] = []): number {
  return outcomes.reduce((sum, outcome) => sum + COSTS[outcome], 0);
}

/** On how many examples and pictures a model does better than before, and worse, and the total cost saved. */
export function changesBetween(
  before: Outcomes,
  after: Outcomes,
): Record<"gained" | "lost" | "saved", number> {
  const savings = [...after].map(([subject, outcomes]) => costOf(before.get(subject)) - costOf(outcomes));
  return {
    gained: savings.filter((saving) => saving > 0).length,
    lost: savings.filter((saving) => saving < 0).length,
    saved: savings.reduce((sum, saving) => sum + saving, 0),
  };
}

/** A sign test, on outcomes of the same pictures. */
export function compare(inUse: Outcomes, taught: Outcomes, examples: number): Comparison {
  const { gained, lost, saved } = changesBetween(inUse, taught);
  const isBetter = gained - lost > CLEAR_LEAD * Math.sqrt(gained + lost) && saved > 0;
  const verdict = examples < LEAST_TRIED ? "too few" : isBetter ? "better" : "no better";
  return { examples, inUse: tallyOf(inUse), taught: tallyOf(taught), gained, lost, verdict };
}

function tallyOf(outcomes: Outcomes): Tally {
  const tally = { right: 0, unidentified: 0, misnamed: 0, missed: 0, false: 0 };
  for (const outcome of [...outcomes.values()].flat()) tally[outcome]++;
  return tally;
}
