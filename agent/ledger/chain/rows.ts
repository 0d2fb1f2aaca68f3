import { type RecordingEntry, sha256OfJson } from "../../protocol/chain.ts";
import type { EventState } from "../events/events.ts";
import type { Ledger } from "../ledger.ts";
import { agreesWithChain, appendEntry, standingEntry } from "./chain.ts";

type Row = Omit<RecordingEntry, "kind" | "path" | "gone" | "coverage"> & {
  path: Buffer;
  gone: number;
  rest: string;
};

/** A recording's entry as its rows now read. Undefined while it is pending and not yet in the chain. */
export function entryOfRecording(ledger: Ledger, id: number): RecordingEntry | undefined {
  const row = ledger.get<Row>(
    `SELECT id, source_id AS source, path, bytes, sha256, status, gone, camera, start_ms AS startMs,
       duration_ms AS durationMs, examined_ms AS examinedMs,
       json_array(hex(path), modified_ms, problem, placement, header, video, analysis_id) AS rest
     FROM recordings WHERE id = ?`,
    id,
  );
  if (!row || (row.status === "pending" && !standingEntry(ledger, id))) return undefined;
  const segments = ledger.all(
    `SELECT start_ms, end_ms, unread, faults FROM segments
     WHERE recording_id = @id AND analysis_id = (SELECT analysis_id FROM recordings WHERE id = @id) ORDER BY start_ms`,
    { id },
  );
  const { path, gone, rest, ...fields } = row;
  const coverage = sha256OfJson([JSON.parse(rest), segments]).slice(0, 32);
  return { kind: "recording", ...fields, path: path.toString(), gone: gone ? true : undefined, coverage };
}

/** Commits a change to a recording together with its entry, if it changes what the chain says. */
export function chainRecording(ledger: Ledger, id: number, change: () => void): void {
  ledger.transaction(() => {
    const before = entryOfRecording(ledger, id);
    change();
    const after = entryOfRecording(ledger, id);
    if (JSON.stringify(before) === JSON.stringify(after)) return;
    appendEntry(ledger, after ?? { kind: "removal", id }, agreesWithChain(ledger, id, before));
  });
}

export function recordingIds(ledger: Ledger): number[] {
  return ledger.all<{ id: number }>("SELECT id FROM recordings").map(({ id }) => id);
}

/** An event's row as it is stored, with none of its JSON taken on trust. */
export interface EventRow {
  id: string;
  kind: string;
  camera: string | null;
  label: string;
  analysis: string | null;
  startMs: number;
  endMs: number;
  state: EventState;
  stands: number;
  finding: string;
  message: string | null;
}

/** The events that have a message, or whose other columns claim that they were published. */
export function publishedRows(ledger: Ledger): IterableIterator<EventRow> {
  return ledger.iterate(
    `SELECT id, kind, camera, label, analysis_id AS analysis, start_ms AS startMs, end_ms AS endMs, state, stands,
       finding, message
     FROM events WHERE message NOT NULL OR stands OR state != 'draft' ORDER BY start_ms, id`,
  );
}

/** Every path in the spool that the ledger accounts for. */
export function spooledPaths(ledger: Ledger): string[] {
  const sql = `SELECT path FROM event_files WHERE path NOT NULL UNION SELECT path FROM loose_files
    UNION SELECT path FROM companion_copies`;
  return ledger.all<{ path: string }>(sql).map(({ path }) => path);
}
