// What 30 judgements of one haul do for another: scripts/bench teach [REVIEWED_HAUL OTHER_HAUL]
// A haul is a folder of video with a truth.json, as `HaulTruth`. With none given, it draws its own.
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import type { CatchLine } from "../../../agent/protocol/record.ts";
import { drawHaul, type Hauled, type HaulTruth, planHaul } from "../drawn-haul.ts";
import { freePort, outputOf, startBroker, startReceiver } from "../local-shore.ts";
import { errorsIn, reviewHaul } from "../staged-review.ts";
import { inParallel } from "./measure.ts";

const JUDGEMENTS = 30;
const VESSEL = "example-1";
const DRAWN = { seeds: [1, 2], seconds: 300, everySeconds: 8 };
const KINDS: Pick<Hauled, "kind" | "species">[] = [
  { kind: 0, species: "YFT" },
  { kind: "lure" },
  { kind: "flatfish", species: "PLE" },
  { kind: 1 },
];

const work = await mkdtemp(path.join(os.tmpdir(), "deckwatch-bench-"));
const [data, taught] = [path.join(work, "shore"), path.join(work, "taught")];

async function drawn(seed: number): Promise<string> {
  const folder = path.join(work, `drawn-${seed}`);
  const plan = planHaul(DRAWN.seconds, DRAWN.everySeconds, seed);
  const hauled = plan.map((one, index) => ({ ...one, ...KINDS[index % KINDS.length] }));
  const truth = await drawHaul(folder, { ...DRAWN, hauled });
  await writeFile(path.join(folder, "truth.json"), JSON.stringify(truth));
  return folder;
}

async function scan(folder: string, state: string, model: string, uplink = {}) {
  const truth: HaulTruth = JSON.parse(await readFile(path.join(folder, "truth.json"), "utf8"));
  const config = path.join(work, `${state}.yaml`);
  const counting = { lines: { [truth.camera]: truth.line } };
  await writeFile(config, JSON.stringify({ vessel: VESSEL, state, workers: 1, counting, uplink }));
  await outputOf("scan", folder, "--config", config, "--model", model);
  const lines: CatchLine[] = JSON.parse(await outputOf("catches", "--config", config, "--json"));
  return {
    truth,
    config,
    row: { model: path.basename(model), animals: truth.catches.length, ...errorsIn(truth, lines) },
  };
}

async function reviewAndTeach(folder: string, https: { url: string; token: string }): Promise<string> {
  const { truth, config } = await scan(folder, "reviewed", "deck", { https });
  await outputOf("sync", "--config", config);
  console.log(`${await reviewHaul(data, VESSEL, truth, JUDGEMENTS)} judgements.`);
  console.log(
    await outputOf(
      "teach",
      "--data",
      data,
      "--out",
      taught,
      "--model",
      "deck",
      "--cache",
      path.join(work, "cache"),
    ),
  );
  return path.join(taught, "model.yaml");
}

const given = process.argv.slice(2);
const broker = await startBroker(work, await freePort());
try {
  const [reviewed, other] = given.length > 0 ? given : await inParallel(DRAWN.seeds, 1, drawn);
  if (reviewed === undefined || other === undefined) throw new Error("Give two hauls, or none.");
  const token = (await outputOf("shore", "add-vessel", VESSEL, "--data", data)).trim();
  const receiver = await startReceiver(data, 0, broker.url);
  const scans = await Promise.all([
    scan(other, "before", "deck"),
    reviewAndTeach(reviewed, { url: receiver.url, token }).then((model) => scan(other, "after", model)),
  ]).finally(() => receiver.stop());
  console.table(scans.map(({ row }) => row));
} finally {
  await broker.stop();
  await rm(work, { recursive: true, force: true });
}
