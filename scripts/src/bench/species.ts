// Teaches from ten training pictures a species, and has `detect` name the validation fish: scripts/bench species DATASET
// It takes a YOLO data set whose classes are species, and an optional number that chooses another ten.
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { groupBy } from "../../../agent/platform/collections.ts";
import type { Box } from "../../../agent/protocol/tracks.ts";
import { readDataset } from "../../../agent/teaching/sources/dataset.ts";
import { overlapOf } from "../../../agent/vision/detection.ts";
import { pairUp } from "../../../agent/vision/tracking/tracking.ts";
import { outputOf } from "../local-shore.ts";

interface Detected {
  width: number;
  height: number;
  detections: { label: string; box: Box; species: { label: string } | null }[];
}

const PICTURES = 10;
const SAME_FISH = 0.5;

const [place, skipped = "0"] = process.argv.slice(2);
if (place === undefined) throw new Error("Give a data set.");
const { classes, training, validation } = readDataset(place);
const work = await mkdtemp(path.join(os.tmpdir(), "deckwatch-bench-"));
try {
  const bySpecies = groupBy(training, ({ boxes }) => boxes[0]?.name).values();
  const chosen = [...bySpecies].flatMap((own) => own.slice(Number(skipped) * PICTURES).slice(0, PICTURES));
  for (const [name, pictures] of Object.entries({ train: chosen, val: validation }))
    await writeFile(path.join(work, `${name}.txt`), pictures.map(({ file }) => file).join("\n"));
  await writeFile(
    path.join(work, "data.yaml"),
    JSON.stringify({ train: "train.txt", val: "val.txt", names: classes }),
  );

  const teach = async (): Promise<{ printed: string; seconds: number }> => {
    const startMs = performance.now();
    const printed = await outputOf(
      "teach",
      work,
      "--out",
      work,
      "--model",
      "deck",
      "--cache",
      path.join(work, "cache"),
    );
    return { printed, seconds: Math.round((performance.now() - startMs) / 1000) };
  };
  const [first, again] = [await teach(), await teach()];
  console.log(first.printed);

  const files = validation.map(({ file }) => file);
  const results: Detected[] = JSON.parse(
    await outputOf("detect", "--model", path.join(work, "model.yaml"), "--json", ...files),
  );
  const found = results.flatMap(({ width, height, detections }, index) => {
    const fish = detections.filter(({ label }) => label === "fish");
    const pairs = pairUp(validation[index]?.boxes ?? [], fish, (real, { box }) => {
      const overlap = overlapOf(real.box, box.map((side, at) => side / (at % 2 ? height : width)) as Box);
      return overlap >= SAME_FISH ? 1 - overlap : undefined;
    });
    return [...pairs].map(([{ name }, { species }]) => (species ? species.label === name : undefined));
  });
  const count = (outcome: boolean | undefined): number => found.filter((one) => one === outcome).length;
  console.table({
    "training pictures": chosen.length,
    "seconds to teach": first.seconds,
    "seconds from the cache": again.seconds,
    "validation fish": validation.flatMap(({ boxes }) => boxes).length,
    found: found.length,
    "named rightly": count(true),
    unidentified: count(undefined),
    misnamed: count(false),
  });
} finally {
  await rm(work, { recursive: true, force: true });
}
