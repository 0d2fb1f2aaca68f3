// Fits both heads to the studied pictures, and cross-validates them.
import { groupBy, mean } from "../platform/collections.ts";
import type { Embedding } from "../vision/taught/embedding.ts";
import { type Heads, TAUGHT_VOTE, type TaughtSpecies } from "../vision/taught/heads.ts";
import { type Corrections, fitCorrections } from "./corrections.ts";
import { type Example, FOLDS } from "./lesson.ts";
import { fitSpecies, floorFor, type Guess, guessOf, lookalikesIn } from "./species.ts";
import type { Study } from "./study.ts";
import {
  type Answer,
  answerWith,
  changesBetween,
  type Outcomes,
  outcomesOf,
  type Thresholds,
} from "./trial.ts";

/** Corrections must mend this many mistakes for each new one, which spoils what the base model had right. */
const LEAST_GAIN_A_LOSS = 3;

export interface Fitted {
  heads: Heads;
  mistakes: Corrections["shown"];
  /** The corrections made too many new mistakes, so `heads` has none. */
  areCorrectionsDropped: boolean;
  /** Pairs of species that could not be told apart, and so are not named. */
  lookalikes: [string, string][];
  /** The answers for the pictures that the trial counts, each from heads that had not learnt from it. */
  answers: Answer[];
  /**
   * The share of fish that were given a name when their own species was left out. Null with only one species.
   */
  strangersNamed: number | null;
}

/** One fold of the cross-validation: the pictures left out, and the heads that were fitted on the rest. */
interface Fold {
  heads: Heads;
  leftOut: Study[];
}

/** `onStep` is awaited between fits, since each fit blocks the event loop for some seconds. */
export async function fit(
  studies: readonly Study[],
  species: readonly TaughtSpecies[],
  thresholds: Thresholds,
  onStep: (done: number, total: number) => Promise<void>,
): Promise<Fitted> {
  const training = studies.filter(({ picture }) => picture.use !== "validation");
  const folds: Fold[] = [];
  for (let fold = 0; fold < FOLDS; fold++) {
    await onStep(fold, FOLDS + 2);
    const rest = training.filter(({ picture }) => picture.fold !== fold);
    folds.push({
      heads: {
        corrections: fitCorrections(rest, thresholds).head,
        species: fitSpecies(marksOf(rest), species),
      },
      leftOut: training.filter(({ picture }) => picture.fold === fold && picture.use !== "variation"),
    });
  }

  const guesses = guessesIn(folds);
  const lookalikes = lookalikesIn(guesses);
  if (lookalikes.length > 0) {
    const distinct = species.filter(({ label }) => !lookalikes.flat().includes(label));
    const fitted = await fit(studies, distinct, thresholds, onStep);
    return { ...fitted, lookalikes: [...lookalikes, ...fitted.lookalikes] };
  }
  const floor = floorFor(guesses);
  const areCorrectionsDropped = !doCorrectionsPay(folds, thresholds);
  const settled = (heads: Heads): Heads => ({
    corrections: areCorrectionsDropped ? undefined : heads.corrections,
    species: heads.species && { ...heads.species, floor },
  });

  await onStep(FOLDS, FOLDS + 2);
  const { head: corrections, shown } = fitCorrections(training, thresholds);
  const heads = settled({ corrections, species: fitSpecies(marksOf(training), species) });
  const answers = [
    ...folds.flatMap((fold) =>
      fold.leftOut
        .filter(({ picture }) => picture.use === "both")
        .map((study) => answerWith(settled(fold.heads), study, thresholds)),
    ),
    ...studies
      .filter(({ picture }) => picture.use === "validation")
      .map((study) => answerWith(heads, study, thresholds)),
  ];
  await onStep(FOLDS + 1, FOLDS + 2);
  return {
    heads,
    mistakes: shown,
    areCorrectionsDropped,
    lookalikes,
    answers,
    strangersNamed: strangersNamed(training, species, floor),
  };
}

function guessesIn(folds: readonly Fold[]): Guess[] {
  return folds.flatMap(({ heads: { species: head }, leftOut }) =>
    [...cropsByExample(leftOut)].flatMap(([{ species: own }, crops]) =>
      own && head?.species.some(({ label }) => label === own.label)
        ? { truth: own.label, ...guessOf(head, crops) }
        : [],
    ),
  );
}

function doCorrectionsPay(folds: readonly Fold[], thresholds: Thresholds): boolean {
  const found = (corrects: boolean): Outcomes =>
    outcomesOf(
      folds.flatMap(({ heads, leftOut }) =>
        leftOut.map((study) =>
          answerWith(corrects ? { corrections: heads.corrections } : {}, study, thresholds),
        ),
      ),
      thresholds,
    );
  const { gained, lost } = changesBetween(found(false), found(true));
  return gained >= lost * LEAST_GAIN_A_LOSS;
}

function marksOf(studies: readonly Study[]): Study["marks"] {
  return studies.flatMap(({ marks }) => marks);
}

/** The crops that a scan would name each example by. */
function cropsByExample(studies: readonly Study[]): Map<Example, Embedding[]> {
  const named = marksOf(studies).filter(({ example, crops }) => example.species && crops.length > 0);
  return new Map(
    [...groupBy(named, ({ example }) => example)].map(([example, marks]) => [
      example,
      marks
        .sort((a, b) => (b.thing?.scores.fish ?? 0) - (a.thing?.scores.fish ?? 0))
        .slice(0, TAUGHT_VOTE.crops)
        .flatMap(({ crops }) => crops.slice(0, 1)),
    ]),
  );
}

function strangersNamed(
  training: readonly Study[],
  species: readonly TaughtSpecies[],
  floor: number,
): number | null {
  const crops = [...cropsByExample(training)];
  const named = [...groupBy(species.entries(), ([index]) => index % FOLDS).values()].flatMap((group) => {
    const isStranger = ({ species: own }: Example): boolean =>
      group.some(([, { label }]) => label === own?.label);
    const known = species.filter((one) => !group.some(([, stranger]) => stranger === one));
    const head = fitSpecies(
      marksOf(training).filter(({ example }) => !isStranger(example)),
      known,
    );
    if (!head) return [];
    return crops
      .filter(([example]) => isStranger(example))
      .map(([, own]) => Number(guessOf(head, own).margin >= floor));
  });
  return named.length > 0 ? mean(named) : null;
}
