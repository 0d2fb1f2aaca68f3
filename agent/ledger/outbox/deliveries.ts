// What each destination has received from the outbox, and what it is to be sent next.

import { isDeepStrictEqual } from "node:util";
import type { Ledger } from "../ledger.ts";
import { CATCH_PREFIX, type OutboxKind } from "./outbox.ts";
import { IS_ORIGINAL, IS_WITHHELD, type PrivateLabels, peopleParameter } from "./privacy.ts";

/** An outbox entry as one destination sees it. */
export interface Delivery {
  id: number;
  kind: OutboxKind;
  subjectId: string;
  bytes: number;
  failures: number;
  /** Whether it is a catch, or one of its files. */
  isCatch: 0 | 1;
}

/** After this many failures an entry is sent alone, behind others of its kind. After more, it goes last. */
export const SUSPECT_FAILURES = 2;

const IS_CATCH = `(outbox.label GLOB '${CATCH_PREFIX}*') IS 1`;
const COLUMNS = `outbox.id, outbox.kind, subject_id AS subjectId, bytes, coalesce(failures, 0) AS failures,
  ${IS_CATCH} AS isCatch`;
const WITH_DELIVERIES = "outbox LEFT JOIN deliveries ON outbox_id = outbox.id AND destination = @destination";
const REQUESTED =
  "SELECT id FROM requested_files r CROSS JOIN outbox o ON subject_id = event_id AND o.kind = r.kind";

// An entry waits until at least one destination has it, and so does every destination that takes its kind. A
// pruned file cannot be sent, and so does not wait.
const UPDATE_WAITING = `
  UPDATE outbox SET waiting =
    NOT EXISTS (SELECT 1 FROM event_files WHERE event_id = subject_id AND kind = outbox.kind AND path IS NULL)
    AND NOT (kind = 'companion' AND (SELECT state FROM companion_copies WHERE sha256 = subject_id) != 'spooled')
    AND (NOT EXISTS (SELECT 1 FROM deliveries WHERE outbox_id = outbox.id AND delivered)
      OR EXISTS (SELECT destination FROM routes WHERE kind = outbox.kind
        EXCEPT SELECT destination FROM deliveries WHERE outbox_id = outbox.id AND delivered))`;

/** Records which destinations take which kinds. A new destination is owed all that the box still has. */
export function setRoutes(
  ledger: Ledger,
  destinations: readonly { name: string; kinds: readonly OutboxKind[] }[],
): void {
  const routes = destinations.flatMap(({ name, kinds }) => kinds.map((kind) => [kind, name]));
  const stored = ledger.all<{ route: string }>("SELECT kind || ',' || destination AS route FROM routes");
  // Without a change nothing is written, so the uplink can start on a full disk.
  if (isDeepStrictEqual(new Set(routes.map(String)), new Set(stored.map(({ route }) => route)))) return;
  ledger.transaction(() => {
    ledger.run("DELETE FROM routes");
    for (const route of routes) ledger.run("INSERT INTO routes VALUES (?, ?)", ...route);
    ledger.run(UPDATE_WAITING);
  });
}

export interface QueueQuery {
  destination: string;
  /** Most valuable first. */
  kinds: readonly OutboxKind[];
  /** Those of `kinds` that go without being requested. */
  carried: readonly OutboxKind[];
  /** Those of `kinds` of which only catches may go. */
  reserved?: readonly OutboxKind[];
  /** Within a kind, labels with higher numbers go first, and unlisted ones count as 0. Catches win a tie. */
  priority: Readonly<Record<string, number>>;
  privateLabels: PrivateLabels;
  exceptIds: readonly number[];
  limit: number;
}

const IS_CARRIED = "outbox.kind IN (SELECT value FROM json_each(@carried))";
const IS_AFFORDED = `(${IS_CATCH} OR outbox.kind NOT IN (SELECT value FROM json_each(@reserved)))`;
const IS_SENDABLE = `waiting AND delivered IS NOT 1 AND NOT ${IS_WITHHELD}
  AND outbox.id NOT IN (SELECT value FROM json_each(@exceptIds))`;

// The entries that could be next: the oldest of each kind and label, and any that failed or were requested.
// The rest of a long backlog need not be read.
const CONTENDERS = `
  SELECT head.id
  FROM (SELECT kind, label FROM backlog AS outbox
    WHERE items > 0 AND ${IS_CARRIED} AND ${IS_AFFORDED} AND NOT (@people NOT NULL AND (${IS_ORIGINAL}))) line
  CROSS JOIN outbox head ON head.id IN (
    SELECT outbox.id FROM ${WITH_DELIVERIES}
    WHERE outbox.kind = line.kind AND coalesce(outbox.label, '') = +line.label
      AND ${IS_SENDABLE} AND coalesce(failures, 0) = 0
    ORDER BY outbox.id LIMIT @limit)
  UNION ALL SELECT id FROM deliveries INDEXED BY deliveries_failed CROSS JOIN outbox ON id = outbox_id
    WHERE destination = @destination AND failures > 0 AND ${IS_CARRIED}
  UNION ALL ${REQUESTED}`;

