// The embeddings that the base model, `deck`, gives besides its boxes. They are all that taught heads see.
import type { Frame } from "../../media/frame.ts";
import { resample, turned, wholeOf } from "../../media/pictures/resample.ts";
import type { Box } from "../../protocol/tracks.ts";
import { areaOf, regionOf, sharedArea } from "../detection.ts";
import type { Output } from "../inference/tensor.ts";
import { fourAt, outputOf, sideOf } from "../layouts/layout.ts";
import { placeAt } from "../model/input.ts";
import type { Model } from "../model/model.ts";

export const EMBEDDING_LENGTH = 384;

/** The labels that can be taught, in the order of `deck`'s scores. */
export const TAUGHT_LABELS = ["person", "fish"] as const;
export type TaughtLabel = (typeof TAUGHT_LABELS)[number];

/**
 * A unit vector, so that the dot product of two is their cosine similarity: near 1 for things that look
 * alike.
 */
export type Embedding = Float32Array;

/** Something that `deck` boxed, however low it scored it. */
export interface Thing {
  /** The thing's index among the model's boxes. */
  row: number;
  /** In fractions of the model's input. */
  box: Box;
  scores: Record<TaughtLabel, number>;
  embedding: Embedding;
  /** This is a second box on a thing that scored higher. */
  isRepeat: boolean;
}

const REPEAT = { sharedArea: 0.5, similarity: 0.7 };
/** What scores less than this will never be reported. */
const FAINT_SCORE = 0.02;
const PATCH_PX = 14;
/** A crop's size in patches. With fewer, species are named clearly worse, and more cost time. */
const CROP_PATCHES = 256;
const LONGEST_CROP_RATIO = 4;

export function dot(a: Float32Array, b: Float32Array): number {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += (a[at] as number) * (b[at] as number);
  return sum;
}

export function normalised(vector: ArrayLike<number>): Embedding {
  const values = Float32Array.from(vector);
  const length = Math.sqrt(dot(values, values)) || 1;
  return values.map((value) => value / length);
}

/** What the base model takes a thing for, even at a low score. Undefined below `FAINT_SCORE`. */
export function labelOf({ scores: { person, fish } }: Pick<Thing, "scores">): TaughtLabel | undefined {
  return Math.max(person, fish) < FAINT_SCORE ? undefined : person > fish ? "person" : "fish";
}

/** The likeliest things in a picture, best first. */
export function thingsIn(outputs: readonly Output[]): Thing[] {
  const [boxes, scores] = [outputOf(outputs, "boxes", [null, 4]), outputOf(outputs, "scores", [null, null])];
  const pooled = outputOf(outputs, "things", [null, EMBEDDING_LENGTH]).data;
  const things: Thing[] = [];
  for (const [rank, row] of outputOf(outputs, "shortlist", [null]).data.entries()) {
    const [person = 0, fish = 0] = scores.data.subarray(row * sideOf(scores, 2));
    const box = fourAt(boxes, row * 4);
    const embedding = normalised(pooled.subarray(rank * EMBEDDING_LENGTH, (rank + 1) * EMBEDDING_LENGTH));
    const label = labelOf({ scores: { person, fish } });
    const isRepeat = things.some(
      (other) =>
        (label === undefined || label === labelOf(other)) &&
        sharedArea(box, other.box) > REPEAT.sharedArea * Math.min(areaOf(box), areaOf(other.box)) &&
        dot(embedding, other.embedding) > REPEAT.similarity,
    );
    if (!isRepeat || label) things.push({ row, box, scores: { person, fish }, embedding, isRepeat });
  }
  return things;
}

/**
 * The embedding of a box, from a run on its crop alone. It tells species apart far better than a `Thing`'s
 * embedding does.
 */
export function embedCrop(model: Model, frame: Frame, box: Box, signal: AbortSignal): Promise<Embedding> {
  const region = regionOf(box, frame);
  const [long, short] = [Math.max(region.width, region.height), Math.min(region.width, region.height)];
  // The crop is resized halfway to a square, so that an eel is still several patches thick.
  const ratio = Math.min(LONGEST_CROP_RATIO, Math.sqrt(long / short));
  const [width, height] = [ratio, 1 / ratio].map(
    (share) => Math.round(Math.sqrt(CROP_PATCHES * share)) * PATCH_PX,
  ) as [number, number];
  const crop =
    region.width >= region.height
      ? resample(frame, region, { width, height })
      : turned(resample(frame, region, { width: height, height: width }), { transposes: true });
  const read = (outputs: readonly Output[]): Embedding =>
    normalised(outputOf(outputs, "whole", [1, EMBEDDING_LENGTH]).data);
  return model.run(crop, placeAt(wholeOf(crop), 1), read, signal);
}
