import path from "node:path";
import { Argument, type Command, InvalidArgumentError } from "commander";
import { z } from "zod";
import { clockOf } from "../../ledger/clock.ts";
import { Ledger } from "../../ledger/ledger.ts";
import { intervalsIn } from "../../ledger/voyage/observations.ts";
import {
  dailyReport,
  describeInterval,
  queueDueReports,
  queueReport,
} from "../../pipeline/reports/daily-report.ts";
import { circumstancesAt } from "../../pipeline/voyage/circumstances.ts";
import { ALL_TIME } from "../../pipeline/voyage/derive.ts";
import { findFile } from "../../pipeline/voyage/intake.ts";
import { logsIn, type NamedContents, preview } from "../../pipeline/voyage/preview.ts";
import type { Voyage } from "../../pipeline/voyage/voyage.ts";
import { groupBy } from "../../platform/collections.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { isWithin, resolveLinks } from "../../platform/files.ts";
import { countOf, formatDuration } from "../../platform/wording.ts";
import { isoTime, lengthOf } from "../../protocol/time.ts";
import { describeSkips, LogError, UNRECOGNISED } from "../../voyage/logs/faults.ts";
import { readZoneFiles } from "../../voyage/zones.ts";
import { type CommonOptions, parseTime, withCommonOptions } from "../options.ts";
import { printJson, printJsonArray, printTable } from "../output.ts";
import { readLedger, warnOfEmptyState } from "../wiring/ledger.ts";
import { openPublishing } from "../wiring/pipeline.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings } from "../wiring/settings.ts";

export function define(voyage: Command): void {
  voyage.addHelpText("after", "\nExample:\n  deckwatch voyage import track.gpx && deckwatch voyage logs");
  const command = (name: string, summary: string, example = ""): Command =>
    withCommonOptions(
      voyage.command(name).description(summary),
      `deckwatch voyage ${name} ${example}`.trim(),
    );

  command("import", "load a log or table, and update the events", "winch.csv --dry-run")
    .argument("<file>", "NMEA, GPX, KML, KMZ, JSON or CSV")
    .option("--dry-run", "show what it holds, and change nothing")
    .action(importFile);
  command("logs", "list the logs that are loaded, or could not be").action((options: CommonOptions) =>
    readLedger(options, (ledger) => printLogs(logsIn(ledger), options)),
  );
  command("forget", "take back what a log gave, and update the events", "winch.csv")
    .argument("<path>", "a log, or a folder of them")
    .action(forget);
  command("at", "show the position, zones, intervals and readings at a time", "2025-03-26T14:40Z")
    .argument("<time>", "a UTC time", parseTime)
    .action(showCircumstances);
  command("intervals", "list trips, sets and hauls").action(listIntervals);
  command("report", "show a day's report, or queue reports", "2025-03-26")
    .addArgument(
      new Argument("[day]", "a UTC day; without it, --queue takes every day that is due").argParser(parseDay),
    )
    .option("--queue", "put it in the outbox, unless it is there unchanged")
    .action(report);
}

function parseDay(text: string): string {
  if (z.iso.date().safeParse(text).success) return text;
  throw new InvalidArgumentError("Write it like 2025-03-26.");
}

