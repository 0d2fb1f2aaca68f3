import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { installedPath } from "../../../agent/platform/installation.ts";
import type { Event } from "../../../agent/protocol/event.ts";
import type { CatchLine } from "../../../agent/protocol/record.ts";
import { joinSpans, type Span } from "../../../agent/protocol/time.ts";
import { DECKWATCH, outputOf } from "../local-shore.ts";
import { CACHE, type Footage } from "./footage.ts";
import { type Cost, inParallel, measure, run } from "./measure.ts";

/** What a contender reports: when something happens, and each catch if it can tell them. */
export interface Report {
  events: Span[];
  catches?: Pick<CatchLine, "time" | "fate">[];
}

/** Goes through footage on every core. */
export type Contender = (footage: Footage) => Promise<Cost & { result?: Report }>;

const CORES = os.availableParallelism();
/** The others' events are joined as Deckwatch joins its own. */
const QUIET_MS = 5000;
const DVR_SCAN = path.join(CACHE, "dvr-scan/bin/dvr-scan");
const DVR_SCAN_CONFIG = path.join(CACHE, "dvr-scan.cfg");

export const deckwatchScan: Contender = async ({ folder, config }) => {
  const state = await mkdtemp(path.join(os.tmpdir(), "deckwatch-state-"));
  const flags = ["--config", config, "--state", state];
  try {
    const cost = await measure(() => run(process.execPath, DECKWATCH, "scan", folder, ...flags));
    const listed: Event[] = JSON.parse(await outputOf("events", "--json", ...flags));
    const events = listed.map(({ start, end }) => ({ startMs: Date.parse(start), endMs: Date.parse(end) }));
    return {
      ...cost,
      result: { events, catches: JSON.parse(await outputOf("catches", "--json", ...flags)) },
    };
  } finally {
    await rm(state, { recursive: true });
  }
};

/** A file on each core is quicker than ffmpeg's own threads on one file at a time. */
export const ffmpegDecode: Contender = ({ files }) => {
  const options = `-nostdin -v error -threads ${Math.ceil(CORES / Math.min(CORES, files.length))}`.split(" ");
  return measure(async () => {
    await inParallel(files, CORES, ({ file }) =>
      run("ffmpeg", ...options, "-i", file, "-an", "-f", "null", "-"),
    );
    return undefined;
  });
};

export const detectorAt5Fps: Contender = ({ files, config }) =>
  measure(async () => {
    const script = installedPath("dist/scripts/src/bench/five-fps.js");
    const reports: Required<Report>[] = await inParallel(files, CORES, async (file) =>
      JSON.parse(await run(process.execPath, script, config, JSON.stringify(file))),
    );
    const events = joinSpans(
      reports.flatMap((report) => report.events),
      QUIET_MS,
    );
    return { events, catches: reports.flatMap(({ catches }) => catches) };
  });

/** It prints its events' starts and ends as times in the file, with commas between. */
export const dvrScan: Contender = ({ files }) =>
  measure(async () => {
    const found = await inParallel(files, CORES, async ({ file, startMs }) => {
      const printed = await run(
        DVR_SCAN,
        "--config",
        DVR_SCAN_CONFIG,
        "--input",
        file,
        "--scan-only",
        "--quiet",
      );
      const edges = (printed.match(/[\d:.]+/g) ?? []).map(
        (time) => startMs + 1000 * time.split(":").reduce((sum, part) => sum * 60 + Number(part), 0),
      );
      return edges.flatMap((edge, index) =>
        index % 2 ? [] : { startMs: edge, endMs: edges[index + 1] ?? edge },
      );
    });
    return { events: joinSpans(found.flat(), QUIET_MS) };
  });

export async function installDvrScan(): Promise<void> {
  await mkdir(CACHE, { recursive: true });
  // Two of it at once can trip over each other as they prune old logs.
  await writeFile(DVR_SCAN_CONFIG, "save-log = no\n");
  if (existsSync(DVR_SCAN)) return;
  await run("python3", "-m", "venv", path.join(CACHE, "dvr-scan"));
  await run(path.join(CACHE, "dvr-scan/bin/pip"), "install", "--quiet", "dvr-scan-headless==1.8.2.1");
}
