import { existsSync } from "node:fs";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { listEvents } from "../../../agent/ledger/events.ts";
import { Ledger } from "../../../agent/ledger/ledger.ts";
import { installedPath } from "../../../agent/platform/installation.ts";
import { joinSpans, type Span } from "../../../agent/protocol/time.ts";
import { DECKWATCH } from "../local-shore.ts";
import { inLanes, run } from "./measure.ts";
import { CACHE, type Trip } from "./trips.ts";

/** Goes through a trip on every core. The result is the events that it found, if it looks for any. */
export type Contender = (trip: Trip) => Promise<Span[] | undefined>;

const CORES = os.availableParallelism();
/** The others' events are joined as Deckwatch joins its own. */
const QUIET_MS = 5000;
const DVR_SCAN = path.join(CACHE, "dvr-scan/bin/dvr-scan");

const DVR_SCAN_CONFIG = path.join(CACHE, "dvr-scan.cfg");

export const deckwatchScan: Contender = async ({ folder }) => {
  const state = await mkdtemp(path.join(CACHE, "state-"));
  try {
    await run(process.execPath, DECKWATCH, "scan", folder, "--state", state);
    const ledger = Ledger.openForReading(state);
    const events = [...listEvents(ledger)];
    ledger.close();
    return events.map(({ start, end }) => ({ startMs: Date.parse(start), endMs: Date.parse(end) }));
  } finally {
    await rm(state, { recursive: true });
  }
};

/** A file on each core is quicker than ffmpeg's own threads on one file at a time. */
export function ffmpegDecode(...options: string[]): Contender {
  return async ({ files }) => {
    const threads = String(Math.ceil(CORES / Math.min(CORES, files.length)));
    await inLanes(files, CORES, ({ file }) =>
      run(
        "ffmpeg",
        "-nostdin",
        "-v",
        "error",
        "-threads",
        threads,
        ...options,
        "-i",
        file,
        "-an",
        "-f",
        "null",
        "-",
      ),
    );
    return undefined;
  };
}

/** Runs a program on each file that prints its events' starts and ends, as times in the file with commas between. */
function perFile(command: (file: string) => [string, ...string[]]): Contender {
  return async ({ files }) => {
    const found = await inLanes(files, CORES, async ({ file, startMs }) => {
      const times = (await run(...command(file))).trim().split(",").filter(Boolean);
      const edges = times.map(
        (time) => startMs + 1000 * time.split(":").reduce((sum, part) => sum * 60 + Number(part), 0),
      );
      return edges.flatMap((edge, index) =>
        index % 2 ? [] : [{ startMs: edge, endMs: edges[index + 1] ?? edge }],
      );
    });
    return joinSpans(found.flat(), QUIET_MS);
  };
}

export const detectorAt5Fps = perFile((file) => [
  process.execPath,
  installedPath("dist/scripts/src/bench/five-fps.js"),
  file,
]);

export function dvrScan(...options: string[]): Contender {
  return perFile((file) => [
    DVR_SCAN,
    "--config",
    DVR_SCAN_CONFIG,
    "--input",
    file,
    "--scan-only",
    "--quiet",
    ...options,
  ]);
}

export async function installDvrScan(): Promise<void> {
  // Two of it at once can trip over each other as they prune old logs.
  await writeFile(DVR_SCAN_CONFIG, "save-log = no\n");
  if (existsSync(DVR_SCAN)) return;
  await run("python3", "-m", "venv", path.join(CACHE, "dvr-scan"));
  await run(path.join(CACHE, "dvr-scan/bin/pip"), "install", "--quiet", "dvr-scan-headless==1.8.2.1");
}
