// Stores the batches of a vessel's signed chain as they arrive, and checks its events against them.
import { auditBatches, NOT_AS_SIGNED } from "../../agent/protocol/audit.ts";
import {
  type ChainBatch,
  type Entry,
  isSigned,
  lastOf,
  readEntry,
  sha256OfJson,
} from "../../agent/protocol/chain.ts";
import { idOf, type Message } from "../../agent/protocol/messages.ts";
import { followRecordings, withRecordLocked } from "../record/upkeep.ts";
import type { Database } from "../store/database.ts";
import { IS_SIGNED } from "./state.ts";

const UNPLACED = { camera: null, start_ms: null, end_ms: null, examined_ms: 0 };
const IDS_AT_ONCE = 500;

/** Stores the chain batches among `messages`, and checks events against the chain. Store the events first. */
export async function takeEvidence(
  database: Database,
  vessel: string,
  messages: readonly Message[],
): Promise<void> {
  const eventIds = new Set<string>();
  for (const { kind, body } of messages) {
    if (kind === "event") eventIds.add(body.id);
    if (kind !== "chain") continue;
    await database.transaction().execute((transaction) => storeBatch(transaction, vessel, body));
    for (const entry of body.entries.map(readEntry)) if (entry?.kind === "event") eventIds.add(entry.id);
  }
  // Compared after the commits: if two replicas get an event and its chain entry, at least one sees both.
  for (const ids = [...eventIds]; ids.length > 0; )
    await compareEvents(database, vessel, ids.splice(0, IDS_AT_ONCE));
}

/** Lists events as unsigned, in the transaction that stores them. `takeEvidence` removes the signed ones. */
export async function noteUnsigned(database: Database, vessel: string, events: readonly { id: string }[]) {
  const stored = database
    .selectFrom("events")
    .select(["vessel", "id", "revision"])
    .where("vessel", "=", vessel)
    .where(
      "id",
      "in",
      events.map(({ id }) => id),
    );
  await database
    .insertInto("unsigned_events")
    .columns(["vessel", "id", "revision"])
    .expression(stored)
    .onConflict((conflict) =>
      conflict.columns(["vessel", "id"]).doUpdateSet(({ ref }) => ({ revision: ref("excluded.revision") })),
    )
    .execute();
}

export async function holdsBatch(database: Database, vessel: string, id: string): Promise<boolean> {
  const query = database.selectFrom("chain_batches").select("id").where("vessel", "=", vessel);
  return (await query.where("id", "=", id).executeTakeFirst()) !== undefined;
}

/** Keeps a batch whatever is wrong with it: a forgery is evidence too. */
async function storeBatch(database: Database, vessel: string, batch: ChainBatch): Promise<void> {
  const { chain, key, first } = batch;
  const [id, last] = [idOf({ kind: "chain", body: batch }), lastOf(batch)];
  const pinned = isSigned(batch) ? await pinAndLock(database, vessel, batch) : undefined;
  if (await holdsBatch(database, vessel, id)) return;
  const neighbours = await batchesTouching(database, vessel, batch);
  await database
    .insertInto("chain_batches")
    .values({ vessel, id, chain, first, last, body: JSON.stringify(batch), received_ms: Date.now() })
    .onConflict((conflict) => conflict.doNothing())
    .execute();

  const [before, after] = [auditBatches(neighbours), auditBatches([...neighbours, batch])];
  for (const problem of after.problems.slice(before.problems.length))
    await addFault(database, vessel, problem);
  if (!pinned) return;

  const news = [...after.entries].filter(([number]) => !before.entries.has(number));
  const accepted = Number(pinned.chain === chain && pinned.key === key);
  await database
    .insertInto("chains")
    .values({ vessel, chain, key, accepted, entries: news.length, last })
    .onConflict((conflict) =>
      conflict.columns(["vessel", "chain", "key"]).doUpdateSet((row) => ({
        entries: row("chains.entries", "+", news.length),
        last: row
          .case()
          .when("chains.last", ">", last)
          .then(row.ref("chains.last"))
          .else(row.ref("excluded.last"))
          .end(),
      })),
    )
    .execute();
  const entries = batch.entries.map(readEntry);
  for (const [index, entry] of entries.entries()) {
    if (entry) await indexEntry(database, { vessel, chain, entry: first + index }, entry);
  }
  const hashes = entries.flatMap((entry) => (entry?.kind === "recording" && entry.sha256) || []);
  if (hashes.length > 0) await followRecordings(database, vessel, hashes);
}

