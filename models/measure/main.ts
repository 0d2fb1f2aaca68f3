// Prints the model card's figures: node dist/models/measure/main.js DATA_FOLDER [MODEL]

import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { UsageError } from "../../agent/platform/errors.ts";
import { modelFile } from "../../agent/vision/model/built-in.ts";
import { runScript } from "../build/script.ts";
import type { Picture } from "./detect.ts";
import { figuresOf, valPictures } from "./sets.ts";
import { cutOutsIn, fishOnWhite, turned, withFish } from "./staged.ts";

const SETS = ["crew", "nobody", "no-fish", "fish-photos", "fish-cod", "fish-underwater"];

async function printTable(data: string, model: string, scratch: string): Promise<void> {
  const val = (set: string): Promise<Picture[]> => valPictures(data, set);
  const row = async (title: string, label: string, pictures: readonly Picture[]): Promise<void> => {
    const { things, ap50, found, falsePerPicture, firing } = await figuresOf(model, label, pictures);
    const shares = things > 0 ? [found.toFixed(3), ap50.toFixed(3)] : ["-", "-"];
    const cells = [title, label, pictures.length, things, ...shares, falsePerPicture.toFixed(3), firing];
    console.log(`| ${cells.join(" | ")} |`);
  };
  console.log("| Set | Label | Pictures | Things | Found | AP50 | False a picture | Pictures firing |");
  console.log(`|${"---|".repeat(8)}`);
  const [crew, photos] = [await val("crew"), await val("fish-photos")];
  const scenes = [...crew, ...(await val("nobody"))];
  const staged = (name: string, fish: Awaited<ReturnType<typeof cutOutsIn>>) =>
    withFish(scenes, fish, path.join(scratch, name));
  await row("crew, turned", "person", await turned(crew, scratch));
  await row("pasted fish-photos", "fish", await staged("photos", await fishOnWhite(photos)));
  await row("pasted fish-cod", "fish", await staged("cod", await cutOutsIn(path.join(data, "fish-cod"))));
  await row("nothing pasted", "fish", await staged("none", []));
  for (const set of ["no-fish", "fish-photos", "fish-underwater"]) await row(set, "fish", await val(set));
}

await runScript(async () => {
  const [data, model = "deck"] = process.argv.slice(2);
  if (!data || !SETS.every((set) => existsSync(path.join(data, set)))) {
    throw new UsageError(`Give the folder that holds ${SETS.join(", ")}.`);
  }
  const scratch = await mkdtemp(path.join(os.tmpdir(), "deckwatch-staged-"));
  await printTable(data, modelFile(model), scratch).finally(() => rm(scratch, { recursive: true }));
});
