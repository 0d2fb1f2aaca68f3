import { type Event, FILE_KINDS, type FileKind, type SentKind } from "../../protocol/event.ts";
import type { MessageKind } from "../../protocol/messages.ts";
import type { ReviewEntry } from "../../protocol/review/entries.ts";
import type { Ledger } from "../ledger.ts";

export type OutboxKind = MessageKind | SentKind;

type OutboxEntry =
  | {
      kind: "event" | FileKind;
      /** The event's id. */
      subjectId: string;
      label: string | null;
      bytes: number;
    }
  | {
      kind: "report";
      /** The report's day. */
      subjectId: string;
      body: { day: string };
    }
  | {
      kind: "review";
      /** Made from the entry's id. */
      subjectId: string;
      body: ReviewEntry;
    }
  | {
      kind: "companion";
      /** The file's hash. */
      subjectId: string;
      body: { name: string; madeMs: number };
      bytes: number;
    }
  | {
      kind: "chain";
      /** The number of the batch's first entry. */
      subjectId: string;
      body: { first: number; last: number; madeMs: number };
      bytes: number;
    };

/** Entries wait in one queue for each label. This prefix gives catches queues of their own. */
export const CATCH_PREFIX = "catch: ";

export function queueLabelOf({ kind, label }: Pick<Event, "kind" | "label">): string {
  return kind === "catch" || kind === "discard" ? CATCH_PREFIX + label : label;
}

/** Queues something in place of its earlier version. Call it in the transaction that stores that thing. */
export function enqueue(ledger: Ledger, entry: OutboxEntry): void {
  const body = "body" in entry ? JSON.stringify(entry.body) : null;
  ledger.transaction(() => {
    dequeue(ledger, entry.kind, entry.subjectId);
    ledger.run(
      "INSERT INTO outbox (kind, subject_id, label, bytes, body) VALUES (@kind, @subjectId, @label, @bytes, @body)",
      { label: null, bytes: Buffer.byteLength(body ?? ""), ...entry, body },
    );
  });
}

export function dequeue(ledger: Ledger, kind: OutboxKind, subjectId: string): void {
  ledger.run("DELETE FROM outbox WHERE subject_id = ? AND kind = ?", subjectId, kind);
}

/** What has yet to reach every destination that takes it, by kind. */
export function backlog(ledger: Ledger): { kind: OutboxKind; items: number; bytes: number }[] {
  return ledger.all(
    "SELECT kind, sum(items) AS items, sum(bytes) AS bytes FROM backlog WHERE items > 0 GROUP BY kind",
  );
}

/**
 * Requests an event's files, so that they go on any link profile, ahead of others of their kinds. The preview
 * is left out, since the clip goes.
 */
export function requestFiles(ledger: Ledger, eventId: string): void {
  ledger.run(
    "INSERT OR IGNORE INTO requested_files SELECT ?, value FROM json_each(?) WHERE value != 'preview'",
    eventId,
    JSON.stringify(FILE_KINDS),
  );
}

export function isRequested(ledger: Ledger, eventId: string): boolean {
  return !!ledger.get("SELECT 1 FROM requested_files WHERE event_id = ?", eventId);
}

/** Changes whenever something is queued or requested. */
export function outboxStamp(ledger: Ledger): string {
  return JSON.stringify(
    ledger.get("SELECT (SELECT max(id) FROM outbox), (SELECT max(rowid) FROM requested_files)"),
  );
}

export function latestEntryId(ledger: Ledger, kind: OutboxKind): number | undefined {
  return ledger.get<{ id: number }>("SELECT id FROM outbox WHERE kind = ? ORDER BY id DESC LIMIT 1", kind)
    ?.id;
}

interface EntryContent {
  /** The event's message, the report, the review entry, a companion's name, or a range of chain entries. */
  json: string;
  /** These three are set if the entry is a file. The path is below the state folder, and null once pruned. */
  path: string | null;
  bytes: number | null;
  sha256: string | null;
}

/** What an entry stands for. Undefined if it has since been replaced or taken out. */
export function contentOf(ledger: Ledger, outboxId: number): EntryContent | undefined {
  return ledger.get(
    `SELECT coalesce(body, message) AS json, coalesce(file.path, iif(copy.state = 'spooled', copy.path, NULL)) AS path,
       coalesce(file.bytes, copy.bytes) AS bytes, coalesce(file.sha256, copy.sha256) AS sha256
     FROM outbox
     LEFT JOIN events ON events.id = subject_id
     LEFT JOIN event_files file ON file.event_id = subject_id AND file.kind = outbox.kind
     LEFT JOIN companion_copies copy ON copy.sha256 = subject_id
     WHERE outbox.id = ? AND json IS NOT NULL`,
    outboxId,
  );
}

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
