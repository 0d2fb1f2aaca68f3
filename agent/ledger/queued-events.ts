import type { Ledger } from "./ledger.ts";

/** The latest messages of the events that were queued after an outbox entry, in that order. */
export function eventsQueuedAfter(
  ledger: Ledger,
  outboxId: number,
  limit: number,
): { outboxId: number; message: string }[] {
  return ledger.all(
    `SELECT outbox.id AS outboxId, message FROM outbox CROSS JOIN events ON events.id = subject_id
     WHERE outbox.id > ? AND +outbox.kind = 'event' ORDER BY outbox.id LIMIT ?`,
    outboxId,
    limit,
  );
}
