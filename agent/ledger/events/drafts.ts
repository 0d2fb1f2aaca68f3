// All the ways in which an event becomes a draft, which is what the publisher works from.

import { type Finding, idOf } from "../../events/finding.ts";
import type { Span } from "../../protocol/time.ts";
import type { Ledger } from "../ledger.ts";
import { FILES_ARE } from "./events.ts";

/** The events that a list of findings replaces: those of these kinds on this camera that touch the span. */
interface Scope extends Span {
  camera: string | null;
  kinds: readonly string[];
}

const IN_SCOPE = `camera IS @camera AND end_ms >= @startMs AND +start_ms <= @endMs
  AND kind IN (SELECT value FROM json_each(@kinds)) AND +state IN ('draft', 'published')`;

export function eventSpansIn(ledger: Ledger, scope: Scope): (Span & { id: string })[] {
  const sql = `SELECT id, start_ms AS startMs, end_ms AS endMs FROM events WHERE ${IN_SCOPE}`;
  return ledger.all(sql, { ...scope, kinds: JSON.stringify(scope.kinds) });
}

/** Stores a finding as a draft, unless the same finding is already published. Returns the event's id. */
export function draft(ledger: Ledger, finding: Finding): string {
  const { kind, camera, label, analysisId = null, startMs, endMs } = finding;
  const id = idOf(finding);
  ledger.run(
    `INSERT INTO events (id, kind, camera, label, analysis_id, start_ms, end_ms, finding, state)
     VALUES (@id, @kind, @camera, @label, @analysisId, @startMs, @endMs, @finding, 'draft')
     ON CONFLICT DO UPDATE SET end_ms = @endMs, finding = @finding, state = 'draft'
     WHERE finding != @finding OR state IN ('obsolete', 'withdrawn')`,
    { id, kind, camera, label, analysisId, startMs, endMs, finding: JSON.stringify(finding) },
  );
  return id;
}

/**
 * Makes `findings` the events of a scope. Others vanish if never published, and otherwise become obsolete.
 */
export function replaceFindings(ledger: Ledger, scope: Scope, findings: readonly Finding[]): void {
  ledger.transaction(() => {
    const kept = new Set(findings.map((finding) => draft(ledger, finding)));
    for (const { id } of eventSpansIn(ledger, scope).filter((event) => !kept.has(event.id))) {
      ledger.run("DELETE FROM events WHERE id = ? AND message IS NULL", id);
      ledger.run("UPDATE events SET state = 'obsolete' WHERE id = ?", id);
    }
  });
}

/** Makes drafts of the published events that touch `span`. Only a changed message gets a new revision. */
export function markDescriptionsStale(ledger: Ledger, span: Span, camera?: string): void {
  const sql = `UPDATE events SET state = 'draft' WHERE ${camera === undefined ? "" : "camera = @camera AND"}
    end_ms >= @startMs AND +start_ms <= @endMs AND +state = 'published'`;
  ledger.run(sql, { ...span, camera });
}

/** Makes drafts of the events that borrow from event `id`, and returns their ids. They all touch `span`. */
export function markBorrowersStale(ledger: Ledger, id: string, camera: string | null, span: Span): string[] {
  const sql = `UPDATE events SET state = 'draft'
    WHERE camera IS @camera AND end_ms >= @startMs AND +start_ms <= @endMs
      AND +state IN ('draft', 'published') AND finding ->> '$.borrows.from' = @id
    RETURNING id`;
  return ledger.all<{ id: string }>(sql, { ...span, camera, id }).map((row) => row.id);
}

/** Makes a draft of a published event, and marks its files to be cut again. */
export function markFilesStale(ledger: Ledger, id: string): void {
  ledger.run("UPDATE events SET state = 'draft', cut_key = NULL WHERE id = ? AND state = 'published'", id);
}

/** Gives another try to the events whose files could not all be cut. */
export function retryIncompleteFiles(ledger: Ledger): void {
  ledger.run(`UPDATE events SET state = 'draft' WHERE ${FILES_ARE.incomplete} AND state = 'published'`);
}
