// What `teach` learns from, whether it came from a data set or from the catch record.
import { kindOfLabel } from "../catches/labels.ts";
import type { Decoder } from "../media/decode/decoder.ts";
import type { Ffmpeg } from "../media/ffmpeg.ts";
import type { Frame } from "../media/frame.ts";
import { type Turn, turned } from "../media/pictures/resample.ts";
import { groupBy } from "../platform/collections.ts";
import { type Named, speciesKey, usualSpecies } from "../protocol/review/species.ts";
import type { Box } from "../protocol/tracks.ts";
import { turnedBox } from "../vision/detection.ts";
import type { TaughtLabel } from "../vision/taught/embedding.ts";
import type { TaughtSpecies } from "../vision/taught/heads.ts";

export const FOLDS = 4;

/** Augmentations, which make one picture stand for several. */
const VARIATIONS: { turn: Turn; zoom: number }[] = [
  { turn: { mirrors: true }, zoom: 1.5 },
  { turn: { inverts: true }, zoom: 1 },
  { turn: { transposes: true }, zoom: 0.7 },
  { turn: { transposes: true, mirrors: true, inverts: true }, zoom: 0.5 },
];

/** What the sources of one run share. */
export interface SourceParts {
  ffmpeg: Ffmpeg;
  decoder: Decoder;
  names: SpeciesNames;
}

/** One animal, person or false alarm that somebody has judged. It may be in several pictures. */
export interface Example {
  label: TaughtLabel;
  /** False for a negative example, which must not be taken for its `label`. */
  isReal: boolean;
  species: TaughtSpecies | null;
  /** The example is a catch, which needs higher scores to be counted than a box needs to be shown. */
  isCatch: boolean;
  /** When a reviewer judged it. */
  judgedAt?: string;
}

export interface Picture {
  /** For messages. */
  name: string;
  /** A cache key that is the same for the same pixels, so that their features are worked out once. */
  key(): Promise<string>;
  read(signal: AbortSignal): Promise<Frame>;
  marks: readonly { example: Example; box: Box }[];
  /** The labels of which every instance is marked. For other labels, an unmarked thing may be anything. */
  marksEvery: readonly TaughtLabel[];
  /**
   * If set, the model sees only the area around this box, scaled by `zoom`, as when a scan follows an animal.
   */
  window?: { around: Box; zoom: number } | undefined;
  /** The picture's cross-validation fold. Near copies share a fold, or they would flatter a model. */
  fold: number;
  /**
   * A `validation` picture is only tested on. A `training` picture has a validation set beside it, so the
   * trial does not count it, though it helps to set thresholds. `both` is learnt from and counted. A
   * `variation` is only learnt from.
   */
  use: "training" | "validation" | "both" | "variation";
}

export interface Lesson {
  pictures: Picture[];
  /** What the trial leaves out of training, in words such as "whole hauls". */
  leftOut: string;
  /** Sentences on how the lesson was read, and on what could not be used. */
  notes: string[];
}

/** The base model's label for a thing of this label. Undefined for gear. */
export function taughtLabelOf(label: string): TaughtLabel | undefined {
  return ({ person: "person", animal: "fish", gear: undefined } as const)[kindOfLabel(label)];
}

/** "Cod" in a data set and COD in a review are one species, under the name that came first. */
export class SpeciesNames {
  private readonly known = new Map<string, TaughtSpecies>();

  /** Null for a name that says no more than "fish". */
  of(given: Named): TaughtSpecies | null {
    const named = usualSpecies.nameOf(given);
    const [key, label] = [speciesKey(named), given.species ?? given.faoCode];
    if (key && label && !this.known.has(key)) this.known.set(key, { label, faoCode: named.faoCode });
    return this.known.get(key) ?? null;
  }
}

/** Augmented copies of one place in a picture, turned and at other scales. */
export function variationsOf(picture: Picture, around: Box): Picture[] {
  const { key, read, marks } = picture;
  return VARIATIONS.map(({ turn, zoom }) => ({
    ...picture,
    key: async () => `${await key()} ${JSON.stringify(turn)}`,
    read: async (signal) => turned(await read(signal), turn),
    marks: marks.map(({ example, box }) => ({ example, box: turnedBox(box, turn) })),
    window: { around: turnedBox(around, turn), zoom },
  }));
}

/**
 * Assigns ordered items to folds, in runs of neighbours. Each kind is divided separately, so every fold has
 * some of it.
 */
export function foldsOf<T>(items: readonly T[], kindOf: (item: T) => unknown): Map<T, number> {
  return new Map(
    [...groupBy(items, kindOf).values()].flatMap((alike) =>
      alike.map((item, index) => [item, Math.floor((index * FOLDS) / alike.length)]),
    ),
  );
}
