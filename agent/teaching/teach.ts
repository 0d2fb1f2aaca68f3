// `teach` from end to end: study the pictures, fit the heads, and try them beside the model in use.
import { Readable } from "node:stream";
import { setImmediate as breathe } from "node:timers/promises";
import { concernsPicture } from "../media/pictures/picture.ts";
import { groupBy } from "../platform/collections.ts";
import { causeOf } from "../platform/errors.ts";
import { EXAMPLES } from "../protocol/review/teaching.ts";
import type { Scores } from "../vision/classifier.ts";
import { overlapOf } from "../vision/detection.ts";
import { Detector } from "../vision/detector.ts";
import { isBuiltIn } from "../vision/model/built-in.ts";
import type { Model } from "../vision/model/model.ts";
import { type DetectorSettings, detectorSettings } from "../vision/settings.ts";
import { TAUGHT_BASE } from "../vision/taught/file.ts";
import type { Heads } from "../vision/taught/heads.ts";
import { countedTwice, worthAnotherLook } from "./corrections.ts";
import { type Fitted, fit } from "./fit.ts";
import { type Example, type Lesson, type Picture, taughtLabelOf, variationsOf } from "./lesson.ts";
import { countSpecies, type SpeciesCount } from "./species.ts";
import { SAME_THING, Studier, type Study } from "./study.ts";
import { type Answer, answerWith, type Comparison, compare, outcomesOf, type Thresholds } from "./trial.ts";

interface TeachingContext {
  /** The base model, `deck`, on the CPU. */
  base: Model;
  inUse: Detector;
  /** The setting `counting.confidence`. */
  catchConfidence: number;
  cacheFolder: string;
  workers: number;
  signal: AbortSignal;
  onProgress(stage: Stage, done: number, total: number): void;
}

export type Stage = "studying" | "looking again" | "fitting" | "comparing";

export interface TeachingReport extends Pick<Fitted, "mistakes" | "strangersNamed"> {
  pictures: number;
  /** The share of the base model's results that came from the cache. */
  cachedShare: number;
  species: SpeciesCount[];
  trial: Comparison & { modelInUse: string; leftOut: string[] };
  notes: string[];
  unread: { picture: string; cause: string }[];
}

/** There are no heads if nothing could be learnt. */
export async function teach(
  lessons: readonly Lesson[],
  context: TeachingContext,
): Promise<{ heads: Heads | undefined; report: TeachingReport }> {
  const { base, inUse, signal, onProgress } = context;
  const { person = 0.5, fish = 0.5 } = base.manifest.confidence;
  const thresholds = { person, fish, catch: context.catchConfidence };
  const studier = new Studier(base, context.cacheFolder);
  const { studies, unread } = await studyAll(
    lessons.flatMap(({ pictures }) => pictures),
    studier,
    context,
  );
  const variations = worthAnotherLook(studies, thresholds).flatMap(({ picture, box }) =>
    variationsOf(picture, box),
  );
  const more = await inTurn(variations, "looking again", context, (picture) =>
    studier.study({ ...picture, use: "variation" }, () => 0, signal),
  );

  const learnt = examplesIn(studies.map(({ picture }) => picture).filter(({ use }) => use !== "validation"));
  const species = countSpecies(learnt);
  const named = species.filter(({ leftOut }) => !leftOut).map(({ label, faoCode }) => ({ label, faoCode }));
  const { heads, answers, mistakes, areCorrectionsDropped, lookalikes, strangersNamed } = await fit(
    [...studies, ...more],
    named,
    thresholds,
    (done, total) => {
      onProgress("fitting", done, total);
      return breathe(undefined, { signal });
    },
  );

  const seenUntil = inUse.taught?.heads.judgedUntil ?? "";
  const fair = answers.filter(({ study }) =>
    study.marks.every(({ example }) => example.judgedAt === undefined || example.judgedAt > seenUntil),
  );
  const rival = await inTurn(fair, "comparing", context, ({ study }) =>
    answerOf(inUse, study, thresholds, context),
  );
  const tried = fair.map(({ study }) => study.picture);
  const comparison = compare(
    outcomesOf(rival, thresholds),
    outcomesOf(fair, thresholds),
    examplesIn(tried).size + tried.filter(({ marks }) => marks.length === 0).length,
  );

  const twice = countedTwice(studies).size;
  const notes = [
    ...lessons.flatMap((lesson) => lesson.notes),
    twice > 0 &&
      `Rejected catches that look like confirmed ones are taken for fish counted twice, and teach nothing (${twice}).`,
    areCorrectionsDropped &&
      "Correcting those mistakes made too many new ones on what was left out, so no correction is kept.",
    fair.length < answers.length &&
      `Only judgements made after ${seenUntil} were tried, since the model in use learnt from the earlier ones.`,
  ];
  const { cached, fresh } = studier.runs;
  const judgedUntil = [...learnt]
    .flatMap(({ judgedAt }) => judgedAt ?? [])
    .sort()
    .at(-1);
  return {
    heads: heads.corrections || heads.species ? { ...heads, judgedUntil } : undefined,
    report: {
      pictures: studies.length,
      cachedShare: cached / (cached + fresh || 1),
      species: species.map((one) =>
        lookalikes.flat().includes(one.label) ? { ...one, leftOut: "a lookalike" } : one,
      ),
      mistakes,
      strangersNamed,
      trial: {
        modelInUse: inUse.modelName,
        leftOut: [...new Set(lessons.map(({ leftOut }) => leftOut))],
        ...comparison,
      },
      notes: notes.filter((note) => note !== false),
      unread,
    },
  };
}

