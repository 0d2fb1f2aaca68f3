// Times a whole scan against ffmpeg's decoding, DVR-Scan and the detector at 5 fps, each with what it found.
// scripts/bench scan [--rounds N] [--no-others] [FOLDER...]. With no folder, it draws two hauls and a trip.
import { mkdtemp, rm } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { Command } from "commander";
import { printTable } from "../../../agent/cli/output.ts";
import { joinSpans, type Span, totalLength, touches } from "../../../agent/protocol/time.ts";
import { linesFor } from "../staged-review.ts";
import {
  type Contender,
  deckwatchScan,
  detectorAt5Fps,
  dvrScan,
  ffmpegDecode,
  installDvrScan,
  type Report,
} from "./contenders.ts";
import { drawnHaul, drawnTrip, type Footage, footageIn } from "./footage.ts";
import { inParallel, medianCost } from "./measure.ts";

/** The detector at 5 fps is slower than real time, so it gets only the start of one file for each core. */
const SAMPLE_MS = 60_000;

type Run = Awaited<ReturnType<Contender>>;

function sampleOf(footage: Footage): Footage {
  const files = footage.files
    .slice(0, os.availableParallelism())
    .map((file) => ({ ...file, endMs: Math.min(file.endMs, file.startMs + SAMPLE_MS) }));
  return { ...footage, files };
}

/** Holds a report against what is known to be in the footage. */
function verdictOn({ events, catches }: Report, { files, haul, visits }: Footage): string {
  const isIn = (spans: readonly Span[], span: Span): boolean => spans.some((one) => touches(one, span));
  const at = ({ time }: { time: string }): Span => ({ startMs: Date.parse(time), endMs: Date.parse(time) });
  if (haul) {
    const real = haul.catches.filter((one) => isIn(files, at(one)));
    if (!catches) {
      const percent = Math.round((100 * totalLength(events)) / totalLength(joinSpans(files)));
      const inside = real.filter((one) => isIn(events, at(one))).length;
      return `${inside}/${real.length} catches lie in its events, which are ${percent}% of the footage`;
    }
    const found = linesFor({ ...haul, catches: real }, catches);
    const right = [...found].filter(([one, line]) => one.fate === line.fate).length;
    return `${found.size}/${real.length} catches, ${right} fates right, ${catches.length - found.size} false`;
  }
  if (!visits) return catches ? `${catches.length} catches` : `${events.length} events`;
  const real = visits.filter((visit) => isIn(files, visit));
  const errorsMs = real.flatMap((visit) => {
    const parts = events.filter((event) => touches(event, visit));
    const [first, last] = [parts[0], parts.at(-1)];
    return first && last
      ? Math.max(Math.abs(first.startMs - visit.startMs), Math.abs(last.endMs - visit.endMs))
      : [];
  });
  const extra = events.filter((event) => !isIn(visits, event)).length;
  const worstSeconds = (Math.max(0, ...errorsMs) / 1000).toFixed(1);
  return `${errorsMs.length}/${real.length} visits, ${extra} false, ends within ${worstSeconds} s`;
}

async function race(footage: Footage, rounds: number, withOthers: boolean): Promise<void> {
  const [decodes, scans]: [Run[], Run[]] = [[], []];
  for (let round = 0; round < rounds; round++) {
    decodes.push(await ffmpegDecode(footage));
    scans.push(await deckwatchScan(footage));
  }
  const decodeSpeed = totalLength(footage.files) / medianCost(decodes).wallMs;
  const rowOf = (name: string, runs: readonly Run[], given = footage): string[] => {
    const [{ wallMs, cpuMs, peakBytes }, durationMs] = [medianCost(runs), totalLength(given.files)];
    const [speed, report] = [durationMs / wallMs, runs[0]?.result];
    return [
      name,
      ...[durationMs / 60_000, wallMs / 1000, cpuMs / 1000, speed].map((figure) => figure.toFixed(1)),
      (decodeSpeed / speed).toFixed(2),
      (peakBytes / 1e6).toFixed(0),
      report ? verdictOn(report, given) : "",
    ];
  };
  const rows = [rowOf("deckwatch scan", scans), rowOf("ffmpeg, every frame", decodes)];
  if (withOthers) {
    const sample = sampleOf(footage);
    rows.push(rowOf("DVR-Scan", [await dvrScan(footage)]));
    rows.push(rowOf("detector at 5 fps", [await detectorAt5Fps(sample)], sample));
  }
  const heads = ["MINUTES", "WALL S", "CPU S", "X REAL TIME", "OVER FFMPEG", "PEAK MB", "FOUND"];
  printTable([[path.basename(footage.folder), ...heads], ...rows]);
  console.log();
}

const command = new Command("scripts/bench scan")
  .argument("[folder...]", "recordings, and perhaps a truth.json and a deckwatch.yaml")
  .option("--rounds <count>", "how often the scan and ffmpeg run, for their medians", Number, 3)
  .option("--no-others", "leave out DVR-Scan and the detector at 5 fps")
  .parse();
const { rounds, others } = command.opts<{ rounds: number; others: boolean }>();
if (!(rounds >= 1)) command.error("--rounds must be a number, and at least 1.", { exitCode: 2 });
const work = await mkdtemp(path.join(os.tmpdir(), "deckwatch-bench-"));
try {
  const all =
    command.args.length > 0
      ? await inParallel(command.args, 1, (folder) => footageIn(folder, work))
      : [await drawnHaul(work, 100), await drawnHaul(work, 14), await drawnTrip(work)];
  if (others) await installDvrScan();
  for (const footage of all) await race(footage, rounds, others);
} finally {
  await rm(work, { recursive: true });
}
