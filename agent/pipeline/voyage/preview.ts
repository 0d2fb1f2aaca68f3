import path from "node:path";
import type { Ledger } from "../../ledger/ledger.ts";
import { type ListedLog, listLogs } from "../../ledger/voyage/logs.ts";
import { joinPath, pathText, type Source } from "../../sources/source.ts";
import type { SourceFile } from "../../sources/walk.ts";
import { problemOf } from "../../voyage/logs/faults.ts";
import { openLog } from "../../voyage/logs/log.ts";
import type { Fix } from "../../voyage/observations.ts";
import { screen } from "../../voyage/screening.ts";
import { isIgnored, type LogSettings, type VoyageSettings } from "../../voyage/settings.ts";
import { Tally } from "./importing.ts";

type LogContents = Omit<ListedLog, "id" | "root" | "path">;

export type NamedContents = LogContents & { path: string };

const NO_CONTENTS: LogContents = {
  format: null,
  problem: null,
  note: null,
  fixes: 0,
  readings: 0,
  intervals: 0,
  startMs: null,
  endMs: null,
  skipped: {},
};

// A log is never held in memory whole, so its fixes are screened in batches of this size.
const SCREENING_BATCH_FIXES = 100_000;

/** What loading this file alone would give. Undefined for an unrelated file. Throws `LogError`. */
export async function preview(
  path: Buffer,
  settings: LogSettings,
  signal: AbortSignal,
): Promise<LogContents | undefined> {
  const log = await openLog(path, settings, signal, Date.now());
  if (!log) return undefined;
  const tally = new Tally();
  const unscreened: (Fix & { importId: number })[] = [];
  let impossible = 0;
  const screenBatch = (): void => {
    impossible += screen(unscreened.splice(0).sort((a, b) => a.timeMs - b.timeMs)).size;
  };
  for await (const batch of log.batches) {
    if (unscreened.length >= SCREENING_BATCH_FIXES) screenBatch();
    for (const observation of batch) {
      tally.add(observation);
      if ("lat" in observation && observation.timeMs !== unscreened.at(-1)?.timeMs)
        unscreened.push({ ...observation, importId: 0 });
    }
  }
  screenBatch();
  const { fixes, ...totals } = { ...NO_CONTENTS, ...tally.read() };
  const skipped = { ...log.skips.counts, ...(impossible > 0 && { impossible }) };
  return { ...totals, fixes: fixes - impossible, format: log.format, skipped, note: log.skips.note };
}

/** The ledger's logs, with absolute paths. */
export function logsIn(ledger: Ledger): (NamedContents & Pick<ListedLog, "id">)[] {
  return listLogs(ledger).map(({ root, ...log }) => ({
    ...log,
    path: path.join(root ?? "", pathText(log.path)),
  }));
}

/** As `preview`, for each log among a source's files. */
export async function previewLogs(
  voyage: VoyageSettings,
  source: Source,
  files: readonly SourceFile[],
  signal: AbortSignal,
): Promise<NamedContents[]> {
  const logs: NamedContents[] = [];
  for (const file of files.filter((one) => !isIgnored(pathText(one.path), voyage))) {
    signal.throwIfAborted();
    const name = pathText(file.path);
    const contents = await preview(joinPath(source.root, file.path), voyage, signal).catch((error) => {
      const problem = problemOf(error, name);
      return problem && { ...NO_CONTENTS, problem };
    });
    if (contents) logs.push({ ...contents, path: name });
  }
  return logs;
}
