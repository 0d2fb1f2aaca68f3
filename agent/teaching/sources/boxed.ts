// The types and helpers that the data set readers share.
import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { decodeText, illegibilityOf } from "../../platform/text.ts";
import type { Box } from "../../protocol/tracks.ts";
import { clamped } from "../../vision/selection/selection.ts";

export interface NamedBox {
  name: string;
  box: Box;
}

export interface BoxedPicture {
  file: string;
  boxes: NamedBox[];
}

export interface Dataset {
  place: string;
  classes: string[];
  training: BoxedPicture[];
  validation: BoxedPicture[];
}

/**
 * The pictures in and below a folder, in order. Hidden files are skipped, since macOS leaves one beside each
 * picture on a shared drive.
 */
export function picturesBelow(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => /^[^.].*\.(jpe?g|png|bmp|webp|tiff?)$/is.test(path.basename(name)))
    .sort((a, b) => a.localeCompare(b, "en", { numeric: true }))
    .map((name) => path.join(folder, name));
}

export function readText(file: string): string {
  let text: string;
  try {
    text = decodeText(readFileSync(file));
  } catch (error) {
    throw new UsageError(`${file} cannot be read: ${causeOf(error)}.`);
  }
  const fault = illegibilityOf(text);
  if (fault) throw new UsageError(`${file}, ${fault}.`);
  return text;
}

/** The box around some points, which are in fractions of the picture. */
export function boxAround(
  name: string,
  xs: readonly number[],
  ys: readonly number[],
  where: string,
): NamedBox {
  const box = clamped([Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)]);
  if (box[0] < box[2] && box[1] < box[3]) return { name, box };
  throw new UsageError(`${where}: the ${name} has no area inside the picture. Correct or remove it.`);
}