function examplesIn(pictures: readonly Picture[]): Set<Example> {
  return new Set(pictures.flatMap(({ marks }) => marks.map(({ example }) => example)));
}

/** Maps `items` in order, with enough at once to keep every worker busy while pictures are decoded. */
async function inTurn<T, R>(
  items: readonly T[],
  stage: Stage,
  context: TeachingContext,
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const { workers, signal, onProgress } = context;
  const results: R[] = [];
  for await (const { result } of Readable.from(items).map(async (item) => ({ result: await work(item) }), {
    concurrency: 2 * workers,
    signal,
  }))
    onProgress(stage, results.push(result), items.length);
  return results;
}

async function studyAll(
  pictures: readonly Picture[],
  studier: Studier,
  context: TeachingContext,
): Promise<{ studies: Study[]; unread: TeachingReport["unread"] }> {
  const sights = groupBy(
    pictures.flatMap(({ marks }) => marks),
    ({ example }) => example,
  );
  const counts = new Map(
    countSpecies(examplesIn(pictures.filter(({ use }) => use !== "validation"))).map(
      ({ label, examples }) => [label, examples],
    ),
  );
  const hasSpecies = [...sights.keys()].some(({ species }) => species);
  // An example that is in only one picture is augmented with turned crops, more so in a rare species.
  const turnsOf = (example: Example, { use }: Picture): number => {
    if (!hasSpecies || example.label !== "fish") return 0;
    if (!example.species || use === "validation" || sights.get(example)?.length !== 1) return 1;
    return (counts.get(example.species.label) ?? 0) < EXAMPLES.enough ? 4 : 2;
  };
  const unread: TeachingReport["unread"] = [];
  const studies = await inTurn(pictures, "studying", context, (picture) =>
    studier
      .study(picture, (example) => turnsOf(example, picture), context.signal)
      .catch((error: unknown) => {
        if (context.signal.aborted || !concernsPicture(error)) throw error;
        unread.push({ picture: picture.name, cause: causeOf(error) });
        return undefined;
      }),
  );
  return { studies: studies.filter((study) => study !== undefined), unread };
}

/**
 * A model's answer for a picture. One on the same base answers from the cached features, and any other has to
 * be run.
 */
async function answerOf(
  detector: Detector,
  study: Study,
  thresholds: Thresholds,
  { base, signal }: TeachingContext,
): Promise<Answer> {
  const { model, classifier, taught } = detector;
  const isOnBase = (one = model): boolean => one.manifest.sha256 === base.manifest.sha256;
  if (isOnBase() && isOnBase(classifier?.model)) return answerWith(taught?.heads ?? {}, study, thresholds);

  const frame = await study.picture.read(signal);
  const found = await detector.examine(frame, "", signal);
  const species: Scores[] = [];
  for (const { box } of study.marks) {
    const on = found.find(
      (one) => taughtLabelOf(one.label) === "fish" && overlapOf(one.box, box) >= SAME_THING,
    );
    if (on && classifier?.appliesTo(on.label)) species.push(await classifier.scores(frame, on.box, signal));
    else species.push(new Map(on && on.label.toLowerCase() !== "fish" ? [[on.label, 1]] : []));
  }
  const detections = found.flatMap((one) => {
    const label = taughtLabelOf(one.label);
    return label ? { ...one, label } : [];
  });
  return { study, detections, species };
}

/** Gives `deck` on the CPU. The model in use is reused if it is that already, since loading takes seconds. */
export async function baseBeside(
  inUse: Detector,
  { python, stallSeconds }: DetectorSettings,
  workers: number,
): Promise<Model> {
  const { file, name } = inUse.model.manifest;
  if (inUse.provider === "cpu" && isBuiltIn(file) && name === TAUGHT_BASE) return inUse.model;
  await inUse.release();
  const plain = detectorSettings(".").parse({ model: TAUGHT_BASE, provider: "cpu" });
  return (await Detector.start({ ...plain, python, stallSeconds }, workers)).model;
}
