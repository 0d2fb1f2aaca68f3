import path from "node:path";
import { Argument, type Command, Option } from "commander";
import { exportEvents } from "../../../adapters/exports/export.ts";
import { FORMATS, type FormatName } from "../../../adapters/exports/formats.ts";
import { asReviewed, type ExportReport, type Format } from "../../../adapters/exports/job.ts";
import { listEvents as listShoreEvents } from "../../../shore/store/events.ts";
import { exportedRecord } from "../../../shore/trips/exported.ts";
import { listEvents } from "../../ledger/events/events.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { sourceTotals } from "../../ledger/recordings/sources.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import { withVerdicts } from "../../pipeline/reports/reviewed.ts";
import { UsageError } from "../../platform/errors.ts";
import { isWithin, resolveLinks } from "../../platform/files.ts";
import { countOf } from "../../platform/wording.ts";
import type { ExportedRecord } from "../../protocol/record.ts";
import { VERDICT_CHOICES, type VerdictChoice } from "../../protocol/verdict.ts";
import { Mirror } from "../../review/mirror.ts";
import { upgradeReviewStore, withReviewStore } from "../../review/store.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { EXIT, oneLine, printJson } from "../output.ts";
import { requireKnownVessel, searchedAshore, withStore } from "../shore/store.ts";
import { contentsOf, readLedger } from "../wiring/ledger.ts";
import { stopSignal } from "../wiring/process.ts";
import { loadSettings } from "../wiring/settings.ts";
import { checkedListing, type FilterOptions, filterFrom, withFilterOptions } from "./filters.ts";

interface ExportOptions extends CommonOptions, FilterOptions {
  verdict?: VerdictChoice;
  data?: string;
  vessel?: string;
  force?: boolean;
}

export function define(command: Command): void {
  const formats = Object.entries(FORMATS).map(
    ([name, { writes, summary }]) => `  ${name.padEnd(25)}${writes.padEnd(8)}${summary}`,
  );
  command.addHelpText("after", `\nFormats:\n${formats.join("\n")}`);
  withFilterOptions(withCommonOptions(command, "deckwatch export bookmarks trip.csv --since 2025-03-26"))
    .addArgument(new Argument("<format>", "one of those below").choices(Object.keys(FORMATS)))
    .argument("<out>", "the file, or the new or empty folder, to write")
    .option("--data <dir>", "export from this receiver's data folder, ashore")
    .option("--vessel <name>", "with --data, events of this vessel")
    .option("--force", "replace a file that exists")
    .addOption(
      new Option("--verdict <which>", "events with this verdict, with any, or with none").choices(
        VERDICT_CHOICES,
      ),
    )
    .action(run);
}

async function run(format: FormatName, out: string, options: ExportOptions): Promise<void> {
  const { data, vessel, kind, force, verdict } = options;
  const { ffmpeg } = loadSettings(options);
  const { writes, counts = "event" }: Format = FORMATS[format];
  const filter = { ...filterFrom(options), verdict };
  const asked = { ...filter, vessel, ...(counts === "catch" && { label: undefined, species: filter.label }) };
  const write = async (
    listed: Parameters<typeof asReviewed>[0],
    record?: ExportedRecord,
  ): Promise<number> => {
    const input = { events: asReviewed(listed, options), kind, verdict, record, signal: stopSignal() };
    const report = await exportEvents(format, out, { ...input, ffmpeg: () => new Ffmpeg(ffmpeg) }, { force });
    if (options.json) printJson({ path: path.resolve(out), ...report });
    else printReport(report, counts, out);
    if (report.failed.length > 0) process.exitCode = EXIT.partial;
    return report.exported + report.failed.length + Object.keys(report.leftOut).length;
  };

  // The formats that write a single file only list events.
  const needsFiles = writes === "folder";
  if (data !== undefined) {
    return withStore({ data }, { create: false }, async (store) => {
      if (counts === "catch" && vessel !== undefined) await requireKnownVessel(store.database, vessel);
      await checkedListing(asked, searchedAshore(store.database, vessel), () =>
        write(
          listShoreEvents(store, { ...filter, vessel }, { fetchFiles: needsFiles }),
          exportedRecord(store.database, vessel, filter),
        ),
      );
    });
  }
  if (vessel !== undefined)
    throw new UsageError("--vessel chooses among a receiver's vessels. Give --data too.");
  return readLedger(options, async (ledger, settings) => {
    await requireOutsideSources(ledger, out);
    if (counts === "catch") {
      // Hauls and trips are worked out as they are ashore.
      return withReviewStore(settings.state, async ({ database }) => {
        const mirror = await Mirror.start(ledger, database, settings.vessel);
        await checkedListing(asked, contentsOf(ledger), () =>
          write([], exportedRecord(database, mirror.vessel, filter)),
        );
      });
    }
    await upgradeReviewStore(settings.state);
    await checkedListing(asked, contentsOf(ledger), () =>
      write(
        withVerdicts(ledger, listEvents(ledger, { ...filter, label: undefined }, { findFiles: needsFiles })),
      ),
    );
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

function printReport({ exported, leftOut, failed }: ExportReport, noun: string, out: string): void {
  for (const { id, camera, start, problem } of failed) {
    console.error(oneLine(`Event ${id} (${camera} at ${start}): ${problem}.`));
  }
  console.log(oneLine(`Exported ${countOf(exported, noun)} to ${out}.`));
  for (const [reason, count] of Object.entries(leftOut)) console.log(oneLine(`Left out ${count} ${reason}.`));
  if (failed.length > 0)
    console.log(`${countOf(failed.length, noun === "file" ? noun : "event")} could not be exported.`);
}