/** What a destination is owed, in the order in which to send it. */
export function nextDeliveries(ledger: Ledger, query: QueueQuery): Delivery[] {
  return ledger.all(
    `SELECT ${COLUMNS} FROM ${WITH_DELIVERIES} CROSS JOIN json_each(@kinds) tier
     WHERE outbox.id IN (${CONTENDERS}) AND outbox.kind = tier.value AND ${IS_SENDABLE} AND ${IS_AFFORDED}
     ORDER BY iif(failures > ${SUSPECT_FAILURES}, failures, 0), tier.key, failures IS ${SUSPECT_FAILURES},
       outbox.id IN (${REQUESTED}) DESC,
       coalesce((SELECT value FROM json_each(@priority) WHERE label IN (key, '${CATCH_PREFIX}' || key)), 0) DESC,
       isCatch DESC, outbox.id
     LIMIT @limit`,
    {
      ...query,
      ...peopleParameter(query.privateLabels),
      kinds: JSON.stringify(query.kinds),
      carried: JSON.stringify(query.carried),
      reserved: JSON.stringify(query.reserved ?? []),
      priority: JSON.stringify(query.priority),
      exceptIds: JSON.stringify(query.exceptIds),
    },
  );
}

/** How much a destination is owed, by kind and by whether it was requested. */
export function owedTo(
  ledger: Ledger,
  destination: string,
  privateLabels: PrivateLabels,
): { kind: OutboxKind; requested: 0 | 1; items: number }[] {
  return ledger.all(
    `SELECT kind, outbox.id IN (${REQUESTED}) AS requested, count(*) AS items FROM ${WITH_DELIVERIES}
     WHERE waiting AND delivered IS NOT 1 AND kind IN (SELECT kind FROM routes WHERE destination = @destination)
       AND NOT ${IS_WITHHELD}
     GROUP BY kind, requested`,
    { destination, ...peopleParameter(privateLabels) },
  );
}

/**
 * A page of the entries, sent or not, that date from `sinceMs` or later. Entries that privacy withholds are
 * left out, unless they can go once blurred. So are dropped files, since there is no room to cut them again.
 */
export function deliveriesAfter(
  ledger: Ledger,
  page: { destination: string; sinceMs: number; afterId: number; limit: number },
  privateLabels: PrivateLabels,
): (Delivery & { delivered: 0 | 1 })[] {
  return ledger.all(
    `SELECT ${COLUMNS}, delivered IS 1 AS delivered FROM ${WITH_DELIVERIES}
     LEFT JOIN events ON events.id = subject_id
     WHERE outbox.id > @afterId
       AND coalesce(start_ms, body ->> 'madeMs', unixepoch(body ->> 'at') * 1000,
         unixepoch(subject_id, '+1 day') * 1000 - 1) >= @sinceMs
       AND (outbox.kind IN ('still', 'preview') OR NOT ${IS_WITHHELD})
       AND NOT EXISTS (SELECT 1 FROM dropped_files WHERE event_id = subject_id AND kind = outbox.kind)
     ORDER BY outbox.id LIMIT @limit`,
    { ...page, ...peopleParameter(privateLabels) },
  );
}

/** Records that a destination holds these entries, or turns out not to. */
export function setDelivered(
  ledger: Ledger,
  destination: string,
  outboxIds: readonly number[],
  delivered: boolean,
): void {
  ledger.transaction(() => {
    for (const id of outboxIds) {
      ledger.run(
        "INSERT OR REPLACE INTO deliveries (outbox_id, destination, delivered) SELECT id, ?, ? FROM outbox WHERE id = ?",
        destination,
        Number(delivered),
        id,
      );
      ledger.run(`${UPDATE_WAITING} WHERE id = ?`, id);
    }
  });
}

export function countFailure(ledger: Ledger, destination: string, outboxId: number): void {
  ledger.run(
    `INSERT INTO deliveries (outbox_id, destination, failures) SELECT id, ?, 1 FROM outbox WHERE id = ?
     ON CONFLICT DO UPDATE SET failures = failures + 1`,
    destination,
    outboxId,
  );
}
