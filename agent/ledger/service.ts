import type { Activity, Command, Result } from "../protocol/commands.ts";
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

/** The number of outbox entries, sent or not. */
export function countOutboxEntries(ledger: Ledger): number {
  return ledger.get<{ count: number }>("SELECT count(*) AS count FROM outbox")?.count ?? 0;
}

/** A source's pending recordings, whether or not they have been placed. */
export function unexaminedIds(ledger: Ledger, sourceId: number): number[] {
  const sql = "SELECT id FROM recordings WHERE source_id = ? AND status = 'pending' AND NOT gone";
  return ledger.all<{ id: number }>(sql, sourceId).map(({ id }) => id);
}

/** The sources with pending recordings, or footage within `paddingMs` of an event that is yet to be cut. */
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

/** Stores a command with its first result. If its id is known, the old result is reported again instead. */
export function addCommand(ledger: Ledger, result: Result, unfinished?: Command): void {
  if (ledger.run("UPDATE commands SET reported = 0 WHERE id = ?", result.id).changes > 0) return;
  ledger.run(
    "INSERT INTO commands (id, unfinished, result) VALUES (?, ?, ?)",
    result.id,
    unfinished ? JSON.stringify(unfinished) : null,
    JSON.stringify(result),
  );
}

export function finishCommand(ledger: Ledger, result: Result): void {
  const sql = "UPDATE commands SET unfinished = NULL, result = ?, reported = 0 WHERE id = ?";
  ledger.run(sql, JSON.stringify(result), result.id);
}

/** In the order of their arrival. */
export function unfinishedCommands(ledger: Ledger): Command[] {
  return ledger
    .all<{ json: string }>("SELECT unfinished AS json FROM commands WHERE json IS NOT NULL ORDER BY rowid")
    .map(({ json }) => JSON.parse(json));
}

export function unreportedResults(ledger: Ledger): Result[] {
  return ledger
    .all<{ result: string }>("SELECT result FROM commands WHERE NOT reported ORDER BY +rowid")
    .map(({ result }) => JSON.parse(result));
}

/** Does nothing if the command has a newer result by now. */
export function markReported(ledger: Ledger, { id, state }: Result): void {
  ledger.run("UPDATE commands SET reported = 1 WHERE id = ? AND result ->> 'state' = ?", id, state);
}
