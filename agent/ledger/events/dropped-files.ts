// Chooses the undelivered files to delete when the spool is full, and those to cut again when there is room.
import { FILE_KINDS, type FileKind } from "../../protocol/event.ts";
import type { Ledger } from "../ledger.ts";
import { FILES_ARE } from "./events.ts";
import { markPruned, type SpooledFile } from "./files.ts";

/** What decides whether a waiting file will be sent, and whether it could be cut again. */
export interface Prospects {
  /** The kinds that are sent only on request. */
  leftOut: readonly FileKind[];
  /** The sources from which files can be cut now. */
  sourceIds: readonly number[];
}

/** A queue: the waiting files of one kind and label, which are sent oldest first. */
export interface Line {
  kind: FileKind;
  label: string;
}

const WAITING_FILES = `outbox CROSS JOIN event_files file ON file.event_id = subject_id AND file.kind = outbox.kind
  CROSS JOIN events ON events.id = subject_id`;
const IS_REQUESTED = "(file.event_id, file.kind) IN (SELECT event_id, kind FROM requested_files)";
const IS_WANTED = `(file.kind NOT IN (SELECT value FROM json_each(@leftOut)) OR ${IS_REQUESTED})`;
const IS_ATTACHED = "source_id IN (SELECT value FROM json_each(@sourceIds))";
const CAN_BE_CUT = `(@sourceIds != '[]' AND message ->> '$.recordings[0]' NOT NULL AND NOT EXISTS (
  SELECT 1 FROM json_each(message, '$.recordings') under WHERE NOT EXISTS (
    SELECT 1 FROM recordings INDEXED BY recordings_by_hash
    WHERE sha256 = under.value ->> 'sha256' AND NOT gone AND ${IS_ATTACHED})))`;

function parametersOf({ leftOut, sourceIds }: Prospects): Record<keyof Prospects, string> {
  return { leftOut: JSON.stringify(leftOut), sourceIds: JSON.stringify(sourceIds) };
}

export function waitingLines(ledger: Ledger): Line[] {
  const lines = ledger.all<Line>("SELECT kind, label FROM backlog WHERE items > 0");
  return lines.filter(({ kind }) => FILE_KINDS.includes(kind));
}

/**
 * The files of a queue that will not be sent or can be cut again, newest first. Requested files are spared.
 */
export function droppableFiles(
  ledger: Ledger,
  prospects: Prospects,
  query: Line & { exceptEventId: string | null; limit: number },
): SpooledFile[] {
  return ledger.all(
    `SELECT file.event_id AS eventId, file.kind, path, file.bytes FROM ${WAITING_FILES}
     WHERE waiting AND outbox.kind = @kind AND coalesce(outbox.label, '') = @label AND path NOT NULL
       AND NOT ${IS_REQUESTED} AND (NOT ${IS_WANTED} OR subject_id IS NOT @exceptEventId AND ${CAN_BE_CUT})
     ORDER BY outbox.id DESC LIMIT @limit`,
    { ...query, ...parametersOf(prospects) },
  );
}

/** The longest-waiting event that could be cut again, and how many of its bytes are to be sent. */
export function longestWaiting(
  ledger: Ledger,
  prospects: Prospects,
): { eventId: string; bytes: number } | undefined {
  return ledger.get(
    `SELECT file.event_id AS eventId, sum(file.bytes) AS bytes FROM ${WAITING_FILES}
     WHERE waiting AND ${IS_WANTED} AND subject_id = (
       SELECT subject_id FROM ${WAITING_FILES} WHERE waiting AND ${IS_WANTED} AND ${CAN_BE_CUT}
       ORDER BY outbox.id LIMIT 1)
     GROUP BY subject_id`,
    parametersOf(prospects),
  );
}

/** Records that waiting files have been deleted. */
export function markDropped(ledger: Ledger, prospects: Prospects, files: readonly SpooledFile[]): void {
  ledger.transaction(() => {
    markPruned(ledger, files);
    for (const file of files) {
      ledger.run("UPDATE outbox SET waiting = 0 WHERE subject_id = @eventId AND kind = @kind", file);
      ledger.run(
        `INSERT OR REPLACE INTO dropped_files SELECT id, @kind, @bytes, (
           SELECT source_id FROM recordings WHERE sha256 = message ->> '$.recordings[0].sha256' AND NOT gone
           ORDER BY ${IS_ATTACHED} DESC)
         FROM events WHERE id = @eventId`,
        { ...file, ...parametersOf(prospects) },
      );
    }
  });
}

export function isDropped(ledger: Ledger, eventId: string, kind: FileKind): boolean {
  return !!ledger.get("SELECT 1 FROM dropped_files WHERE event_id = ? AND kind = ?", eventId, kind);
}

export type DroppedTotal = { kind: FileKind; items: number; bytes: number };

export function droppedTotals(ledger: Ledger): DroppedTotal[] {
  return ledger.all("SELECT kind, count(*) AS items, sum(bytes) AS bytes FROM dropped_files GROUP BY kind");
}

/** The bytes that are to be sent, of files that are in the spool or are being cut again. */
export function wantedBytes(ledger: Ledger, prospects: Prospects): number {
  const sql = `SELECT
    (SELECT total(file.bytes) FROM ${WAITING_FILES} WHERE waiting AND ${IS_WANTED})
    + (SELECT total(bytes) FROM events CROSS JOIN dropped_files file ON event_id = id
       WHERE state = 'draft' AND ${IS_WANTED}) AS bytes`;
  return ledger.get<{ bytes: number }>(sql, parametersOf(prospects))?.bytes ?? 0;
}

/**
 * The events whose dropped files are to be sent and can be cut again, with the size of those files. An event
 * whose cut has already failed is left to `retryIncompleteFiles`.
 */
export function restorableEvents(
  ledger: Ledger,
  prospects: Prospects,
  limit: number,
): { eventId: string; bytes: number }[] {
  return ledger.all(
    `SELECT event_id AS eventId, sum(bytes) AS bytes FROM dropped_files file
     WHERE ${IS_WANTED} AND event_id IN (
       SELECT event_id FROM dropped_files file CROSS JOIN events ON id = event_id
       WHERE ${IS_ATTACHED} AND ${IS_WANTED} AND state = 'published' AND ${FILES_ARE.current} LIMIT @limit)
     GROUP BY event_id ORDER BY min(file.rowid) DESC`,
    { ...parametersOf(prospects), limit },
  );
}
