import type { Command } from "commander";
import { allRecordings } from "../../ledger/recordings/recordings.ts";
import { formatDuration } from "../../platform/wording.ts";
import { isoTime } from "../../protocol/time.ts";
import { doubtsOf, fileOf, type Placement, type Recording } from "../../sources/recording.ts";
import { pathText } from "../../sources/source.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { printJsonArray, printTable } from "../output.ts";
import { readLedger } from "../wiring/ledger.ts";

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch recordings --json").action((options: CommonOptions) =>
    readLedger(options, async (ledger) => {
      const recordings = Array.from(allRecordings(ledger), describeRecording);
      if (options.json) await printJsonArray(recordings);
      else if (recordings.length === 0) console.log("No recordings.");
      else
        printTable([
          ["START", "CAMERA", "LENGTH", "STATUS", "FILE", "PROBLEM OR NOTE"],
          ...recordings.map(rowOf),
        ]);
    }),
  );
}

export function describePlacement(placement: Placement | null) {
  return {
    camera: placement?.camera ?? null,
    start: placement && isoTime(placement.startMs),
    timeSource: placement?.timeSource ?? null,
    preset: placement?.preset ?? null,
  };
}

export function describeRecording(recording: Recording) {
  const { status, durationMs, examinedMs, problem, placement, video, bytes, sha256, gone } = recording;
  return {
    path: pathText(fileOf(recording)),
    ...describePlacement(placement),
    durationMs,
    examinedMs,
    status,
    problem,
    note: doubtsOf(recording).join("; ") || null,
    gone,
    bytes,
    sha256,
    codec: video?.codec ?? null,
    width: video?.width ?? null,
    height: video?.height ?? null,
    analysis: recording.analysisId,
  };
}

function rowOf({
  start,
  camera,
  durationMs,
  status,
  path,
  problem,
  note,
  gone,
}: ReturnType<typeof describeRecording>): string[] {
  const length = durationMs === null ? "-" : formatDuration(durationMs);
  return [
    start ?? "-",
    camera ?? "-",
    length,
    gone ? `${status}, gone` : status,
    path,
    [problem, note].filter(Boolean).join("; "),
  ];
}
