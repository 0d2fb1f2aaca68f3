// Fits the head that corrects scores: for what the base model missed on this deck, and what it wrongly took
// for a person or a fish.
import { clarityOf } from "../catches/follow.ts";
import { groupBy, mean } from "../platform/collections.ts";
import type { Box } from "../protocol/tracks.ts";
import { type Embedding, TAUGHT_LABELS, type TaughtLabel, type Thing } from "../vision/taught/embedding.ts";
import { type Head, MISTAKES, type Mistake } from "../vision/taught/heads.ts";
import type { Example, Picture } from "./lesson.ts";
import { fitHead, likenessTo, spreadOut, type TrainingPoint } from "./regression.ts";
import { apartFrom, type StudiedMark, type Study } from "./study.ts";
import type { Thresholds } from "./trial.ts";

/** One thing, as a positive or negative case of one kind of mistake. */
interface Case {
  embedding: Embedding;
  isMistake: boolean;
  /** A person marked this very thing. Otherwise `isMistake` is only inferred from the lack of a mark. */
  isMarked: boolean;
  /** The picture that an unmarked thing is in. */
  picture?: Picture;
}

export interface Corrections {
  head: Head | undefined;
  /** How many things showed each mistake. */
  shown: Record<Mistake, number>;
}

const RECIPE = { bandwidth: 0.3, ridge: 0.1, nuisances: [] };
/** Thresholds of cosine similarity at which two things are of one kind. */
const ALIKE = { surely: 0.8, perhaps: 0.7, hardly: 0.5 };
/** Limits for each kind of mistake. A scan compares every prototype with every thing in every frame. */
const MOST = { mistakes: 70, others: 90, compared: 300, lookedAtAgain: 16 };
/** An example that scores less than this above its threshold is taught as if it were missed. */
const SAFE_MARGIN = 0.1;

export function fitCorrections(studies: readonly Study[], thresholds: Thresholds): Corrections {
  const faint = faintAmong(studies, thresholds);
  const doubted = countedTwice(studies);

  const targets = new Map<Embedding, (number | undefined)[]>();
  const shown = Object.fromEntries(MISTAKES.map((mistake) => [mistake, 0])) as Corrections["shown"];
  for (const label of TAUGHT_LABELS) {
    const cases = {
      missed: studies.flatMap((study) => onMissing(study, label, faint, doubted)),
      false: studies.flatMap((study) => onFalseAlarms(study, label, thresholds[label], doubted)),
    };
    for (const kind of ["missed", "false"] as const) {
      const mistake = `${kind} ${label}` as const;
      for (const { embedding, isMistake } of chosenFrom(cases[kind], label)) {
        const own = targets.get(embedding) ?? MISTAKES.map(() => undefined);
        targets.set(embedding, own.with(MISTAKES.indexOf(mistake), Number(isMistake)));
        shown[mistake] += Number(isMistake);
      }
    }
  }
  if (targets.size === 0) return { head: undefined, shown };
  const points = [...targets].map(([embedding, own]): TrainingPoint => ({ embedding, targets: own }));
  return { head: fitHead(points, RECIPE), shown };
}

/**
 * The examples that the base model misses, or nearly. A box is judged by its first picture, and a catch by
 * its best few.
 */
function faintAmong(studies: readonly Study[], thresholds: Thresholds): Set<Example> {
  const sights = groupBy(
    studies.flatMap(({ marks }) => marks),
    ({ example }) => example,
  );
  const isFaint = ({ label, isCatch }: Example, marks: readonly StudiedMark[]): boolean => {
    const scores = marks.map(({ thing }) => thing?.scores[label] ?? 0);
    return isCatch
      ? clarityOf(scores) < thresholds.catch + SAFE_MARGIN
      : (scores[0] ?? 0) < thresholds[label] + SAFE_MARGIN;
  };
  return new Set(
    [...sights]
      .filter(([example, marks]) => example.isReal && isFaint(example, marks))
      .map(([example]) => example),
  );
}

/**
 * The places that are worth augmenting: varied mistakes, and as many right answers that resemble them. A data
 * set needs this because it shows each thing once, where a clip shows it from many sides.
 */
export function worthAnotherLook(
  studies: readonly Study[],
  thresholds: Thresholds,
): { picture: Picture; box: Box }[] {
  const stills = studies.filter(
    ({ picture }) => picture.marksEvery.length > 0 && picture.use !== "validation",
  );
  const faint = faintAmong(stills, thresholds);
  const places = stills.flatMap(({ picture, marks, things }) => [
    ...marks.flatMap(({ example, box, thing }) =>
      thing ? { ...thing, picture, box, isMistake: !example.isReal || faint.has(example) } : [],
    ),
    ...apartFrom(marks, things)
      .filter(({ scores }) => picture.marksEvery.some((label) => scores[label] >= thresholds[label]))
      .map((thing) => ({ ...thing, picture, isMistake: true })),
  ]);
  const mistakes = spreadOut(
    places.filter(({ isMistake }) => isMistake),
    MOST.lookedAtAgain,
  );
  return [
    ...mistakes,
    ...mostAlike(
      places.filter(({ isMistake }) => !isMistake),
      mistakes,
      mistakes.length,
    ),
  ];
}

