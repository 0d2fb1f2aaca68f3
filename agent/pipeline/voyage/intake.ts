// Chooses which files to read as voyage logs, and commits them in groups.

import { access, constants, realpath, stat } from "node:fs/promises";
import type { Logger } from "pino";
import { clockOf } from "../../ledger/clock.ts";
import { markDescriptionsStale } from "../../ledger/events/drafts.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { markHoursChanged } from "../../ledger/voyage/hours.ts";
import { findLog, type Log } from "../../ledger/voyage/logs.ts";
import { causeOf } from "../../platform/errors.ts";
import { clipTo, joinSpans, widen } from "../../protocol/time.ts";
import { joinPath, pathText, type Source } from "../../sources/source.ts";
import type { SourceFile } from "../../sources/walk.ts";
import { describeSkips, LogError, problemOf, UNRECOGNISED } from "../../voyage/logs/faults.ts";
import { type OpenedLog, openLog } from "../../voyage/logs/log.ts";
import { ROLLOVER_MS } from "../../voyage/logs/tracks/rollover.ts";
import { isIgnored, type VoyageSettings } from "../../voyage/settings.ts";
import { reachMsOf } from "./circumstances.ts";
import {
  attempted,
  BATCH_OBSERVATIONS,
  type Commit,
  type LogFile,
  type Staged,
  spanOfHour,
  stageLog,
} from "./importing.ts";

export interface IntakeParts {
  ledger: Ledger;
  settings: VoyageSettings;
  /** Changes with the settings that decide what is read from a file. */
  settingsKey: string;
  log: Logger;
}

export interface IntakeOptions {
  signal: AbortSignal;
  onProgress?(): void;
}

export interface Intake {
  /** How many logs were read, being new or changed. */
  loaded: number;
  /** Every log that cannot be understood, whenever that was found out. */
  problems: { path: string; problem: string }[];
}

// Each commit waits for the disk, and a Thalos recorder writes a file for every fix.
const FILES_PER_COMMIT = 500;

/** Loads the new and changed logs among a source's files. It stops early if the source is pulled. */
export async function takeIn(
  parts: IntakeParts,
  source: Source,
  sourceId: number,
  files: readonly SourceFile[],
  options: IntakeOptions,
): Promise<Intake> {
  const intake: Intake = { loaded: 0, problems: [] };
  const waiting: Staged[] = [];
  const commitWaiting = (): void => {
    options.signal.throwIfAborted();
    commitAll(
      parts,
      waiting.splice(0).map(({ commit }) => commit),
    );
  };
  for (const [index, found] of files
    .filter(({ path }) => !isIgnored(pathText(path), parts.settings))
    .entries()) {
    options.signal.throwIfAborted();
    const file = logFileOf(parts, sourceId, found);
    const known = findLog(parts.ledger, sourceId, file.path);
    let problem = known?.problem;
    if (known?.fileKey !== file.fileKey || known.settingsKey !== file.settingsKey || known.isStale) {
      const staged = await stageOrBlame(parts, source, file, options);
      if (!staged) break;
      waiting.push(staged);
      problem = staged.problem;
      intake.loaded += staged.log ? 1 : 0;
    }
    if (problem) intake.problems.push({ path: pathText(file.path), problem });
    if (waiting.reduce((sum, { unwritten }) => sum + unwritten, 0) >= BATCH_OBSERVATIONS) commitWaiting();
    if (index % FILES_PER_COMMIT !== FILES_PER_COMMIT - 1) continue;
    commitWaiting();
    options.onProgress?.();
    await new Promise(setImmediate);
  }
  commitWaiting();
  return intake;
}

/** Loads one file, all or nothing. Its path is absolute. Throws `LogError`. */
export async function importFile(
  parts: IntakeParts,
  found: SourceFile,
  options: IntakeOptions,
): Promise<void> {
  const staged = await stage(parts, logFileOf(parts, null, found), found.path, options);
  if (!staged.log) throw new LogError(UNRECOGNISED);
  options.signal.throwIfAborted();
  commitAll(parts, [staged.commit]);
}

