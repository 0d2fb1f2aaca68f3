import type { EventState } from "./events.ts";
import type { Ledger } from "./ledger.ts";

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

/** The events that have been published, or that say so. */
export function publishedRows(ledger: Ledger): IterableIterator<EventRow> {
  return ledger.iterate(
    `SELECT id, kind, camera, label, analysis_id AS analysis, start_ms AS startMs, end_ms AS endMs, state, stands,
       finding, message
     FROM events WHERE message NOT NULL OR stands OR state != 'draft' ORDER BY start_ms, id`,
  );
}

/** Every path in the spool that the ledger accounts for. */
export function spooledPaths(ledger: Ledger): string[] {
  const sql = "SELECT path FROM event_files WHERE path NOT NULL UNION SELECT path FROM loose_files";
  return ledger.all<{ path: string }>(sql).map(({ path }) => path);
}
