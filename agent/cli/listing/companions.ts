import type { Command } from "commander";
import { allCompanions, type StoredCompanion } from "../../companions/store.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { formatBytes } from "../../platform/wording.ts";
import { isoTime } from "../../protocol/time.ts";
import { joinPath, pathText } from "../../sources/source.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { printJsonArray, printTable } from "../output.ts";
import { readLedger } from "../wiring/ledger.ts";

interface Options extends CommonOptions {
  problems?: boolean;
}

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch companions --problems")
    .option("--problems", "only those that are damaged or have no time")
    .action((options: Options) => readLedger(options, (ledger) => list(ledger, options)));
}

async function list(ledger: Ledger, { json, problems }: Options): Promise<void> {
  const files = Array.from(allCompanions(ledger), describe).filter(
    ({ problem, time, annotates }) => !problems || problem || !(time ?? annotates),
  );
  if (json) return printJsonArray(files);
  if (files.length === 0) return console.log("No companion files.");
  const rows = files.map(({ time, device, kind, gone, bytes, path, problem, note }) => [
    ...[time ?? "-", device ?? "-", gone ? `${kind}, gone` : kind, formatBytes(bytes), path],
    [problem, note].filter(Boolean).join("; "),
  ]);
  printTable([["TIME", "DEVICE", "KIND", "SIZE", "FILE", "PROBLEM OR NOTE"], ...rows]);
}

function describe({ root, path, annotates, timeMs, gone, ...row }: StoredCompanion) {
  const { kind, device, bytes, sha256, problem, note } = row;
  return {
    path: pathText(joinPath(root, path)),
    kind,
    device,
    time: timeMs === null ? null : isoTime(timeMs),
    annotates: annotates && pathText(joinPath(root, annotates)),
    ...{ bytes, sha256, problem, note, gone: gone === 1 },
  };
}
