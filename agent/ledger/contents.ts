// The names and the period that a ledger holds, so that a mistyped filter can be told from an empty result.
import type { Span } from "../protocol/time.ts";
import type { Ledger } from "./ledger.ts";

const NAMES = {
  camera: "SELECT camera AS name FROM recordings UNION SELECT camera FROM events",
  kind: "SELECT kind AS name FROM event_totals",
  // A label that the detector looked for is a valid filter, even if it has never been seen.
  label: `SELECT label AS name FROM events
    UNION SELECT atom FROM analyses, json_tree(settings, '$.detector') WHERE key = 'label'`,
  analysis: "SELECT id AS name FROM analyses",
};

export function namesIn(ledger: Ledger, field: keyof typeof NAMES): string[] {
  return ledger.all<{ name: string | null }>(NAMES[field]).flatMap(({ name }) => name ?? []);
}

/** From the first recording or event to the last. */
export function extentOf(ledger: Ledger): Span | undefined {
  return ledger.get<Span>(
    `SELECT min(start_ms) AS startMs, max(coalesce(end_ms, start_ms)) AS endMs FROM (
       SELECT start_ms, end_ms FROM recordings
       UNION ALL SELECT (SELECT min(start_ms) FROM events), (SELECT max(end_ms) FROM events))
     HAVING startMs IS NOT NULL`,
  );
}

/** No video and no log has ever been taken in. */
export function isBlank(ledger: Ledger): boolean {
  return !ledger.get(
    "SELECT 1 FROM recordings UNION ALL SELECT 1 FROM events UNION ALL SELECT 1 FROM logs LIMIT 1",
  );
}
