// Brings what an earlier release stored into the record. Each step can be interrupted and resumed.
import { chainBatchSchema, readEntry, sha256OfJson } from "../../agent/protocol/chain.ts";
import { parseJson } from "../../agent/protocol/commands.ts";
import { type Event, eventSchema } from "../../agent/protocol/event.ts";
import { foundIn } from "../../agent/protocol/record.ts";
import type { Judgement } from "../../agent/protocol/review/entries.ts";
import { markOf } from "../../agent/protocol/review/marks.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import type { Database, Tables } from "../store/database.ts";
import { asFound, labelFor } from "./judging.ts";
import { pagesOf } from "./log.ts";
import { speciesOf } from "./programme.ts";
import { rework } from "./rework.ts";
import { recordColumnsOf, withEventsArriving, withRecordLocked, writeEntries } from "./upkeep.ts";

const PAGE_ROWS = 1000;
const NEIGHBOURS_WITHIN_MS = 40_000;

/** Quick where there is nothing to do. */
export async function upgradeRecord(database: Database): Promise<void> {
  await hashRecordings(database);
  // Verdicts are logged first, since `placeEvents` deletes any verdict that is not in the log.
  while (await logVerdicts(database));
  while (await placeEvents(database));
}

/** A row that has been tampered with is for `verify` to report, and must not keep the rest from opening. */
function eventsIn(rows: readonly { body: string }[]): Event[] {
  return rows.flatMap(({ body }) => eventSchema.safeParse(parseJson(body)).data ?? []);
}

async function hashRecordings(database: Database): Promise<void> {
  const unhashed = database.selectFrom("recordings").select("vessel").distinct().where("sha256", "is", null);
  for (const { vessel } of await unhashed.execute()) {
    const batches = database.selectFrom("chain_batches").where("vessel", "=", vessel);
    const update = (transaction: Database, sha256: string) =>
      transaction.updateTable("recordings").set({ sha256 }).where("vessel", "=", vessel);
    for (const page of pagesOf(await batches.select("id").execute(), 100)) {
      const rows = await batches
        .select("body")
        .where(
          "id",
          "in",
          page.map(({ id }) => id),
        )
        .execute();
      await withRecordLocked(database, vessel, async (transaction) => {
        for (const { chain, first, entries } of rows.flatMap(
          ({ body }) => chainBatchSchema.safeParse(parseJson(body)).data ?? [],
        )) {
          for (const [index, entry] of entries.map(readEntry).entries()) {
            if (entry?.kind !== "recording" || !entry.sha256) continue;
            const row = { chain, id: entry.id, entry: first + index };
            await update(transaction, entry.sha256)
              .where((where) => where.and(row))
              .execute();
          }
        }
      });
    }
    await update(database, "").where("sha256", "is", null).execute();
  }
}

/**
 * Moves a page of old verdicts into the review log. Verdicts on withdrawn or replaced events are included,
 * and so are matched with their footage again.
 */
async function logVerdicts(database: Database): Promise<boolean> {
  const old = database.selectFrom("verdicts").selectAll().where("from_log", "is", null);
  const first = await old.limit(1).executeTakeFirst();
  if (!first) return false;
  const { vessel } = first;
  await withRecordLocked(database, vessel, async (transaction) => {
    const rows = await transaction
      .selectFrom("verdicts")
      .selectAll()
      .where("from_log", "is", null)
      .where("vessel", "=", vessel)
      .limit(PAGE_ROWS)
      .execute();
    const judgements: Judgement[] = [];
    for (const row of rows) {
      judgements.push(...(await judgementsFrom(transaction, row)));
      const update = transaction.updateTable("verdicts").set({ from_log: 1 });
      await update.where((where) => where.and({ vessel, event_id: row.event_id })).execute();
    }
    await writeEntries(transaction, vessel, judgements);
  });
  return true;
}

async function judgementsFrom(database: Database, row: Tables["verdicts"]): Promise<Judgement[]> {
  const { vessel, event_id, state, new_label, reviewer, given_ms } = row;
  const events = database.selectFrom("events").select("body").where("vessel", "=", vessel);
  const [event] = eventsIn(await events.where("id", "=", event_id).execute());
  if (!event) return [];
  const startMs = Date.parse(event.start);
  const nearby = await events
    .where((where) =>
      where.between("start_ms", startMs - NEIGHBOURS_WITHIN_MS, startMs + NEIGHBOURS_WITHIN_MS),
    )
    .where("withdrawn", "=", Number(event.withdrawn))
    .execute();
  const list = await speciesOf(database);
  const authorship = {
    id: sha256OfJson([event_id, reviewer, given_ms]).slice(0, 20),
    by: reviewer,
    at: isoTime(given_ms),
  };
  const named = new_label === null ? {} : labelFor(event, new_label, list);
  const found = event.kind === "catch" ? foundIn([event], list) : null;
  return [{ ...asFound(found), ...authorship, marks: [markOf(event, eventsIn(nearby))], state, ...named }];
}

async function placeEvents(database: Database): Promise<boolean> {
  const page = await database
    .selectFrom("events")
    .select(["vessel", "id", "revision", "body"])
    .where("recording", "is", null)
    .orderBy("vessel")
    .orderBy("start_ms")
    .limit(PAGE_ROWS)
    .execute();
  const vessel = page[0]?.vessel;
  if (vessel === undefined) return false;
  const rows = page.filter((row) => row.vessel === vessel);
  await withEventsArriving(database, vessel, rows, async (transaction) => {
    for (const { id, revision, body } of rows) {
      const [event] = eventsIn([{ body }]);
      await transaction
        .updateTable("events")
        .set(event ? recordColumnsOf(event) : { recording: "" })
        .where((where) => where.and({ vessel, id, revision }))
        .execute();
    }
  });
  return true;
}

/** Recomputes every catch, as is needed after the list of species has changed. */
export async function reworkAll(database: Database): Promise<void> {
  const rows = await database
    .selectFrom("catches")
    .select(["vessel", "time_ms"])
    .orderBy("time_ms")
    .execute();
  for (const vessel of new Set(rows.map((row) => row.vessel))) {
    const timesMs = rows.filter((row) => row.vessel === vessel).map((row) => row.time_ms);
    for (const page of pagesOf(timesMs, PAGE_ROWS))
      await withRecordLocked(database, vessel, (transaction) => rework(transaction, vessel, page));
  }
}
