import type { FileKind } from "../protocol/event.ts";
import type { Ledger } from "./ledger.ts";

export type OutboxKind = "event" | FileKind;

export interface OutboxEntry {
  kind: OutboxKind;
  /** The event's id. */
  subjectId: string;
  label: string | null;
  bytes: number;
}

/** Queues something in place of its earlier version. Call it in the transaction that stores that thing. */
export function enqueue(ledger: Ledger, entry: OutboxEntry): void {
  dequeue(ledger, entry.kind, entry.subjectId);
  ledger.run("INSERT INTO outbox (kind, subject_id, bytes) VALUES (@kind, @subjectId, @bytes)", entry);
}

export function dequeue(ledger: Ledger, kind: OutboxKind, subjectId: string): void {
  ledger.run("DELETE FROM outbox WHERE subject_id = ? AND kind = ?", subjectId, kind);
}

/** What has yet to be sent, by kind. */
export function backlog(ledger: Ledger): { kind: OutboxKind; items: number; bytes: number }[] {
  return ledger.all("SELECT kind, count(*) AS items, sum(bytes) AS bytes FROM outbox GROUP BY kind");
}
