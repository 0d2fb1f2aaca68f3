// Prints the model card's figures: node dist/models/measure/main.js DATA_FOLDER
import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { UsageError } from "../../agent/platform/errors.ts";
import { runScript } from "../build/script.ts";
import type { Picture } from "./detect.ts";
import { fishFigures, valPictures } from "./fish.ts";
import { pasteSmall } from "./pasted.ts";

const SETS = ["fish-photos", "no-fish", "fish-underwater"];
const PASTED_SIDES_PX = [160, 80];

async function printRow(title: string, pictures: readonly Picture[]): Promise<void> {
  const { ap50, precision, recall, firing } = await fishFigures(pictures);
  const hasFish = pictures.some(({ labels }) => labels.length > 0);
  const shares = [ap50, precision, recall].map((share) => (hasFish ? share.toFixed(3) : "-"));
  console.log(`| ${[title, pictures.length, ...shares, firing].join(" | ")} |`);
}

async function measure(dataFolder: string | undefined): Promise<void> {
  if (!dataFolder || !SETS.every((set) => existsSync(path.join(dataFolder, set)))) {
    throw new UsageError(`Give the folder that holds ${SETS.join(", ")}.`);
  }
  console.log("| Set | Pictures | AP50 | Precision | Recall | Pictures firing |\n|---|---|---|---|---|---|");
  for (const set of SETS) await printRow(set, await valPictures(dataFolder, set));

  const photos = await valPictures(dataFolder, "fish-photos");
  const scenes = await valPictures(dataFolder, "no-fish");
  const scratch = await mkdtemp(path.join(os.tmpdir(), "deckwatch-pasted-"));
  try {
    for (const sidePx of PASTED_SIDES_PX) {
      await printRow(`pasted, ${sidePx} px long`, await pasteSmall(photos, scenes, sidePx, scratch));
    }
  } finally {
    await rm(scratch, { recursive: true });
  }
}

await runScript(() => measure(process.argv[2]));
