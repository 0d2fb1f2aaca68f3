// What a detector layout is (how a family of models takes its input and arranges its outputs), and helpers to
// decode one.

import type { Size } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";
import type { Output } from "../inference/tensor.ts";
import { ModelFault } from "../inference/worker.ts";

type Triple = readonly [number, number, number];

/**
 * How a picture is fitted to the input, in order: padded about the centre, padded right and below, fed in its
 * own shape, stretched, or cropped to the centre.
 */
export const FITS = ["letterbox", "top-left", "unpadded", "stretch", "crop"] as const;

/** How a model wants its picture. */
export interface Feed {
  fit: (typeof FITS)[number];
  channels: "rgb" | "bgr";
  /** A channel's value is (byte / 255 - mean) / std. A uint8 input takes the bytes as they are. */
  mean: Triple;
  std: Triple;
}

export const PLAIN_FEED: Feed = { fit: "letterbox", channels: "rgb", mean: [0, 0, 0], std: [1, 1, 1] };
export const IMAGENET = { mean: [0.485, 0.456, 0.406], std: [0.229, 0.224, 0.225] } as const;

export interface Candidate {
  classId: number;
  score: number;
  /** In the input's pixels. */
  box: Box;
  /** The candidate's index among the model's boxes. */
  row: number;
}

interface DecodeOptions {
  input: Size;
  /** The lowest score wanted for each of the model's classes; infinite for a class that is not wanted. */
  floors: Float32Array;
}

/** Values over the whole input, at a lower resolution. */
export interface Grid extends Size {
  values: Float32Array;
}

/** One family of detectors: what it is fed, and what its outputs mean. */
export interface DetectorLayout {
  feed: Feed;
  /**
   * The IoU threshold of the family's own non-maximum suppression. Absent if the model gives each object one
   * box.
   */
  iou?: number;
  /** Throws a `ModelFault` if the outputs are not this layout's. */
  decode(outputs: readonly Output[], options: DecodeOptions): Candidate[];
  /**
   * If the model makes masks, a function that gives any row's mask as logits. It stays valid after the
   * outputs are reused.
   */
  masks?(outputs: readonly Output[]): ((row: number) => Grid) | undefined;
}

/**
 * Finds the output that has `shape` after its batch of one: that called `name`, or else the only one that
 * fits. Null in `shape` matches any length.
 */
export function outputOf(
  outputs: readonly Output[],
  name: string,
  shape: readonly (number | null)[],
): Output {
  const named = outputs.filter((output) => output.name === name);
  const wanted = [1, ...shape];
  const [match, rival] = (named.length > 0 ? named : outputs).filter(
    (output) =>
      output.shape.length === wanted.length &&
      wanted.every((side, axis) => side === null || side === output.shape[axis]),
  );
  if (match && !rival) return match;
  const found = outputs.map((output) => `${output.name} [${output.shape}]`).join(", ");
  throw new ModelFault(
    `its layout and number of classes call for one output ${name} [${wanted.map((side) => side ?? "N")}], but it gives ${found}`,
  );
}

export function sideOf(output: Output, axis: number): number {
  return output.shape[axis] as number;
}

/** Four numbers, `step` apart. */
export function fourAt({ data }: Output, start: number, step = 1): Box {
  return [data[start], data[start + step], data[start + 2 * step], data[start + 3 * step]] as Box;
}

export function fromCentre([x, y, width, height]: Box): Box {
  return [x - width / 2, y - height / 2, x + width / 2, y + height / 2];
}

export function toPixels([left, top, right, bottom]: Box, { width, height }: Size): Box {
  return [left * width, top * height, right * width, bottom * height];
}

export function sigmoid(logit: number): number {
  return 1 / (1 + Math.exp(-logit));
}

/** Every score in a table of rows by classes that reaches its class's floor. A row can give several. */
export function overFloors(
  scores: Float32Array,
  floors: Float32Array,
  boxOf: (row: number) => Box,
): Candidate[] {
  const candidates: Candidate[] = [];
  const classCount = floors.length;
  for (let classId = 0; classId < classCount; classId++) {
    const floor = floors[classId] as number;
    if (floor === Infinity) continue;
    for (let row = 0, at = classId; at < scores.length; row++, at += classCount) {
      const score = scores[at] as number;
      if (score >= floor) candidates.push({ classId, score, box: boxOf(row), row });
    }
  }
  return candidates;
}

/** The best class of each row, where a row is a box, perhaps its objectness, then a score for each class. */
export function bestOfRows(
  table: Output,
  floors: Float32Array,
  { objectness }: { objectness: boolean },
  convert: (box: Box, row: number) => Box,
): Candidate[] {
  const { data } = table;
  const width = sideOf(table, 2);
  const lowest = floors.reduce((low, floor) => Math.min(low, floor));
  const candidates: Candidate[] = [];
  for (let row = 0, start = 0; start < data.length; row++, start += width) {
    const scale = objectness ? (data[start + 4] as number) : 1;
    if (scale < lowest) continue;
    const first = start + (objectness ? 5 : 4);
    let best = first;
    for (let at = first + 1; at < first + floors.length; at++) {
      if ((data[at] as number) > (data[best] as number)) best = at;
    }
    const [classId, score] = [best - first, Math.fround(scale * (data[best] as number))];
    if (score < (floors[classId] as number)) continue;
    candidates.push({ classId, score, box: convert(fourAt(table, start), row), row });
  }
  return candidates;
}

/** The candidates that reach their floors, for a model that has already chosen each box's class. */
export function listed(
  count: number,
  floors: Float32Array,
  read: (row: number) => Omit<Candidate, "row">,
): Candidate[] {
  return Array.from({ length: count }, (_, row) => ({ ...read(row), row })).filter(({ classId, score }) => {
    const floor = floors[classId];
    // Unused rows are filled with zeros or with -1.
    if (score <= 0) return false;
    if (floor !== undefined) return score >= floor;
    throw new ModelFault(`it gave the class id ${classId}, but its classes are 0 to ${floors.length - 1}`);
  });
}
