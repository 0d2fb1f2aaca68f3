// The steps that models/training leaves to the build, so that each base network, and each head's place on it,
// is defined once.

import { readFile, writeFile } from "node:fs/promises";
import path from "node:path";
import { writeDurably } from "../../agent/platform/files.ts";
import { Weights } from "../../agent/vision/model/safetensors.ts";
import { detectIn, type Picture } from "../measure/detect.ts";
import { reportOn, reportTable } from "../measure/report.ts";
import { deckFeatureModel, loadDinov2 } from "./deck/network.ts";
import { writeNotice } from "./model-files.ts";
import { loadSsd, quickFeatureModel, SSD_NOTICE, writeQuickModel } from "./quick/network.ts";
import { runScript } from "./script.ts";

interface Job {
  name: string;
  folder: string;
  weightsFile: string;
  classes: string[];
  val: Picture[];
}

/**
 * Attaches a trained head to the base, measures it as the agent runs it, and puts its thresholds in the
 * manifest.
 */
async function finish({ name, folder, weightsFile, classes, val }: Job): Promise<void> {
  const ssd = await loadSsd();
  const head = { weights: await Weights.read(weightsFile), classes };
  await writeNotice(folder, [SSD_NOTICE], ssd.licence);
  const manifest = await writeQuickModel(folder, ssd, { name, head, confidence: {} });
  console.error(`Measuring on ${val.length} pictures`);
  const report = reportOn(await detectIn(val, manifest), classes);
  const confidence = Object.fromEntries(report.classes.map((row) => [row.label, row.threshold]));
  await writeQuickModel(folder, ssd, { name, head, confidence });
  await writeDurably(path.join(folder, `${name}.figures.json`), `${JSON.stringify(report, null, 2)}\n`);
  console.log(`${reportTable(report)}\n\nUse it with --model ${manifest}`);
}

const [step, file = ""] = process.argv.slice(2);
await runScript(async () => {
  if (step === "features") await writeFile(file, quickFeatureModel(await loadSsd()));
  else if (step === "deck-features") await writeFile(file, deckFeatureModel(await loadDinov2()));
  else await finish(JSON.parse(await readFile(file, "utf8")));
});