/**
 * Pins the vessel's first chain and key, and returns them. The write also locks the row, so other replicas
 * wait with this vessel's batches until the transaction ends.
 */
function pinAndLock(database: Database, vessel: string, { chain, key }: ChainBatch) {
  return database
    .insertInto("first_chains")
    .values({ vessel, chain, key })
    .onConflict((conflict) => conflict.column("vessel").doUpdateSet({ vessel }))
    .returning(["chain", "key"])
    .executeTakeFirstOrThrow();
}

async function batchesTouching(database: Database, vessel: string, batch: ChainBatch): Promise<ChainBatch[]> {
  const rows = await database
    .selectFrom("chain_batches")
    .select("body")
    .where("vessel", "=", vessel)
    .where("chain", "=", batch.chain)
    .where("last", ">=", batch.first - 1)
    .where("first", "<=", lastOf(batch) + 1)
    .orderBy("received_ms")
    .execute();
  return rows.map(({ body }) => JSON.parse(body));
}

async function addFault(database: Database, vessel: string, fault: { subject: string; detail: string }) {
  await database
    .insertInto("chain_faults")
    .values({ vessel, subject: fault.subject, detail: fault.detail })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

async function indexEntry(
  database: Database,
  at: { vessel: string; chain: string; entry: number },
  entry: Entry,
): Promise<void> {
  const { vessel, chain } = at;
  if (entry.kind === "companions") return;
  if (entry.kind === "event") {
    const { id, revision, sha256 } = entry;
    const insert = database.insertInto("chain_events").values({ vessel, id, revision, sha256 });
    await insert.onConflict((conflict) => conflict.doNothing()).execute();
    return;
  }
  const row = {
    ...placeOf(entry),
    entry: at.entry,
    sha256: (entry.kind === "recording" && entry.sha256) || "",
  };
  await database
    .insertInto("recordings")
    .values({ vessel, chain, id: entry.id, ...row })
    .onConflict((conflict) =>
      conflict.columns(["vessel", "chain", "id"]).doUpdateSet(row).where("recordings.entry", "<", at.entry),
    )
    .execute();
  if (row.camera === null) return;
  // A new ledger examines the same footage again, which must not count twice.
  const unplace = database.updateTable("recordings").set(UNPLACED).where("chain", "!=", chain);
  await unplace.where((where) => where.and({ vessel, start_ms: row.start_ms, camera: row.camera })).execute();
  if (row.sha256) await unplace.where((where) => where.and({ vessel, sha256: row.sha256 })).execute();
}

function placeOf(entry: Entry) {
  if (entry.kind !== "recording" || entry.status === "duplicate" || entry.startMs === null) return UNPLACED;
  const { camera, startMs, durationMs, examinedMs } = entry;
  return { camera, start_ms: startMs, end_ms: startMs + (durationMs ?? 0), examined_ms: examinedMs };
}

async function compareEvents(database: Database, vessel: string, ids: readonly string[]): Promise<void> {
  const pairs = await database
    .selectFrom("chain_events as signed")
    .innerJoin("events", (join) =>
      join
        .onRef("events.vessel", "=", "signed.vessel")
        .onRef("events.id", "=", "signed.id")
        .onRef("events.revision", "=", "signed.revision"),
    )
    .select(["events.id", "events.body", "signed.sha256"])
    .where("signed.vessel", "=", vessel)
    .where("signed.id", "in", ids)
    .execute();
  if (pairs.length === 0) return;
  const signed = (transaction: Database) =>
    transaction
      .deleteFrom("unsigned_events")
      .where("vessel", "=", vessel)
      .where("id", "in", ids)
      .where(IS_SIGNED)
      .execute();
  // Without the record's lock, this could deadlock with a replica that is storing the same events.
  await withRecordLocked(database, vessel, signed);
  const sound = new Set(
    pairs.filter(({ body, sha256 }) => sha256OfJson(JSON.parse(body)) === sha256).map(({ id }) => id),
  );
  for (const { id } of pairs.filter((pair) => !sound.has(pair.id))) {
    await addFault(database, vessel, { subject: `event ${id}`, detail: NOT_AS_SIGNED });
  }
}
