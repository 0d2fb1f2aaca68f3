// The two steps that models/training leaves to the build, so that there is one base network and one graft.
import { readFile, writeFile } from "node:fs/promises";
import path from "node:path";
import { writeDurably } from "../../agent/platform/files.ts";
import { detectIn, type Picture } from "../measure/detect.ts";
import { reportOn, reportTable } from "../measure/report.ts";
import { writeModel } from "./model-files.ts";
import { featureModel, loadBaseNetwork } from "./network.ts";
import { readWeights } from "./safetensors.ts";
import { runScript } from "./script.ts";

interface Job {
  name: string;
  folder: string;
  weightsFile: string;
  classes: string[];
  val: Picture[];
}

/** Grafts a trained head on, measures it as the agent runs it, and puts its thresholds in the manifest. */
async function finish({ name, folder, weightsFile, classes, val }: Job): Promise<void> {
  const base = await loadBaseNetwork();
  const head = { weights: await readWeights(weightsFile), classes };
  const manifest = await writeModel(folder, base, { name, head, confidence: {} });
  console.error(`Measuring on ${val.length} pictures`);
  const report = reportOn(await detectIn(val, manifest), classes);
  const confidence = Object.fromEntries(report.classes.map((row) => [row.label, row.threshold]));
  await writeModel(folder, base, { name, head, confidence });
  await writeDurably(path.join(folder, `${name}.figures.json`), `${JSON.stringify(report, null, 2)}\n`);
  console.log(`${reportTable(report)}\n\nUse it with --model ${manifest}`);
}

const [step, file = ""] = process.argv.slice(2);
await runScript(async () =>
  step === "features"
    ? writeFile(file, featureModel(await loadBaseNetwork()))
    : finish(JSON.parse(await readFile(file, "utf8"))),
);
