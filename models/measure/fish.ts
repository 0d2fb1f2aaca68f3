import { readdir, readFile } from "node:fs/promises";
import path from "node:path";
import type { Box } from "../../agent/protocol/tracks.ts";
import { builtInModel, readManifest } from "../../agent/vision/manifest.ts";
import { detectIn, type Picture } from "./detect.ts";
import { atThreshold, averagePrecision, countFiring, rank } from "./figures.ts";

/** The validation pictures of one of the model card's sets, with every species as `fish`. */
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
      labels: lines.map((line) => ({ name: "fish", box: boxOf(line) })),
    };
  });
  return Promise.all(pictures);
}

function boxOf(yoloLine: string): Box {
  const [, x = 0, y = 0, width = 0, height = 0] = yoloLine.trim().split(/\s+/).map(Number);
  return [x - width / 2, y - height / 2, x + width / 2, y + height / 2];
}

export interface FishFigures {
  ap50: number;
  precision: number;
  recall: number;
  /** How many of the pictures have a fish reported in them. */
  firing: number;
}

/** How the built-in model does on some pictures. All but `ap50` are at its default threshold. */
export async function fishFigures(pictures: readonly Picture[]): Promise<FishFigures> {
  const model = builtInModel();
  const threshold = (await readManifest(model)).confidence.fish as number;
  const examined = await detectIn(pictures, model);
  const ranking = rank(examined, ["fish"]);
  const firing = countFiring(examined, new Map([["fish", threshold]]));
  return { ap50: averagePrecision(ranking), ...atThreshold(ranking, threshold), firing };
}