/** Runs `work` as the ledger's writer, then publishes the events that it changed. */
async function change(
  options: CommonOptions,
  work: (voyage: Voyage, ledger: Ledger, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const settings = loadSettings(options);
  const ledger = Ledger.openForWriting(settings.state);
  try {
    const signal = stopSignal();
    const { voyage, publisher } = await openPublishing(settings, ledger, plainLog());
    await work(voyage, ledger, signal);
    // An event that an unfinished scan may yet change is left for that scan.
    await publisher.publish({ signal, isExpected: () => true, isSafeToRead: () => true });
  } finally {
    ledger.close();
  }
}

async function importFile(name: string, options: CommonOptions & { dryRun?: boolean }): Promise<void> {
  try {
    const found = await findFile(name);
    const file = found.path.toString();
    let loaded: NamedContents[] = [];
    if (options.dryRun) {
      const contents = await preview(found.path, loadSettings(options).voyage, stopSignal());
      if (!contents) throw new LogError(UNRECOGNISED);
      loaded = [{ ...contents, path: file }];
    } else {
      await change(options, async (voyage, ledger, signal) => {
        await voyage.importFile(found, { signal });
        loaded = logsIn(ledger)
          .filter((log) => log.path === file)
          .slice(0, 1);
      });
    }
    await printLogs(loaded, options);
  } catch (error) {
    if (!(error instanceof LogError)) throw error;
    throw new UsageError(`${name} cannot be imported: ${causeOf(error)}. Nothing was changed.`);
  }
}

function forget(name: string, options: CommonOptions): Promise<void> {
  return change(options, async (voyage, ledger, signal) => {
    const resolved = await resolveLinks(path.resolve(name));
    const logs = logsIn(ledger).filter(
      (log) => log.format && (log.path === name || isWithin(resolved, log.path)),
    );
    if (logs.length === 0)
      throw new UsageError(`${name} is not loaded. "deckwatch voyage logs" lists what is.`);
    await voyage.forget(
      logs.map(({ id }) => id),
      signal,
    );
    if (options.json) await printLogs(logs, options);
    else console.log(`Forgot ${countOf(logs.length, "log")}.`);
  });
}

function showCircumstances(timeMs: number, options: CommonOptions): Promise<void> {
  return readLedger(options, (ledger, { voyage }) => {
    const found = circumstancesAt(ledger, voyage, readZoneFiles(voyage), timeMs);
    if (options.json) return printJson(found);
    const { position, speedKnots, zones, intervals, readings } = found;
    printTable([
      ["Position", position ? `${position.lat}, ${position.lon}` : "no fix is near in time"],
      ["Speed", speedKnots === null ? "unknown" : `${speedKnots} kn`],
      ["Zones", zones.join(", ") || "none"],
      ...intervals.map(({ kind, name }) => [kind, name]),
      ...Object.entries(readings).map(([name, value]) => [name, String(value)]),
    ]);
  });
}

function listIntervals(options: CommonOptions): Promise<void> {
  return readLedger(options, (ledger) => {
    const intervals = intervalsIn(ledger, ALL_TIME);
    if (options.json) return printJson(intervals.map(describeInterval));
    if (intervals.length === 0) return console.log("No intervals.");
    const rows = intervals.map((one) => [
      isoTime(one.startMs),
      formatDuration(lengthOf(one)),
      one.kind,
      one.name,
    ]);
    printTable([["START", "LENGTH", "KIND", "NAME"], ...rows]);
  });
}

async function report(day: string | undefined, options: CommonOptions & { queue?: boolean }): Promise<void> {
  if (!options.queue) {
    if (!day)
      throw new UsageError("Name a day, like 2025-03-26, or use --queue for every report that is due.");
    return readLedger(options, (ledger) => printJson(dailyReport(ledger, day)));
  }
  const { state } = loadSettings(options);
  warnOfEmptyState(state);
  const ledger = Ledger.openForWriting(state);
  try {
    const queued = day
      ? [day].filter(() => queueReport(ledger, dailyReport(ledger, day)))
      : await queueDueReports(ledger, clockOf(ledger).knownMs, stopSignal());
    if (options.json) printJson(queued);
    else console.log(queued.length > 0 ? `Queued ${queued.join(", ")}.` : "Nothing new to report.");
  } finally {
    ledger.close();
  }
}

function describeLog(log: NamedContents) {
  const { path, format, fixes, readings, intervals, startMs, endMs, skipped, problem, note } = log;
  const [start, end] = [startMs, endMs].map((timeMs) => (timeMs === null ? null : isoTime(timeMs)));
  return { path, format, fixes, readings, intervals, start, end, skipped, problem, note };
}

export async function printLogs(logs: readonly NamedContents[], options: { json?: boolean }): Promise<void> {
  if (options.json) return printJsonArray(logs.map(describeLog));
  if (logs.length === 0) return console.log("No logs.");
  // A Thalos recorder writes a file for each fix, so its folder gets one row.
  const groups = groupBy(logs, (log) =>
    log.format === "thalos" && !log.problem ? path.dirname(log.path) + path.sep : log.path,
  );
  const rows = [...groups].map(([name, group]) => {
    const { format, fixes, readings, intervals, start, end, skipped, problem, note } = describeLog(
      group.reduce(joinLogs),
    );
    const counts = [fixes, readings, intervals].map(String);
    const notes = [describeSkips(skipped) && `skipped ${describeSkips(skipped)}`, note].filter(Boolean);
    return [name, format ?? "-", ...counts, start ?? "-", end ?? "-", problem ?? notes.join("; ")];
  });
  printTable([["LOG", "FORMAT", "FIXES", "READINGS", "INTERVALS", "START", "END", "NOTE"], ...rows]);
}

function joinLogs(a: NamedContents, b: NamedContents): NamedContents {
  const skipped = { ...a.skipped };
  for (const [cause, count] of Object.entries(b.skipped)) skipped[cause] = (skipped[cause] ?? 0) + count;
  const times = [a.startMs, a.endMs, b.startMs, b.endMs].filter((timeMs) => timeMs !== null);
  const span = times.length > 0 && { startMs: Math.min(...times), endMs: Math.max(...times) };
  return { ...a, ...span, fixes: a.fixes + b.fixes, skipped };
}