/** Runs the commits, and in the same transaction makes drafts of the events that they may change. */
export function commitAll({ ledger, settings }: IntakeParts, commits: readonly Commit[]): void {
  ledger.transaction(() => {
    const changed = commits.flatMap((commit) => commit());
    const hours = changed.flatMap((one) => one.hours);
    if (hours.length > 0) markHoursChanged(ledger, hours);
    const spans = changed.flatMap((one) => clipTo(one.hours.map(spanOfHour), { ...one, endMs: Infinity }));
    for (const { startMs, endMs } of joinSpans(spans)) {
      for (const earlyMs of [0, ROLLOVER_MS])
        markDescriptionsStale(
          ledger,
          widen({ startMs: startMs - earlyMs, endMs: endMs - earlyMs }, reachMsOf(settings)),
        );
    }
  });
}

function logFileOf({ settingsKey }: IntakeParts, sourceId: number | null, found: SourceFile): LogFile {
  return { sourceId, path: found.path, fileKey: `${found.bytes} ${found.modifiedMs}`, settingsKey };
}

/** Undefined if the source has been pulled. */
async function stageOrBlame(
  parts: IntakeParts,
  source: Source,
  file: LogFile,
  options: IntakeOptions,
): Promise<(Staged & { problem?: string }) | undefined> {
  try {
    return await stage(parts, file, joinPath(source.root, file.path), options);
  } catch (error) {
    const problem = problemOf(error, pathText(file.path));
    if (!(await source.isAttached())) return undefined;
    // A fault of the drive's may pass, so the file is tried again next time.
    const tried = error instanceof LogError ? file : { ...file, fileKey: "" };
    return { problem, unwritten: 0, commit: attempted(parts.ledger, tried, problem ?? null) };
  }
}

async function stage(
  { ledger, settings, log }: IntakeParts,
  file: LogFile,
  absolute: Buffer,
  { signal, onProgress }: IntakeOptions,
): Promise<Staged> {
  const beforeBatch = (): void => {
    onProgress?.();
    signal.throwIfAborted();
  };
  const known = findLog(ledger, file.sourceId, file.path);
  const open = async (): Promise<OpenedLog | undefined> => {
    const opened = await openLog(absolute, settings, signal, clockOf(ledger).nowMs);
    return opened?.isPlain && wasLeftOut(known, file) ? undefined : opened;
  };
  const staged = await stageLog(ledger, file, open, beforeBatch);
  const [name, skips] = [pathText(file.path), staged.log?.skips];
  if (skips?.firstDamage)
    log.warn(`${name}: skipped ${describeSkips(skips.counts)}. The first fault is on ${skips.firstDamage}.`);
  if (skips?.note && skips.note !== known?.note) log.warn(`${name}: ${skips.note}.`);
  return staged;
}

/**
 * Whether an earlier release read this same file and stored nothing from it. If the file is in a format that
 * the release knew, the user must have removed it with `voyage forget`.
 */
function wasLeftOut(known: Log | undefined, { sourceId, fileKey, settingsKey }: LogFile): boolean {
  const isUnchanged = sourceId !== null && known?.fileKey === fileKey && known.settingsKey === settingsKey;
  return isUnchanged && known.format === null && known.problem === null;
}

export async function findFile(name: string): Promise<SourceFile> {
  try {
    const file = await realpath(name);
    const stats = await stat(file);
    if (!stats.isFile()) throw new Error('it is not a file; "deckwatch scan" takes in a folder');
    await access(file, constants.R_OK);
    return { path: Buffer.from(file), bytes: stats.size, modifiedMs: Math.round(stats.mtimeMs) };
  } catch (error) {
    throw new LogError(causeOf(error));
  }
}
