import type { Activity } from "../protocol/commands.ts";
import type { Ledger } from "./ledger.ts";

export function pausedActivities(ledger: Ledger): Activity[] {
  const sql = "SELECT activity FROM pauses ORDER BY activity";
  return ledger.all<{ activity: Activity }>(sql).map(({ activity }) => activity);
}

export function setPaused(ledger: Ledger, activity: Activity, paused: boolean): void {
  ledger.run(
    paused ? "INSERT OR IGNORE INTO pauses VALUES (?)" : "DELETE FROM pauses WHERE activity = ?",
    activity,
  );
}

export function dueTimeOf(ledger: Ledger, job: string): number | undefined {
  return ledger.get<{ dueMs: number }>("SELECT due_ms AS dueMs FROM schedule WHERE job = ?", job)?.dueMs;
}

export function saveDueTime(ledger: Ledger, job: string, dueMs: number): void {
  ledger.run("INSERT OR REPLACE INTO schedule VALUES (?, ?)", job, dueMs);
}

/** Rises whenever this process writes a row. */
export function changeCount(ledger: Ledger): number {
  return ledger.get<{ count: number }>("SELECT total_changes() AS count")?.count ?? 0;
}

export function dropCache(ledger: Ledger): void {
  ledger.run("PRAGMA shrink_memory");
}

/** Everything that has ever been queued and still stands, sent or not. */
export function countOutboxEntries(ledger: Ledger): number {
  return ledger.get<{ count: number }>("SELECT count(*) AS count FROM outbox")?.count ?? 0;
}

/** A source's pending recordings, whether or not they have been placed. */
export function unexaminedIds(ledger: Ledger, sourceId: number): number[] {
  const sql = "SELECT id FROM recordings WHERE source_id = ? AND status = 'pending' AND NOT gone";
  return ledger.all<{ id: number }>(sql, sourceId).map(({ id }) => id);
}

/** The sources that have pending recordings, or footage within `paddingMs` of an event that is yet to be cut. */
export function unfinishedSourceIds(ledger: Ledger, paddingMs: number): Set<number> {
  const rows = ledger.all<{ id: number }>(
    `SELECT source_id AS id FROM recordings WHERE status = 'pending' AND NOT gone
     UNION
     SELECT source_id FROM events e CROSS JOIN recordings r
     WHERE e.state = 'draft' AND e.finding ->> 'shown' IS NOT NULL AND r.camera = e.camera AND NOT r.gone
       AND r.start_ms BETWEEN e.start_ms - 86400000 AND e.end_ms + @paddingMs
       AND +r.end_ms >= e.start_ms - @paddingMs`,
    { paddingMs },
  );
  return new Set(rows.map(({ id }) => id));
}
