// The ledger's rows for voyage logs and their imports. An import counts only once it is whole.

import { groupBy } from "../../platform/collections.ts";
import type { Span } from "../../protocol/time.ts";
import type { Ledger } from "../ledger.ts";

export interface Log {
  id: number;
  fileKey: string;
  settingsKey: string;
  /** 1 if it was last read by an earlier release that understood fewer logs, so it must be read again. */
  isStale: number;
  format: string | null;
  problem: string | null;
  note: string | null;
  observations: number;
  observationsSha256: string | null;
}

interface ObservationCounts {
  fixes: number;
  readings: number;
  intervals: number;
}

/** What one pass over a log added. Its span is that of its observations' times. */
export interface Import extends Span, ObservationCounts {
  id: number;
  hours: number[];
}

export interface ListedLog extends ObservationCounts {
  id: number;
  root: string | null;
  path: Buffer;
  format: string | null;
  problem: string | null;
  note: string | null;
  /** How many entries were skipped, by cause. Dropped fixes are included. */
  skipped: Record<string, number>;
  startMs: number | null;
  endMs: number | null;
}

export function findLog(ledger: Ledger, sourceId: number | null, path: Buffer): Log | undefined {
  return ledger.get(
    `SELECT id, file_key AS fileKey, settings_key AS settingsKey, is_stale AS isStale, format, problem, note,
       observations, observations_sha256 AS observationsSha256
     FROM logs WHERE source_id IS ? AND path = ?`,
    sourceId,
    path,
  );
}

export function rememberLog(ledger: Ledger, sourceId: number | null, path: Buffer): number {
  return (
    findLog(ledger, sourceId, path)?.id ??
    Number(ledger.run("INSERT INTO logs (source_id, path) VALUES (?, ?)", sourceId, path).lastInsertRowid)
  );
}

export function saveAttempt(
  ledger: Ledger,
  attempt: Pick<Log, "id" | "fileKey" | "settingsKey" | "problem">,
): void {
  ledger.run(
    `UPDATE logs SET file_key = @fileKey, settings_key = @settingsKey, problem = @problem, is_stale = 0
     WHERE id = @id`,
    attempt,
  );
}

export function saveContents(
  ledger: Ledger,
  contents: Pick<Log, "id" | "observations" | "observationsSha256" | "format" | "note"> &
    Pick<ListedLog, "skipped">,
): void {
  ledger.run(
    `UPDATE logs SET format = @format, observations = @observations, observations_sha256 = @observationsSha256, skipped = @skipped,
       note = @note, is_stale = 0 WHERE id = @id`,
    { ...contents, skipped: JSON.stringify(contents.skipped) },
  );
}

/** The logs that were understood or have a problem, with the totals of their whole imports. */
export function listLogs(ledger: Ledger): ListedLog[] {
  const rows = ledger.all<Omit<ListedLog, "skipped"> & { skipped: string }>(
    `SELECT logs.id, root, path, format, problem, note, skipped, total(fixes) AS fixes, total(readings) AS readings,
       total(intervals) AS intervals, min(start_ms) AS startMs, max(end_ms) AS endMs
     FROM logs LEFT JOIN sources ON sources.id = source_id LEFT JOIN imports ON log_id = logs.id AND whole
     WHERE format IS NOT NULL OR problem IS NOT NULL
     GROUP BY logs.id ORDER BY root, path`,
  );
  const drops = ledger.all<{ id: number; cause: string; count: number }>(
    `SELECT log_id AS id, cause, count(*) AS count FROM dropped_fixes JOIN imports ON imports.id = import_id
     WHERE whole GROUP BY log_id, cause`,
  );
  const dropsOf = groupBy(drops, ({ id }) => id);
  return rows.map((row) => {
    const log: ListedLog = { ...row, skipped: JSON.parse(row.skipped) };
    for (const { cause, count } of dropsOf.get(row.id) ?? []) {
      log.skipped[cause] = count;
      log.fixes -= count;
    }
    return log;
  });
}

export function pathOfImport(ledger: Ledger, importId: number): Buffer {
  const sql = "SELECT path FROM logs JOIN imports ON log_id = logs.id WHERE imports.id = ?";
  return ledger.get<Pick<ListedLog, "path">>(sql, importId)?.path ?? Buffer.alloc(0);
}

export function beginImport(ledger: Ledger, logId: number): number {
  return Number(ledger.run("INSERT INTO imports (log_id) VALUES (?)", logId).lastInsertRowid);
}

export function saveImport(ledger: Ledger, added: Import): void {
  ledger.run(
    `UPDATE imports SET fixes = @fixes, readings = @readings, intervals = @intervals, start_ms = @startMs,
       end_ms = @endMs, hours = @hours WHERE id = @id`,
    { ...added, hours: JSON.stringify(added.hours) },
  );
}

export function setWhole(ledger: Ledger, importId: number, isWhole: boolean): void {
  ledger.run("UPDATE imports SET whole = ? WHERE id = ?", Number(isWhole), importId);
}

export function markRotated(ledger: Ledger, importId: number): void {
  ledger.run("UPDATE imports SET rotated = 1 WHERE id = ?", importId);
}

export function removeImport(ledger: Ledger, importId: number): void {
  ledger.run("DELETE FROM intervals WHERE import_id = ?", importId);
  ledger.run("DELETE FROM imports WHERE id = ?", importId);
}

/** A log's whole imports: all of them, or only those since the file was last rotated. */
export function importsOf(ledger: Ledger, logId: number, which: "all" | "current"): Import[] {
  return selectImports(ledger, "log_id = ? AND whole AND rotated <= ?", logId, Number(which === "all"));
}

/** Imports that failed, were cut short or have been replaced. */
export function importsNotWhole(ledger: Ledger): Import[] {
  return selectImports(ledger, "NOT whole");
}

function selectImports(ledger: Ledger, where: string, ...parameters: unknown[]): Import[] {
  const rows = ledger.all<Omit<Import, "hours"> & { hours: string }>(
    `SELECT id, fixes, readings, intervals, start_ms AS startMs, end_ms AS endMs, hours
     FROM imports WHERE ${where}`,
    ...parameters,
  );
  return rows.map((row) => ({ ...row, hours: JSON.parse(row.hours) }));
}
