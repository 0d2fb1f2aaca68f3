import type { FileKind } from "../protocol/event.ts";
import type { Ledger } from "./ledger.ts";

export interface SpooledFile {
  eventId: string;
  kind: FileKind;
  /** Below the state folder. */
  path: string;
  bytes: number;
}

export function spoolBytes(ledger: Ledger): number {
  return ledger.get<{ bytes: number }>("SELECT bytes FROM spool_total")?.bytes ?? 0;
}

/** Records that files have been deleted. Their outbox entries stay, so that `resync` can miss them. */
export function markPruned(ledger: Ledger, files: readonly { eventId: string; kind: FileKind }[]): void {
  ledger.transaction(() => {
    for (const { eventId, kind } of files)
      ledger.run("UPDATE event_files SET path = NULL WHERE event_id = ? AND kind = ?", eventId, kind);
  });
}

/** How much of the spool has been delivered, and so may be deleted. */
export function prunableBytes(ledger: Ledger): number {
  const sql = `SELECT total(file.bytes) AS bytes
    FROM outbox JOIN event_files file ON file.event_id = subject_id AND file.kind = outbox.kind
    WHERE NOT waiting AND path IS NOT NULL`;
  return ledger.get<{ bytes: number }>(sql)?.bytes ?? 0;
}
