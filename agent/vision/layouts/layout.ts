import type { Size } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";
import type { Output } from "../inference/tensor.ts";
import { ModelFault } from "../inference/worker.ts";

type Triple = readonly [number, number, number];

/** Padded about the centre, padded right and below, fed in its own shape, stretched, or cut to the centre. */
export const FITS = ["letterbox", "top-left", "unpadded", "stretch", "crop"] as const;

/** How a model wants its picture. */
export interface Feed {
  fit: (typeof FITS)[number];
  channels: "rgb" | "bgr";
  /** A channel's value is (byte / 255 - mean) / std. An input of bytes takes them as they are. */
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
  /** Its place among the model's boxes. */
  row: number;
}

export interface Reading {
  input: Size;
  /** The lowest score wanted for each of the model's classes; infinite for a class that is not wanted. */
  floors: Float32Array;
}

/** Values over the whole input, at a coarser pitch. */
export interface Grid extends Size {
  values: Float32Array;
}

/** One family of detectors: what it is fed, and what its outputs mean. */
export interface DetectorLayout {
  feed: Feed;
  /** The overlap at which the family's own code suppresses a box. None if the model gives an object one box. */
  iou?: number;
  /** Throws a `ModelFault` if the outputs are not this layout's. */
  decode(outputs: readonly Output[], reading: Reading): Candidate[];
  /** A candidate's mask, as logits. */
  mask?(outputs: readonly Output[], row: number): Grid;
}

/**
 * The output called `name`, or else the only one, that has `shape` after its batch of one. Null matches any side.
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
