import { deflateSync, inflateSync } from "node:zlib";
import { z } from "zod";
import { boxSchema } from "./tracks.ts";

const offset = z.int().min(0).max(16_384);
const side = offset.min(1);

/** The pixels of one object, within a rectangle of the picture. At least one is set. */
export const maskSchema = z
  .object({
    left: offset,
    top: offset,
    width: side,
    height: side,
    /** Counts of pixels, row by row: first outside the object (which can be none), then inside, and so on. */
    runs: z.array(z.int().nonnegative()).min(2),
    /** A byte for each pixel, 255 for certainty, compressed by zlib. */
    probabilities: z.base64().optional(),
  })
  .refine(({ width, height, runs }) => runs.reduce((sum, run) => sum + run, 0) === width * height, {
    error: "the runs do not fill the rectangle",
  });
export type Mask = z.infer<typeof maskSchema>;

/** The masks in one upright picture of this size. */
export const masksFileSchema = z.object({
  width: side,
  height: side,
  objects: z.array(z.object({ label: z.string(), score: z.number(), box: boxSchema, mask: maskSchema })),
});
export type MasksFile = z.infer<typeof masksFileSchema>;

/** Run-length encodes the pixels of 128 and over, which are the object. Undefined if there are none. */
export function packMask(
  rectangle: Pick<Mask, "left" | "top" | "width" | "height">,
  probabilities: Uint8Array,
  keepProbabilities: boolean,
): Mask | undefined {
  const runs: number[] = [];
  let start = 0;
  for (let at = 0; at < probabilities.length; at++) {
    if ((probabilities[at] as number) >> 7 === runs.length % 2) continue;
    runs.push(at - start);
    start = at;
  }
  if (runs.length === 0) return undefined;
  const mask = { ...rectangle, runs: [...runs, probabilities.length - start] };
  return keepProbabilities ? { ...mask, probabilities: deflateSync(probabilities).toString("base64") } : mask;
}

/** A byte for each pixel of the mask's rectangle: 255 inside the object, 0 outside. */
export function bitmapOf({ width, height, runs }: Mask): Buffer {
  const pixels = Buffer.alloc(width * height);
  let at = 0;
  for (const [index, run] of runs.entries()) {
    if (index % 2 === 1) pixels.fill(255, at, at + run);
    at += run;
  }
  return pixels;
}

/** The probability of each pixel of the mask's rectangle as a byte, if probabilities were kept. */
export function probabilitiesOf({ width, height, probabilities }: Mask): Buffer | undefined {
  if (probabilities === undefined) return undefined;
  return inflateSync(Buffer.from(probabilities, "base64"), { maxOutputLength: width * height });
}
