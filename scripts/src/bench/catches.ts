// Scores scans against hauls with a known catch: scripts/bench catches [HAUL...]
// A haul is a folder of video with a truth.json, as `HaulTruth`. With none given, it draws its own.

import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import type { ScanSummary } from "../../../agent/pipeline/scan.ts";
import type { CatchLine } from "../../../agent/protocol/record.ts";
import type { Status } from "../../../agent/protocol/status.ts";
import { drawHaul, type HaulTruth, planHaul } from "../drawn-haul.ts";
import { freePort, outputOf, startBroker, startReceiver } from "../local-shore.ts";
import { linesFor } from "../staged-review.ts";
import { inParallel } from "./measure.ts";

const DRAWN = { seeds: [1, 2], seconds: 180, everySeconds: 14 };

const work = await mkdtemp(path.join(os.tmpdir(), "deckwatch-bench-"));
const shoreData = path.join(work, "shore");

async function drawn(seed: number): Promise<string> {
  const folder = path.join(work, `drawn-${seed}`);
  const truth = await drawHaul(folder, {
    ...DRAWN,
    hauled: planHaul(DRAWN.seconds, DRAWN.everySeconds, seed),
  });
  await writeFile(path.join(folder, "truth.json"), JSON.stringify(truth));
  return folder;
}

async function score(folder: string, vessel: string, https: { url: string; token: string }) {
  const truth: HaulTruth = JSON.parse(await readFile(path.join(folder, "truth.json"), "utf8"));
  const config = path.join(work, `${vessel}.yaml`);
  const counting = { lines: { [truth.camera]: truth.line } };
  const uplink = { https, profile: "satellite" };
  await writeFile(config, JSON.stringify({ vessel, state: vessel, workers: 1, counting, uplink }));
  const ask = async <T>(...args: string[]): Promise<T> =>
    JSON.parse(await outputOf(...args, "--config", config, "--json"));
  const { bytesIn, bytesToSend } = await ask<ScanSummary>("scan", folder);
  const lines = await ask<CatchLine[]>("catches");
  await ask("sync");
  const found = linesFor(truth, lines);
  return {
    catches: truth.catches.length,
    found: found.size,
    rightFate: [...found].filter(([real, line]) => real.fate === line.fate).length,
    unknownFate: [...found.values()].filter(({ fate }) => fate === "unknown").length,
    false: lines.length - found.size,
    videoBytes: bytesIn,
    queuedBytes: bytesToSend,
    satelliteBytes: (await ask<Status>("status")).link.monthBytes,
  };
}

type Score = Awaited<ReturnType<typeof score>>;

function totalOf(scores: readonly Score[]): Score {
  const sums = Object.keys(scores[0] ?? {}).map((key) => [
    key,
    scores.reduce((sum, one) => sum + one[key as keyof Score], 0),
  ]);
  return Object.fromEntries(sums);
}

function rowOf({ videoBytes, queuedBytes, satelliteBytes, ...counts }: Score) {
  const queuedPercent = Math.round((1000 * queuedBytes) / videoBytes) / 10;
  return {
    ...counts,
    queuedPercent,
    satelliteKBPerCatch: Math.round(satelliteBytes / counts.catches / 100) / 10,
  };
}

const given = process.argv.slice(2);
const broker = await startBroker(work, await freePort());
try {
  const folders = given.length > 0 ? given : await inParallel(DRAWN.seeds, 1, drawn);
  const vessels = await inParallel([...folders.entries()], 1, async ([index, folder]) => {
    const vessel = `haul-${index}`;
    return {
      folder,
      vessel,
      token: (await outputOf("shore", "add-vessel", vessel, "--data", shoreData)).trim(),
    };
  });
  const receiver = await startReceiver(shoreData, 0, broker.url);
  const scores = await inParallel(vessels, os.availableParallelism(), ({ folder, vessel, token }) =>
    score(folder, vessel, { url: receiver.url, token }),
  ).finally(() => receiver.stop());
  const rows = scores.map((one, index) => ({ haul: path.basename(folders[index] ?? ""), ...rowOf(one) }));
  console.table([...rows, { haul: "all", ...rowOf(totalOf(scores)) }]);
} finally {
  await broker.stop();
  await rm(work, { recursive: true, force: true });
}