function mostAlike<T extends { embedding: Embedding }>(
  items: readonly T[],
  to: readonly T[],
  most: number,
): T[] {
  return items
    .map((item) => ({ item, likeness: likenessTo(to, item.embedding) }))
    .sort((a, b) => b.likeness - a.likeness)
    .slice(0, most)
    .map(({ item }) => item);
}

function thingsOf(marks: readonly StudiedMark[]): Thing[] {
  return marks.flatMap(({ thing }) => thing ?? []);
}

/**
 * The rejected catches that seem to be real fish counted twice, and so must not be learnt as false alarms.
 * Each looks more like the confirmed fish than like anything else that was rejected.
 */
export function countedTwice(studies: readonly Study[]): Set<Example> {
  const marks = studies.flatMap((study) => study.marks).filter(({ example }) => example.isCatch);
  const real = thingsOf(marks.filter(({ example }) => example.isReal));
  const rejected = groupBy(
    marks.filter(({ example }) => !example.isReal),
    ({ example }) => example,
  );
  const isRealFish = (own: readonly StudiedMark[]): boolean => {
    const likeness = (others: readonly Thing[]): number =>
      mean(thingsOf(own).map(({ embedding }) => likenessTo(others, embedding)));
    const otherRejected = [...rejected.values()].filter((other) => other !== own).flatMap(thingsOf);
    return likeness(real) > Math.max(ALIKE.surely, likeness(otherRejected));
  };
  return new Set([...rejected].filter(([, own]) => isRealFish(own)).map(([example]) => example));
}

function onMissing(
  { marks, things }: Study,
  label: TaughtLabel,
  faint: Set<Example>,
  doubted: Set<Example>,
): Case[] {
  const isOwn = ({ example }: StudiedMark): boolean =>
    (example.label === label && example.isReal) || doubted.has(example);
  const own = marks.filter(isOwn);
  const marked = thingsOf(marks.filter((mark) => !isOwn(mark)));
  return [
    ...thingsOf(own.filter(({ example }) => faint.has(example))).map(({ embedding }) => ({
      embedding,
      isMistake: true,
      isMarked: true,
    })),
    ...apartFrom(own, things)
      .filter(({ isRepeat }) => !isRepeat)
      .map((thing) => ({ embedding: thing.embedding, isMistake: false, isMarked: marked.includes(thing) })),
  ];
}

function onFalseAlarms(
  { picture, marks, things }: Study,
  label: TaughtLabel,
  threshold: number,
  doubted: Set<Example>,
): Case[] {
  const own = marks.filter(({ example }) => example.label === label);
  return [
    ...own.flatMap(({ example, thing }) =>
      thing && !doubted.has(example)
        ? { embedding: thing.embedding, isMistake: !example.isReal, isMarked: true }
        : [],
    ),
    ...apartFrom(own, things)
      .filter(({ scores }) => scores[label] >= threshold)
      .map(({ embedding }) => ({
        embedding,
        picture,
        isMistake: picture.marksEvery.includes(label),
        isMarked: false,
      })),
  ];
}

/**
 * The cases to train on: varied mistakes, and the right answers most like them, which keep a correction from
 * spreading.
 */
function chosenFrom(cases: readonly Case[], label: TaughtLabel): Case[] {
  const marked = (isMistake: boolean): Case[] =>
    spreadOut(
      cases.filter((one) => one.isMarked && one.isMistake === isMistake),
      MOST.compared,
    );
  const [wrong, right] = [marked(true), marked(false)];
  const suspects = cases.filter(({ isMistake }) => isMistake);
  const peers = spreadOut(suspects, MOST.compared);
  // Data sets leave some fish unboxed. So an unmarked detection counts as a false alarm only if it is unlike
  // the boxed ones, and either recurs or is in an empty picture.
  const isCredible = ({ isMarked, embedding, picture }: Case): boolean => {
    if (isMarked) return true;
    const toRight = likenessTo(right, embedding);
    const again = likenessTo(
      peers.filter((other) => other.picture?.name !== picture?.name),
      embedding,
    );
    if (picture?.marks.length === 0 && toRight < ALIKE.hardly) return true;
    return toRight < ALIKE.surely && again > Math.max(toRight, ALIKE.perhaps);
  };
  const mistakes = spreadOut(suspects.filter(isCredible), MOST.mistakes);
  if (mistakes.length === 0) return [];
  // An unmarked thing that looks like a marked mistake may be one too, so it is not used as a right answer.
  // People get a higher threshold, since whatever passes for a person is rather like the crew, who are seldom
  // marked.
  const alike = label === "person" ? ALIKE.surely : ALIKE.perhaps;
  const others = cases.filter(
    ({ isMistake, isMarked, embedding }) => !isMistake && (isMarked || likenessTo(wrong, embedding) < alike),
  );
  return [...mistakes, ...spreadOut(mostAlike(others, mistakes, 3 * MOST.others), MOST.others)];
}
