import { randomUUID } from "node:crypto";
import type { Command } from "commander";
import type { Logger } from "pino";
import { z } from "zod";
import { askVessel } from "../../../adapters/destinations/mqtt/fleet.ts";
import { Ledger } from "../../ledger/ledger.ts";
import type { Publisher } from "../../pipeline/publish/publisher.ts";
import { UsageError } from "../../platform/errors.ts";
import { countOf, formatBytes } from "../../platform/wording.ts";
import { type CommandNamed, comparisonSchema, type Result } from "../../protocol/commands.ts";
import { isoTime } from "../../protocol/time.ts";
import { askService } from "../../service/commands/control.ts";
import type { FileItem } from "../../uplink/destination.ts";
import type { ResyncResult } from "../../uplink/resync.ts";
import { parseTime, withCommonOptions } from "../options.ts";
import { EXIT, oneLine, printJson } from "../output.ts";
import { warnOfEmptyState } from "../wiring/ledger.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings, type Settings } from "../wiring/settings.ts";
import { blurUnsent, openUplink, requireDestination } from "../wiring/uplink.ts";
import { brokerSettings, type FleetOptions, withFleetOptions } from "./fleet.ts";
import { allSent, printProblems, printSyncSummary, type SyncOptions, withLinkOptions } from "./sync.ts";

interface ResyncOptions extends SyncOptions, FleetOptions {
  all?: boolean;
  since?: number;
  dryRun?: boolean;
}

export function define(command: Command): void {
  withFleetOptions(
    withLinkOptions(withCommonOptions(command, "deckwatch resync --since 2025-03-01 --dry-run")),
  )
    .option("--all", "offer everything again, without comparing first")
    .option("--since <time>", "only events that start at or after this UTC time", parseTime)
    .option("--dry-run", "say what is missing, and send nothing")
    .action(resync);
}

async function resync(options: ResyncOptions): Promise<void> {
  const { all, dryRun, since, vessel } = options;
  const settings = loadSettings(options);
  const signal = stopSignal();
  const command: CommandNamed<"resync"> = {
    id: randomUUID(),
    command: "resync",
    all,
    dryRun,
    since: since === undefined ? undefined : isoTime(since),
  };
  if (vessel === undefined && options.mqtt) throw new UsageError("--mqtt needs --vessel, to say which.");
  const result =
    vessel === undefined
      ? await askService(settings.state, command, signal)
      : await askVessel(brokerSettings(settings, options.mqtt), vessel, command, signal);
  return result ? printResult(result, options) : resyncHere(settings, options, signal);
}

/**
 * Prints a running service's answer. The service queues what is missing, and sends it when its link allows.
 */
function printResult(result: Result, options: ResyncOptions): void {
  const comparisons = z.array(comparisonSchema).safeParse(result.comparisons).data ?? [];
  printComparisons(comparisons, options);
  const isQueued = !options.dryRun && comparisons.some((one) => one.missingItems > one.unavailableItems);
  if (options.json) printJson({ comparisons, sync: null });
  else if (isQueued) console.log("The service is sending them. deckwatch status shows what is left.");
  if (isQueued && (options.profile || options.now))
    console.error("deckwatch: --profile and --now do not apply to a running service.");
  if (result.state !== "done") console.error(`deckwatch: ${oneLine(result.error ?? "it failed")}.`);
  const isLacking = !options.dryRun && comparisons.some(({ unavailableItems }) => unavailableItems > 0);
  process.exitCode = result.state === "done" && !isLacking ? EXIT.done : EXIT.partial;
}

async function resyncHere(settings: Settings, options: ResyncOptions, signal: AbortSignal): Promise<void> {
  const { all, dryRun, since: sinceMs } = options;
  requireDestination(settings);
  warnOfEmptyState(settings.state);
  const ledger = dryRun ? Ledger.openForReading(settings.state) : Ledger.openForWriting(settings.state);
  try {
    const log = plainLog();
    const uplink = await openUplink(settings, ledger, log, options);
    const recut = recutter(settings, ledger, log, signal);
    const comparisons = await uplink.resync({ all, dryRun, sinceMs, recut }, signal);
    printComparisons(comparisons, options);
    if (!dryRun) await blurUnsent(settings, ledger, log, signal);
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

function describe(result: ResyncResult, all = false): string {
  const { compared, checkedItems, missingItems, missingBytes, unavailableItems } = result;
  if (!compared) return "it cannot be asked what it holds; --all sends it everything again";
  const lack = all
    ? `${countOf(missingItems, "item")} to offer again`
    : `lacks ${missingItems} of ${countOf(checkedItems, "item")}`;
  const unavailable =
    unavailableItems > 0 ? `; ${unavailableItems} can only be cut again from the source drive` : "";
  return `${lack} (${formatBytes(missingBytes)})${unavailable}`;
}

/** Loads the pipeline only once a file has to be cut again, which most resyncs never need. */
function recutter(settings: Settings, ledger: Ledger, log: Logger, signal: AbortSignal) {
  let publisher: Publisher | undefined;
  return async (file: FileItem): Promise<boolean> => {
    const { openPublishing } = await import("../wiring/pipeline.ts");
    publisher ??= (await openPublishing(settings, ledger, log)).publisher;
    return publisher.recut(file, { signal, isExpected: () => false, isSafeToRead: () => true });
  };
}

function printComparisons(comparisons: readonly ResyncResult[], { json, all }: ResyncOptions): void {
  for (const result of json ? [] : comparisons.filter(({ problem }) => !problem)) {
    console.log(`${oneLine(result.address)}: ${describe(result, all)}`);
  }
}
