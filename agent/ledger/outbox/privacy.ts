import type { SentKind } from "../../protocol/event.ts";
import type { Ledger } from "../ledger.ts";

/** The labels that stand for people, where privacy is on. */
export type PrivateLabels = readonly string[] | undefined;

const IS_UNBLURRED = `outbox.kind IN ('still', 'preview')
  AND (SELECT message ->> ('$.' || outbox.kind || '.blurred') FROM events WHERE id = subject_id) IS NOT 1`;

/** True of the entries that privacy allows only on request, or never. It reads only `kind` and `label`. */
export const IS_ORIGINAL = `outbox.kind IN ('clip', 'companion')
  OR outbox.kind = 'masks' AND outbox.label IN (SELECT value FROM json_each(@people))`;

const IS_UNASKED =
  "NOT EXISTS (SELECT 1 FROM requested_files WHERE event_id = subject_id AND kind = outbox.kind)";

/**
 * True of an outbox entry that privacy keeps on board, given `peopleParameter`. Such an entry still counts as
 * waiting, so it is never pruned. People's masks do not go even when their event's clip is asked for.
 */
export const IS_WITHHELD = `(@people NOT NULL AND (${IS_ORIGINAL} OR ${IS_UNBLURRED})
  AND (outbox.kind NOT IN ('clip', 'companion') OR ${IS_UNASKED}))`;

export function peopleParameter(labels: PrivateLabels): { people: string | null } {
  return { people: labels ? JSON.stringify(labels) : null };
}

/** What waits only because privacy keeps it back, by kind. */
export function withheld(
  ledger: Ledger,
  labels: PrivateLabels,
): { kind: SentKind; items: number; bytes: number }[] {
  return ledger.all(
    `SELECT kind, count(*) AS items, sum(bytes) AS bytes FROM outbox WHERE waiting AND ${IS_WITHHELD} GROUP BY kind`,
    peopleParameter(labels),
  );
}

/** The events with an unsent still or preview that was cut before privacy was turned on. */
export function unblurredEventIds(ledger: Ledger): string[] {
  const sql = `SELECT DISTINCT subject_id AS id FROM outbox WHERE waiting AND ${IS_UNBLURRED}`;
  return ledger.all<{ id: string }>(sql).map(({ id }) => id);
}
