import { randomBytes, sign } from "node:crypto";
import {
  type ChainBatch,
  type Entry,
  hashOfEntry,
  NO_HASH,
  sha256OfJson,
  statementOf,
} from "../../protocol/chain.ts";
import type { Message } from "../../protocol/messages.ts";
import { clockOf } from "../clock.ts";
import type { Ledger } from "../ledger.ts";
import { enqueue } from "../outbox/outbox.ts";

/** A batch grows to about this size, so that it can still be sent between two dropouts of a poor link. */
const BATCH_BYTES = 4000;
const ENVELOPE_BYTES = 320;

type Row = Omit<ChainBatch, "entries"> & { entry: string };
type Run = { first: number; last: number };

const SELECT = `SELECT chain_id AS chain, public_key AS key, number AS first, previous, entry, signature FROM chain`;

/** Parses stored JSON. Gives null if tampering has made it invalid, since that must not stop the agent. */
export function parseStored(json: string | null): unknown {
  try {
    return JSON.parse(json ?? "null");
  } catch {
    return null;
  }
}

/** The latest entry for a recording or an event, without its `tainted` flag. Undefined after a removal. */
export function standingEntry(ledger: Ledger, id: number | string): object | undefined {
  const sql = "SELECT entry FROM chain WHERE subject = ? ORDER BY number DESC LIMIT 1";
  const row = ledger.get<{ entry: string }>(sql, id);
  const entry = row && { ...(parseStored(row.entry) as Entry), tainted: undefined };
  return entry?.kind === "removal" ? undefined : entry;
}

/** Whether `entry` equals the chain's latest entry for a recording or an event. */
export function agreesWithChain(ledger: Ledger, id: number | string, entry: Entry | undefined): boolean {
  return sha256OfJson(standingEntry(ledger, id)) === sha256OfJson(entry);
}

/**
 * Signs an entry and queues it. Call it in the transaction that stores what the entry describes. `wasSound`
 * says whether the row agreed with the chain before this change. If not, the entry is marked as tainted, so
 * that the agent does not put its signature under someone else's edit.
 */
export function appendEntry(ledger: Ledger, content: Entry, wasSound: boolean): void {
  const { secret, publicKey } = ledger.signingKey;
  const head = ledger.get<Row>(`${SELECT} ORDER BY number DESC LIMIT 1`);
  const chain = head?.chain ?? randomBytes(8).toString("hex");
  const number = (head?.first ?? 0) + 1;
  const previous = head ? hashOfEntry(head.previous, parseStored(head.entry)) : NO_HASH;
  const entry = wasSound ? content : { ...content, tainted: true };
  const signature = sign(null, statementOf(chain, number, hashOfEntry(previous, entry)), secret);
  const json = JSON.stringify(entry);
  ledger.run(
    "INSERT INTO chain VALUES (?, ?, ?, ?, ?, ?, ?)",
    ...[number, entry.id, json, chain, previous, publicKey, signature.toString("base64url")],
  );
  queueEntry(ledger, number, Buffer.byteLength(json) + 1, head?.key === publicKey);
}

/** An entry joins the latest batch, unless that batch is full, has been delivered or has failed. */
function queueEntry(ledger: Ledger, number: number, bytes: number, hasSameKey: boolean): void {
  const open = ledger.get<{ first: number; bytes: number }>(
    `SELECT body ->> 'first' AS first, bytes FROM outbox
     WHERE id = (SELECT max(id) FROM outbox WHERE kind = 'chain') AND body ->> 'last' = ? AND bytes < ?
       AND NOT EXISTS (SELECT 1 FROM deliveries WHERE outbox_id = outbox.id)`,
    number - 1,
    BATCH_BYTES,
  );
  const batch = open && hasSameKey ? open : { first: number, bytes: ENVELOPE_BYTES };
  const clock = clockOf(ledger);
  clock.save();
  const body = { first: batch.first, last: number, madeMs: clock.nowMs };
  enqueue(ledger, { kind: "chain", subjectId: String(batch.first), body, bytes: batch.bytes + bytes });
}

/** The batch for a run of entries. Undefined if none of them is in the ledger. */
export function batchOf(ledger: Ledger, run: Run): ChainBatch | undefined {
  const rows = ledger.all<Row>(`${SELECT} WHERE number BETWEEN ? AND ? ORDER BY number`, run.first, run.last);
  return rows.length > 0 ? joinRows(rows) : undefined;
}

function joinRows(rows: readonly Row[]): ChainBatch {
  const { chain, key, first, previous } = rows[0] as Row;
  const entries = rows.map(({ entry }) => parseStored(entry));
  return { chain, key, first, previous, entries, signature: (rows.at(-1) as Row).signature };
}

/** Every entry as a batch of one, so that each is checked against its own signature. */
export function singleBatches(ledger: Ledger): ChainBatch[] {
  return Array.from(ledger.iterate<Row>(`${SELECT} ORDER BY number`), (row) => joinRows([row]));
}

/** The runs of entries that have been queued, sent or not. */
export function queuedRuns(ledger: Ledger): Run[] {
  return ledger.all(
    "SELECT body ->> 'first' AS first, body ->> 'last' AS last FROM outbox WHERE kind = 'chain'",
  );
}

/** The batches that hold entries after `number`, in order. */
export function chainMessagesAfter(ledger: Ledger, number: number): Message[] {
  return queuedRuns(ledger)
    .filter(({ last }) => last > number)
    .flatMap(({ first, last }) => batchOf(ledger, { first: Math.max(first, number + 1), last }) ?? [])
    .sort((a, b) => a.first - b.first)
    .map((body) => ({ kind: "chain", body }));
}

/** The numbers of the entries whose `subject` column differs from the id in the entry itself. */
export function misfiledEntries(ledger: Ledger): number[] {
  const sql = "SELECT number FROM chain WHERE subject IS NOT iif(json_valid(entry), entry ->> 'id', subject)";
  return ledger.all<{ number: number }>(sql).map(({ number }) => number);
}
