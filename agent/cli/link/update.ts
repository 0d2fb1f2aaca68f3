import { randomUUID } from "node:crypto";
import { readFile, rm, stat } from "node:fs/promises";
import { type Command, Option } from "commander";
import { hasLedger, Ledger } from "../../ledger/ledger.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { writeDurably } from "../../platform/files.ts";
import { MOST_UPDATE_BYTES, type UpdateReport, updateReportSchema } from "../../protocol/update.ts";
import { askService } from "../../service/commands/control.ts";
import { sentenceOf } from "../../service/loop.ts";
import { Fetcher, NO_WAY_FOR_UPDATES } from "../../updates/fetcher.ts";
import { handedFile, type IntakeParts, takeFile } from "../../updates/intake.ts";
import { isStuck, reportOf } from "../../updates/report.ts";
import { rollBack, Versions } from "../../updates/versions.ts";
import { withCommonOptions } from "../options.ts";
import { EXIT, oneLine, printJson } from "../output.ts";
import { printUpdates } from "../service/status-listing.ts";
import { warnOfEmptyState } from "../wiring/ledger.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings, type Settings } from "../wiring/settings.ts";
import { openUplink } from "../wiring/uplink.ts";
import { type SyncOptions, withLinkOptions } from "./sync.ts";

interface UpdateOptions extends SyncOptions {
  file?: string;
  rollback?: boolean;
}

interface Request {
  settings: Settings;
  options: UpdateOptions;
  content: Buffer | undefined;
  signal: AbortSignal;
}

interface Outcome {
  report?: UpdateReport;
  isDone: boolean;
}

export function define(command: Command): void {
  withLinkOptions(withCommonOptions(command, "deckwatch update --file /media/stick/example-1.update"))
    .option("--file <file>", 'take what "shore save-update" wrote, instead of asking shore')
    .addOption(new Option("--rollback", "go back to the version before the one that runs").conflicts("file"))
    .action(update);
}

async function update(options: UpdateOptions): Promise<void> {
  const settings = loadSettings(options);
  const content = options.file === undefined ? undefined : await readUpdate(options.file);
  const request = { settings, options, content, signal: stopSignal() };
  const { report, isDone } = (await updateByService(request)) ?? (await updateHere(request));
  if (options.json) printJson(report ?? null);
  else if (report) printUpdates(report);
  process.exitCode = isDone ? EXIT.done : EXIT.partial;
}

async function readUpdate(file: string): Promise<Buffer> {
  try {
    if ((await stat(file)).size > MOST_UPDATE_BYTES) throw new Error("it is larger than any update");
    return await readFile(file);
  } catch (error) {
    throw new UsageError(`${file} cannot be read: ${causeOf(error)}.`);
  }
}

/** Undefined if no service is using the state folder. */
async function updateByService({
  settings: { state },
  options,
  content,
  signal,
}: Request): Promise<Outcome | undefined> {
  if (!hasLedger(state)) return undefined;
  if (content) await writeDurably(handedFile(state), content);
  const command = { id: randomUUID(), command: options.rollback ? "rollback" : "update" } as const;
  const result = await askService(state, command, signal).finally(() =>
    rm(handedFile(state), { force: true }),
  );
  if (!result) return undefined;
  const isDone = result.state === "done";
  if (isDone) console.error("The service does the rest. deckwatch status shows how far it has come.");
  else console.error(`deckwatch: the service refused: ${oneLine(sentenceOf(result.error ?? "it failed"))}`);
  return { report: updateReportSchema.safeParse(result.updates).data, isDone };
}

async function updateHere(request: Request): Promise<Outcome> {
  const { settings, options, content } = request;
  warnOfEmptyState(settings.state);
  const ledger = Ledger.openForWriting(settings.state);
  try {
    // The report says all that the log would.
    const parts = { ledger, settings, log: plainLog(() => {}) };
    let isDone = true;
    if (options.rollback) rollBack(ledger, randomUUID());
    else if (content) isDone = !takeFile(parts, content) && (await tryWhatIsReady(parts));
    else isDone = await fetchFromShore(parts, request);
    return { report: reportOf(ledger), isDone };
  } finally {
    ledger.close();
  }
}

/** Loads and tests an update that is ready, if there is one. False if the newest update cannot run. */
async function tryWhatIsReady(parts: IntakeParts & { settings: Settings }): Promise<boolean> {
  if (reportOf(parts.ledger).latest?.state === "ready") {
    const { loaded } = await Versions.open({ ...parts, workers: 1 });
    await loaded.detector.release();
  }
  return !isStuck(reportOf(parts.ledger));
}

async function fetchFromShore(
  parts: IntakeParts & { settings: Settings },
  { options, signal }: Request,
): Promise<boolean> {
  const { ledger, settings, log } = parts;
  const uplink = await openUplink(settings, ledger, log, options);
  const fetcher = Fetcher.over({ ...parts, uplink, report: () => reportOf(ledger) });
  if (!fetcher) throw new UsageError(`${NO_WAY_FOR_UPDATES}.`);
  fetcher.ask();
  await fetcher.drain(signal);
  const isSound = await tryWhatIsReady(parts);
  // Shore is told how the trial went.
  if (!fetcher.problem) await fetcher.drain(signal);
  if (fetcher.problem) console.error(`deckwatch: ${oneLine(fetcher.problem)}. Run the command again later.`);
  return isSound && !fetcher.problem;
}
