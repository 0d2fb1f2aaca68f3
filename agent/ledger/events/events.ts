import type { Finding } from "../../events/finding.ts";
import { type EventEntry, sha256OfJson } from "../../protocol/chain.ts";
import { companionFilesOf } from "../../protocol/companions.ts";
import { type Event, type EventFilter, FILE_KINDS, type ListedEvent } from "../../protocol/event.ts";
import type { Span } from "../../protocol/time.ts";
import { agreesWithChain, appendEntry } from "../chain/chain.ts";
import type { Ledger } from "../ledger.ts";
import { enqueue, queueLabelOf } from "../outbox/outbox.ts";
import { pathOfCompanion, pathOfFile } from "./files.ts";

/**
 * A `draft` waits to be published: it is new, its finding has changed, or its description or files are stale.
 * A published event that is no longer found is `obsolete`, and is `withdrawn` once its replacements are
 * published.
 */
export type EventState = "draft" | "published" | "obsolete" | "withdrawn";

/**
 * Whether an event's files still fit it.
 * - `stale`: they are to be cut when it is next published. An event that has no files stays so.
 * - `incomplete`: some footage was out of reach or unreadable, so they are retried when a source returns.
 * - `current`: they are kept while `key`, a digest of what they were cut from and for, stays the same.
 */
export type FilesState = { state: "stale" } | { state: "incomplete" } | { state: "current"; key: string };

export interface StoredEvent {
  id: string;
  state: EventState;
  finding: Finding;
  message: Event | null;
  files: FilesState;
}

// The `cut_key` column encodes all three states, so that a partial index can find the incomplete events.
export const FILES_ARE = { incomplete: "cut_key = ''", current: "cut_key != ''" };

function filesStateIn(column: string | null): FilesState {
  if (column === null) return { state: "stale" };
  return column === "" ? { state: "incomplete" } : { state: "current", key: column };
}

function columnOf(files: FilesState): string | null {
  return files.state === "current" ? files.key : { stale: null, incomplete: "" }[files.state];
}

export function getEvent(ledger: Ledger, id: string): StoredEvent | undefined {
  type Row = { state: EventState; finding: string; message: string | null; cut_key: string | null };
  const row = ledger.get<Row>("SELECT state, finding, message, cut_key FROM events WHERE id = ?", id);
  if (!row) return undefined;
  const [finding, message] = [JSON.parse(row.finding), JSON.parse(row.message ?? "null")];
  return { id, state: row.state, finding, message, files: filesStateIn(row.cut_key) };
}

export function eventIdsInState(ledger: Ledger, state: EventState): string[] {
  return ledger
    .all<{ id: string }>("SELECT id FROM events WHERE state = ? ORDER BY start_ms", state)
    .map(({ id }) => id);
}

/** A camera's events that touch `span` and have not been withdrawn. */
export function eventsTouching(ledger: Ledger, camera: string | null, span: Span): StoredEvent[] {
  return ledger
    .all<{ id: string }>(
      `SELECT id FROM events
       WHERE camera IS @camera AND end_ms >= @startMs AND +start_ms <= @endMs AND +state != 'withdrawn'`,
      { ...span, camera },
    )
    .flatMap(({ id }) => getEvent(ledger, id) ?? []);
}

/** Stores an event's message. If it has changed, it becomes the next revision, and is signed and queued. */
export function saveMessage(ledger: Ledger, stored: StoredEvent, content: Event, files: FilesState): void {
  const revision = stored.message?.revision ?? 0;
  const isNews = JSON.stringify({ ...content, revision }) !== JSON.stringify(stored.message);
  const message = JSON.stringify({ ...content, revision: revision + Number(isNews) });
  const state: EventState = content.withdrawn ? "withdrawn" : "published";
  ledger.transaction(() => {
    ledger.run(
      "UPDATE events SET state = @state, message = @message, stands = @stands, cut_key = @files WHERE id = @id",
      {
        id: stored.id,
        state,
        message,
        files: columnOf(files),
        stands: Number(!content.withdrawn && !content.replacedBy),
      },
    );
    const entry = { subjectId: stored.id, label: queueLabelOf(content), bytes: Buffer.byteLength(message) };
    if (!isNews) return;
    enqueue(ledger, { ...entry, kind: "event" });
    const before = stored.message ? entryOfEvent(stored.message) : undefined;
    appendEntry(ledger, entryOfEvent(JSON.parse(message)), agreesWithChain(ledger, stored.id, before));
  });
}

export function entryOfEvent(message: Event): EventEntry {
  return { kind: "event", id: message.id, revision: message.revision, sha256: sha256OfJson(message) };
}

const FILTERS: Record<keyof EventFilter, string> = {
  sinceMs: "start_ms >= @sinceMs",
  untilMs: "start_ms < @untilMs",
  camera: "+camera = @camera",
  label: "label = @label",
  kind: "kind = @kind",
  analysis: "(analysis_id = @analysis OR @analysis = 'all')",
};

/**
 * The events that stand (neither withdrawn nor replaced), as last published, in start order. Without
 * `findFiles`, every file's path is null.
 */
export function* listEvents(
  ledger: Ledger,
  filter: EventFilter = {},
  { findFiles = true } = {},
): Generator<ListedEvent> {
  const conditions = Object.entries(FILTERS).flatMap(([name, condition]) =>
    filter[name as keyof EventFilter] === undefined ? [] : [condition],
  );
  const where = [
    filter.analysis === undefined ? "+stands" : "message IS NOT NULL AND +state != 'withdrawn'",
    ...conditions,
  ].join(" AND ");
  const sql = `SELECT message FROM events WHERE ${where} ORDER BY start_ms, id`;
  for (const { message } of ledger.iterate<{ message: string }>(sql, filter)) {
    const event: Event = JSON.parse(message);
    for (const kind of FILE_KINDS) {
      const described = event[kind];
      if (described) described.path = findFiles ? pathOfFile(ledger, event, kind) : null;
    }
    for (const file of companionFilesOf(event))
      file.path = findFiles ? pathOfCompanion(ledger, file.sha256) : null;
    yield event as ListedEvent;
  }
}

/** How many events stand, of each kind. */
export function countEventsByKind(ledger: Ledger): Record<string, number> {
  const rows = ledger.all<{ kind: string; count: number }>(
    "SELECT kind, events AS count FROM event_totals WHERE events > 0 ORDER BY kind",
  );
  return Object.fromEntries(rows.map(({ kind, count }) => [kind, count]));
}

/** When the latest catch that stands begins. */
export function latestCatchMs(ledger: Ledger): number | undefined {
  const sql =
    "SELECT max(start_ms) AS ms FROM events INDEXED BY catches_by_start WHERE kind = 'catch' AND stands";
  return ledger.get<{ ms: number | null }>(sql)?.ms ?? undefined;
}

/** When each catch that stands in `span` begins. */
export function catchStartsIn(ledger: Ledger, span: Span): number[] {
  const sql = `SELECT start_ms AS ms FROM events INDEXED BY catches_by_start
               WHERE kind = 'catch' AND stands AND start_ms BETWEEN @startMs AND @endMs`;
  return ledger.all<{ ms: number }>(sql, span).map(({ ms }) => ms);
}

export function countIncompleteEvents(ledger: Ledger): number {
  return (
    ledger.get<{ count: number }>(`SELECT count(*) AS count FROM events WHERE ${FILES_ARE.incomplete}`)
      ?.count ?? 0
  );
}
