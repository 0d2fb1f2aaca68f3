// The ledger's record of the spool's files: where each lies, which event owns it, and which may be pruned.

import path from "node:path";
import { type Event, type FileKind, ownerOf, type SentKind } from "../../protocol/event.ts";
import { joinPath, pathText } from "../../sources/source.ts";
import type { Ledger } from "../ledger.ts";
import { dequeue, enqueue, queueLabelOf } from "../outbox/outbox.ts";

export interface EventFile {
  kind: FileKind;
  /** Below the state folder. Null once the file has been pruned. */
  path: string | null;
  bytes: number;
  sha256: string;
}

export interface SpooledFile {
  /** For a companion, this holds the file's hash. */
  eventId: string;
  kind: SentKind;
  /** Below the state folder. */
  path: string;
  bytes: number;
}

export function filesOfEvent(ledger: Ledger, eventId: string): EventFile[] {
  return ledger.all("SELECT kind, path, bytes, sha256 FROM event_files WHERE event_id = ?", eventId);
}

export function absolutePath(ledger: Ledger, file: EventFile | undefined): string | null {
  return file?.path ? path.join(ledger.stateFolder, file.path) : null;
}

/** Where one of an event's files lies, be it its own or a shared one. */
export function pathOfFile(ledger: Ledger, event: Event, kind: FileKind): string | null {
  const isIt = (file: EventFile): boolean => file.kind === kind && file.sha256 === event[kind]?.sha256;
  return event[kind] ? absolutePath(ledger, filesOfEvent(ledger, ownerOf(event, kind)).find(isIt)) : null;
}

/**
 * Makes `files` an event's files, and queues those that are new or had been dropped. Files that it no longer
 * has become loose: they have no owner, and the spool's next sweep deletes them.
 */
export function setFilesOfEvent(
  ledger: Ledger,
  event: Pick<Event, "id" | "kind" | "label">,
  files: readonly EventFile[],
): void {
  ledger.transaction(() => {
    const before = filesOfEvent(ledger, event.id);
    const isIn = (list: readonly EventFile[], file: EventFile): boolean =>
      list.some(({ kind, sha256 }) => kind === file.kind && sha256 === file.sha256);
    for (const file of before.filter((old) => !isIn(files, old))) {
      ledger.run("DELETE FROM event_files WHERE event_id = ? AND kind = ?", event.id, file.kind);
      dequeue(ledger, file.kind, event.id);
      if (file.path) addLooseFile(ledger, file.path);
    }
    for (const file of files) {
      ledger.run(
        `INSERT INTO event_files (event_id, kind, path, bytes, sha256) VALUES (@id, @kind, @path, @bytes, @sha256)
         ON CONFLICT DO UPDATE SET path = @path`,
        { ...file, id: event.id },
      );
      if (unmarkDropped(ledger, event.id, file.kind) || !isIn(before, file)) {
        enqueue(ledger, {
          kind: file.kind,
          subjectId: event.id,
          label: queueLabelOf(event),
          bytes: file.bytes,
        });
      }
      if (file.path) removeLooseFile(ledger, file.path);
    }
  });
}

/** Records that a file is in the spool. True if it had been dropped. */
function unmarkDropped(ledger: Ledger, eventId: string, kind: FileKind): boolean {
  return ledger.run("DELETE FROM dropped_files WHERE event_id = ? AND kind = ?", eventId, kind).changes > 0;
}

export function addLooseFile(ledger: Ledger, spoolPath: string): void {
  ledger.run("INSERT OR IGNORE INTO loose_files (path) VALUES (?)", spoolPath);
}

export function removeLooseFile(ledger: Ledger, spoolPath: string): void {
  ledger.run("DELETE FROM loose_files WHERE path = ?", spoolPath);
}

export function looseFiles(ledger: Ledger): string[] {
  return ledger.all<{ path: string }>("SELECT path FROM loose_files").map((row) => row.path);
}

export function spoolBytes(ledger: Ledger): number {
  return ledger.get<{ bytes: number }>("SELECT bytes FROM spool_total")?.bytes ?? 0;
}

/** Records that files have been deleted. Their outbox entries stay, so that `resync` can check for them. */
export function markPruned(ledger: Ledger, files: readonly Pick<SpooledFile, "eventId" | "kind">[]): void {
  ledger.transaction(() => {
    for (const { eventId, kind } of files) {
      if (kind === "companion")
        ledger.run("UPDATE companion_copies SET state = 'pruned' WHERE sha256 = ?", eventId);
      else ledger.run("UPDATE event_files SET path = NULL WHERE event_id = ? AND kind = ?", eventId, kind);
    }
  });
}

const PRUNABLE = `
  SELECT outbox.id, event_id AS eventId, file.kind, path, file.bytes
  FROM outbox JOIN event_files file ON file.event_id = subject_id AND file.kind = outbox.kind
  WHERE NOT waiting AND path IS NOT NULL
  UNION ALL SELECT outbox.id, sha256, kind, path, copy.bytes
  FROM companion_copies copy CROSS JOIN outbox ON subject_id = sha256 AND kind = 'companion'
  WHERE state = 'spooled' AND NOT waiting`;

/** How much of the spool has been delivered, and so may be deleted. */
export function prunableBytes(ledger: Ledger): number {
  return ledger.get<{ bytes: number }>(`SELECT total(bytes) AS bytes FROM (${PRUNABLE})`)?.bytes ?? 0;
}

/** Spooled files that every destination for them holds, so that they may be pruned. Oldest first. */
export function prunableFiles(ledger: Ledger, limit: number): SpooledFile[] {
  return ledger.all(`SELECT eventId, kind, path, bytes FROM (${PRUNABLE} ORDER BY 1 LIMIT ?)`, limit);
}

/** Where a companion's copy lies in the spool. */
export function pathOfCopy(ledger: Ledger, sha256: string): string | null {
  const sql = "SELECT path FROM companion_copies WHERE sha256 = ? AND state = 'spooled'";
  const copy = ledger.get<{ path: string }>(sql, sha256);
  return copy ? path.join(ledger.stateFolder, copy.path) : null;
}

/** Where a companion lies: in the spool, or else where its source was last seen. */
export function pathOfCompanion(ledger: Ledger, sha256: string): string | null {
  const original = ledger.get<{ root: string; path: Buffer }>(
    "SELECT root, path FROM companions JOIN sources ON sources.id = source_id WHERE sha256 = ? AND NOT gone ORDER BY companions.id DESC",
    sha256,
  );
  return pathOfCopy(ledger, sha256) ?? (original ? pathText(joinPath(original.root, original.path)) : null);
}
