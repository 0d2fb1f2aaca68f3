import path from "node:path";
import { Argument, type Command } from "commander";
import { exportEvents } from "../../adapters/exports/export.ts";
import { FORMATS, type FormatName } from "../../adapters/exports/formats.ts";
import type { ExportEvent, ExportReport } from "../../adapters/exports/job.ts";
import { listEvents as listShoreEvents } from "../../shore/events.ts";
import { listEvents } from "../ledger/events.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { sourceTotals } from "../ledger/sources.ts";
import { Ffmpeg } from "../media/ffmpeg.ts";
import { UsageError } from "../platform/errors.ts";
import { isWithin, resolveLinks } from "../platform/files.ts";
import { type CommonOptions, stopSignal, withCommonOptions } from "./context.ts";
import { type FilterOptions, filterFrom, withFilterOptions } from "./event-listing.ts";
import { countOf, EXIT, oneLine, printJson } from "./output.ts";
import { readLedger } from "./reading.ts";
import { loadSettings } from "./settings.ts";
import { withStore } from "./shore-store.ts";
import { asReviewed, type VerdictOptions, verdictOption, withLocalVerdicts } from "./verdicts.ts";

interface ExportOptions extends CommonOptions, FilterOptions, VerdictOptions {
  data?: string;
  vessel?: string;
  force?: boolean;
}

export function define(command: Command): void {
  const formats = Object.entries(FORMATS).map(
    ([name, { writes, summary }]) => `  ${name.padEnd(20)}${writes.padEnd(8)}${summary}`,
  );
  command.addHelpText("after", `\nFormats:\n${formats.join("\n")}`);
  withFilterOptions(withCommonOptions(command, "deckwatch export bookmarks trip.csv --since 2025-03-26"))
    .addArgument(new Argument("<format>", "one of those below").choices(Object.keys(FORMATS)))
    .argument("<out>", "the file, or the new or empty folder, to write")
    .option("--data <dir>", "export from this receiver's data folder, ashore")
    .option("--vessel <name>", "with --data, events of this vessel")
    .option("--force", "replace a file that exists")
    .addOption(verdictOption())
    .action(run);
}

async function run(format: FormatName, out: string, options: ExportOptions): Promise<void> {
  const { data, vessel, kind, force } = options;
  const { ffmpeg } = loadSettings(options);
  const write = async (listed: AsyncIterable<ExportEvent>): Promise<void> => {
    const events = asReviewed(listed, options);
    const input = { events, kind, ffmpeg: () => new Ffmpeg(ffmpeg), signal: stopSignal() };
    const report = await exportEvents(format, out, input, { force });
    if (options.json) printJson({ path: path.resolve(out), ...report });
    else printReport(report, out);
    if (report.failed.length > 0) process.exitCode = EXIT.partial;
  };

  if (data !== undefined) {
    // The formats that write a single file only list events.
    const fetchFiles = FORMATS[format].writes === "folder";
    return withStore({ data }, { create: false }, (store) =>
      write(listShoreEvents(store, { ...filterFrom(options), vessel }, { fetchFiles })),
    );
  }
  if (vessel !== undefined)
    throw new UsageError("--vessel chooses among a receiver's vessels. Give --data too.");
  return readLedger(options, async (ledger) => {
    await requireOutsideSources(ledger, out);
    const events = listEvents(ledger, { ...filterFrom(options), label: undefined });
    await write(withLocalVerdicts(events, ledger.stateFolder));
  });
}

async function requireOutsideSources(ledger: Ledger, out: string): Promise<void> {
  const target = await resolveLinks(path.resolve(out));
  const source = sourceTotals(ledger).find(({ root }) => isWithin(root, target));
  if (source)
    throw new UsageError(
      `${out} lies in the source ${source.root}, which is never written to. Export elsewhere.`,
    );
}

function printReport({ exported, leftOut, failed }: ExportReport, out: string): void {
  for (const { id, camera, start, problem } of failed) {
    console.error(oneLine(`Event ${id} (${camera} at ${start}): ${problem}.`));
  }
  console.log(oneLine(`Exported ${countOf(exported, "event")} to ${out}.`));
  for (const [reason, count] of Object.entries(leftOut)) console.log(oneLine(`Left out ${count} ${reason}.`));
  if (failed.length > 0) console.log(`${countOf(failed.length, "event")} could not be exported.`);
}
