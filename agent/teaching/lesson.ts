// What `teach` learns from, whether it came from a data set or from the catch record.
import type { Frame } from "../media/frame.ts";
import { groupBy } from "../platform/collections.ts";
import type { Box } from "../protocol/tracks.ts";
import type { TaughtLabel } from "../vision/taught/embedding.ts";
import type { TaughtSpecies } from "../vision/taught/heads.ts";

export const FOLDS = 4;

/** One animal, person or false alarm that somebody has judged. It may be in several pictures. */
export interface Example {
  label: TaughtLabel;
  /** False for what must not be taken for its `label`. */
  isReal: boolean;
  species: TaughtSpecies | null;
  /** A catch needs a clearer sight to be counted than a box needs to be shown. */
  isCatch: boolean;
  /** When a reviewer judged it. */
  judgedAt?: string;
}

export interface Picture {
  /** For messages. */
  name: string;
  /** The same for the same pixels, so that their features are worked out once. */
  key(): Promise<string>;
  read(signal: AbortSignal): Promise<Frame>;
  marks: readonly { example: Example; box: Box }[];
  /** The labels of which it has every one marked. Of the others, what is unmarked may be anything. */
  marksEvery: readonly TaughtLabel[];
  /** A look at its marks' surroundings will do, enlarged by this much, as when a scan follows an animal. */
  zoom?: number;
  /** Each of the `FOLDS` is left out in turn. Near copies of a picture are in its own, or they would flatter a model. */
  fold: number;
  /** `validation` is never learnt from. `training` has that beside it, so no trial counts it. */
  use: "training" | "validation" | "both";
}

export interface Lesson {
  pictures: Picture[];
  /** What a trial leaves out of it, as "whole hauls". */
  leftOut: string;
  /** Sentences on how it was read, and on what could not be used. */
  notes: string[];
}

/** Divides items, which are in order, into runs of neighbours. Each kind is divided apart, so every fold has some. */
export function foldsOf<T>(items: readonly T[], kindOf: (item: T) => unknown): Map<T, number> {
  return new Map(
    [...groupBy(items, kindOf).values()].flatMap((alike) =>
      alike.map((item, index) => [item, Math.floor((index * FOLDS) / alike.length)]),
    ),
  );
}
