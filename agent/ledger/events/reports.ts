import type { Ledger } from "../ledger.ts";

/** The JSON of a day's report as it was last queued. */
export function queuedReport(ledger: Ledger, day: string): string | undefined {
  return ledger.get<{ body: string }>("SELECT body FROM outbox WHERE subject_id = ? AND kind = 'report'", day)
    ?.body;
}

/** The UTC days that have a recording, the start of an event, or a report already. */
export function eventfulDays(ledger: Ledger): string[] {
  const rows = ledger.all<{ day: string }>(
    `SELECT date(ms / 1000, 'unixepoch') AS day FROM (
       SELECT start_ms AS ms FROM recordings WHERE start_ms NOT NULL AND status != 'duplicate'
       UNION ALL SELECT end_ms - 1 FROM recordings WHERE end_ms > start_ms AND status != 'duplicate'
       UNION ALL SELECT start_ms FROM events WHERE stands)
     UNION SELECT subject_id FROM outbox WHERE kind = 'report'`,
  );
  return rows.map(({ day }) => day);
}
