import { readdir, readFile } from "node:fs/promises";
import path from "node:path";
import type { Box } from "../../agent/protocol/tracks.ts";
import { readManifest } from "../../agent/vision/model/manifest.ts";
import { detectIn, type Picture } from "./detect.ts";
import { averagePrecision, countFiring, rank } from "./figures.ts";

/** The IoU at which a thing counts as found, though its box may be loose. */
const FOUND_OVERLAP = 0.3;

interface Figures {
  things: number;
  ap50: number;
  /** The share of the things that were found. */
  found: number;
  falsePerPicture: number;
  /** How many of the pictures have the label reported in them. */
  firing: number;
}

/**
 * The validation pictures of one of the model card's sets. Every label is a person in `crew`, and a fish in
 * the other sets.
 */
export async function valPictures(dataFolder: string, set: string): Promise<Picture[]> {
  const images = path.join(dataFolder, set, "images/val");
  const pictures = (await readdir(images)).sort().map(async (name) => {
    const text = await readFile(
      path.join(dataFolder, set, "labels/val", `${path.parse(name).name}.txt`),
      "utf8",
    );
    const lines = text.split("\n").filter((line) => line.trim());
    return {
      file: path.join(images, name),
      labels: lines.map((line) => ({ name: set === "crew" ? "person" : "fish", box: boxOf(line) })),
    };
  });
  return Promise.all(pictures);
}

function boxOf(yoloLine: string): Box {
  const [, x = 0, y = 0, width = 0, height = 0] = yoloLine.trim().split(/\s+/).map(Number);
  return [x - width / 2, y - height / 2, x + width / 2, y + height / 2];
}

/** How a model does at finding one label in some pictures. All but `ap50` are at its default threshold. */
export async function figuresOf(
  model: string,
  label: string,
  pictures: readonly Picture[],
): Promise<Figures> {
  const threshold = (await readManifest(model)).confidence[label] as number;
  const examined = await detectIn(pictures, model);
  const { guesses, truthCount } = rank(examined, [label], FOUND_OVERLAP);
  const reported = guesses.filter(({ score }) => score >= threshold);
  const right = reported.filter((guess) => guess.right).length;
  return {
    things: truthCount,
    ap50: averagePrecision(rank(examined, [label])),
    found: right / truthCount,
    falsePerPicture: (reported.length - right) / pictures.length,
    firing: countFiring(examined, new Map([[label, threshold]])),
  };
}
