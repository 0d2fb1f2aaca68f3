import type { Command } from "commander";
import { clockOf } from "../../ledger/clock.ts";
import { queueReviewEntries } from "../../ledger/events/review-log.ts";
import { Ledger } from "../../ledger/ledger.ts";
import { countOf, formatBytes } from "../../platform/wording.ts";
import { upgradeReviewStore } from "../../review/store.ts";
import { sentenceOf } from "../../service/loop.ts";
import { askWitnesses, faultIn, warnOfClock } from "../../service/timekeeper.ts";
import { Fetcher } from "../../updates/fetcher.ts";
import { reportOf, unlessEmpty } from "../../updates/report.ts";
import { NO_SUBSCRIBER } from "../../uplink/destination.ts";
import type { UplinkStatus } from "../../uplink/uplink.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { countOfKind, EXIT, oneLine, printJson } from "../output.ts";
import { printUpdates } from "../service/status-listing.ts";
import { warnOfEmptyState } from "../wiring/ledger.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings } from "../wiring/settings.ts";
import { blurUnsent, openUplink, requireDestination } from "../wiring/uplink.ts";

export interface SyncOptions extends CommonOptions {
  profile?: string;
  now?: boolean;
}

export function withLinkOptions(command: Command): Command {
  return command
    .option("--profile <name>", "link profile for this run, such as satellite or broadband")
    .option("--now", "send even if no upload window is open");
}

export function define(command: Command): void {
  withLinkOptions(withCommonOptions(command, "deckwatch sync --config deckwatch.yaml")).action(sync);
}

async function sync(options: SyncOptions): Promise<void> {
  const settings = loadSettings(options);
  requireDestination(settings);
  warnOfEmptyState(settings.state);
  const ledger = Ledger.openForWriting(settings.state);
  try {
    const [log, signal] = [plainLog(), stopSignal()];
    const clock = clockOf(ledger);
    await askWitnesses(clock, settings.voyage, signal);
    clock.keep();
    const uplink = await openUplink(settings, ledger, log, options);
    uplink.noteRoutes();
    const isReviewQueued = await queueReview(ledger);
    await blurUnsent(settings, ledger, log, signal);
    const status = await uplink.drain(signal);
    const fetcher = Fetcher.over({ ledger, settings, log, uplink, report: () => reportOf(ledger) });
    await fetcher?.drain(signal);
    const updates = unlessEmpty(reportOf(ledger));
    const summary = { ...status, ...uplink.terms, updates, clock: faultIn(clock.verdict) };
    if (options.json) printJson(summary);
    else {
      printSyncSummary(summary);
      if (updates) printUpdates(updates);
    }
    warnOfClock(clock.verdict, log);
    printProblems(status.destinations);
    if (fetcher?.problem) log.warn(`Updates have to wait: ${fetcher.problem}.`);
    process.exitCode = allSent(status) && isReviewQueued ? EXIT.done : EXIT.partial;
  } finally {
    ledger.close();
  }
}

/** Queues the reviews made on this box. False if they cannot be read, which must not stop the rest. */
async function queueReview(ledger: Ledger): Promise<boolean> {
  await upgradeReviewStore(ledger.stateFolder);
  try {
    queueReviewEntries(ledger);
    return true;
  } catch (error) {
    console.error(sentenceOf(error));
    return false;
  }
}

/** Whether everything that the settings mean to send has gone. */
export function allSent({ destinations }: UplinkStatus): boolean {
  return destinations.every(({ unsentItems }) => unsentItems === 0);
}

export function printSyncSummary({ destinations, kept, dropped, profile, budget }: UplinkStatus): void {
  for (const { address, sentItems, sentBytes, unsentItems } of destinations) {
    const unsent = unsentItems > 0 ? `, ${unsentItems} unsent` : "";
    console.log(
      `${oneLine(address)}: ${countOf(sentItems, "item")} delivered (${formatBytes(sentBytes)})${unsent}`,
    );
  }
  for (const { kind, items, bytes, reason } of kept) {
    const why = {
      profile: `the ${profile} profile does not send them`,
      "no-destination": "no destination takes them; set uplink.https or uplink.folder",
      "no-subscriber": NO_SUBSCRIBER,
      privacy:
        kind === "clip" || kind === "companion"
          ? "with privacy.blur, they go only when asked for"
          : "they are not blurred",
    }[reason];
    console.log(`Kept on board: ${countOfKind(items, kind)} (${formatBytes(bytes)}); ${why}.`);
  }
  for (const { kind, items, bytes } of dropped)
    console.log(`Dropped for lack of room: ${countOfKind(items, kind)} (${formatBytes(bytes)}).`);
  const printBudget = (period: string, used: number, limit: number | null) => {
    if (limit !== null) console.log(`Used ${period}: ${formatBytes(used)} of ${formatBytes(limit)}.`);
  };
  printBudget("today", budget.dayBytes, budget.dailyBytes);
  printBudget("this month", budget.monthBytes, budget.monthlyBytes);
}

export function printProblems(results: readonly { address: string; problem: string | null }[]): void {
  for (const { address, problem } of results) {
    if (problem)
      console.error(oneLine(`${address}: ${problem}. Nothing is lost: run the command again later.`));
  }
}
