import type { Command } from "commander";
import { Ledger } from "../ledger/ledger.ts";
import type { ResyncResult } from "../uplink/resync.ts";
import { plainLog, stopSignal, withCommonOptions } from "./context.ts";
import { parseTime } from "./event-listing.ts";
import { countOf, EXIT, formatBytes, oneLine, printJson } from "./output.ts";
import { loadSettings } from "./settings.ts";
import { type SyncOptions, withLinkOptions } from "./sync.ts";
import { allSent, printProblems, printSyncSummary } from "./sync-summary.ts";
import { openUplink, requireDestination } from "./uplink.ts";

interface ResyncOptions extends SyncOptions {
  all?: boolean;
  since?: number;
  dryRun?: boolean;
}

export function define(command: Command): void {
  withLinkOptions(withCommonOptions(command, "deckwatch resync --since 2025-03-01 --dry-run"))
    .option("--all", "offer everything again, without comparing first")
    .option("--since <time>", "only events that start at or after this UTC time", parseTime)
    .option("--dry-run", "say what is missing, and send nothing")
    .action(resync);
}

function describe(result: ResyncResult, all = false): string {
  const { compared, checkedItems, missingItems, missingBytes, unavailableItems } = result;
  if (!compared) return "it cannot be asked what it holds; --all sends it everything again";
  const finding = all
    ? `${countOf(missingItems, "item")} to offer again`
    : `lacks ${missingItems} of ${countOf(checkedItems, "item")}`;
  const unavailable =
    unavailableItems > 0 ? `; ${unavailableItems} no longer on board (attach the source drive)` : "";
  return `${finding} (${formatBytes(missingBytes)})${unavailable}`;
}

async function resync(options: ResyncOptions): Promise<void> {
  const { all, dryRun, since: sinceMs } = options;
  const settings = loadSettings(options);
  requireDestination(settings);
  const signal = stopSignal();
  const ledger = dryRun ? Ledger.openForReading(settings.state) : Ledger.openForWriting(settings.state);
  try {
    const uplink = await openUplink(settings, ledger, plainLog(), options);
    const comparisons = await uplink.resync({ all, dryRun, sinceMs }, signal);
    for (const result of options.json ? [] : comparisons.filter(({ problem }) => !problem)) {
      console.log(`${oneLine(result.address)}: ${describe(result, all)}`);
    }
    const sync = dryRun ? null : await uplink.drain(signal);
    if (options.json) printJson({ comparisons, sync });
    else if (sync) printSyncSummary(sync);
    printProblems([...comparisons, ...(sync?.destinations ?? [])]);

    const compared = comparisons.every(({ problem }) => !problem);
    const restored =
      !sync || (allSent(sync) && comparisons.every(({ unavailableItems }) => unavailableItems === 0));
    process.exitCode = compared && restored ? EXIT.done : EXIT.partial;
  } finally {
    ledger.close();
  }
}
