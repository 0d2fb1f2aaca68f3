import type { Command } from "commander";
import type { Logger } from "pino";
import { Ledger } from "../ledger/ledger.ts";
import type { Publisher } from "../pipeline/publisher.ts";
import type { ResyncResult } from "../uplink/resync.ts";
import { plainLog, stopSignal, withCommonOptions } from "./context.ts";
import { parseTime } from "./event-listing.ts";
import { countOf, EXIT, formatBytes, oneLine, printJson } from "./output.ts";
import { loadSettings, type Settings } from "./settings.ts";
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
    unavailableItems > 0 ? `; ${unavailableItems} can only be cut again from the source drive` : "";
  return `${finding} (${formatBytes(missingBytes)})${unavailable}`;
}

/** Loads the pipeline only once a file has to be cut again, which most resyncs never need. */
function recutter(settings: Settings, ledger: Ledger, log: Logger, signal: AbortSignal) {
  let publisher: Publisher | undefined;
  return async (eventId: string): Promise<boolean> => {
    const { openPublishing } = await import("./pipeline.ts");
    publisher ??= (await openPublishing(settings, ledger, log)).publisher;
    return publisher.recut(eventId, { signal, isExpected: () => false, isSafeToRead: () => true });
  };
}

async function resync(options: ResyncOptions): Promise<void> {
  const { all, dryRun, since: sinceMs } = options;
  const settings = loadSettings(options);
  requireDestination(settings);
  const signal = stopSignal();
  const ledger = dryRun ? Ledger.openForReading(settings.state) : Ledger.openForWriting(settings.state);
  try {
    const log = plainLog();
    const uplink = await openUplink(settings, ledger, log, options);
    const recut = recutter(settings, ledger, log, signal);
    const comparisons = await uplink.resync({ all, dryRun, sinceMs, recut }, signal);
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
