// Keeps the stored record in step with the events and the review log. A change to either recomputes the few
// minutes around it, in the same transaction, so no reader has to go through a whole trip.

import type { Event } from "../../agent/protocol/event.ts";
import type { Judgement, ReviewEntry } from "../../agent/protocol/review/entries.ts";
import { momentOf, spotsOf } from "../../agent/protocol/review/marks.ts";
import type { Database, Tables } from "../store/database.ts";
import { rowsFor } from "./log.ts";
import { around, marksOf, placeAgain } from "./placing.ts";
import { indexable, rework } from "./rework.ts";

/** A transaction in which nothing else changes the vessel's record. */
export function withRecordLocked<T>(
  database: Database,
  vessel: string,
  work: (transaction: Database) => Promise<T>,
): Promise<T> {
  const locked = async (transaction: Database): Promise<T> => {
    await transaction
      .insertInto("record_locks")
      .values({ vessel })
      .onConflict((conflict) => conflict.column("vessel").doUpdateSet({ vessel }))
      .execute();
    return work(transaction);
  };
  return database.isTransaction ? locked(database) : database.transaction().execute(locked);
}

/** The columns of an event by which the record finds it. */
export function recordColumnsOf(event: Event) {
  const [{ recording, offsetMs }] = spotsOf(event);
  return {
    moment_ms: momentOf(event),
    recording,
    offset_ms: offsetMs,
    intervals: indexable(event.intervals),
  };
}

/** Runs `store`, which may replace earlier revisions with `events`, then updates the record to match. */
export function withEventsArriving(
  database: Database,
  vessel: string,
  events: readonly { id: string }[],
  store: (transaction: Database) => Promise<void>,
): Promise<void> {
  return withRecordLocked(database, vessel, async (transaction) => {
    const stored = () =>
      rowsFor(
        events.map(({ id }) => id),
        (ids) =>
          transaction
            .selectFrom("events")
            .select(["kind", "moment_ms", "recording", "offset_ms"])
            .where("vessel", "=", vessel)
            .where("id", "in", ids),
      );
    const before = await stored();
    await store(transaction);
    const rows = [...before, ...(await stored())].filter(({ recording }) => recording !== null);
    const footage = rows.map((row) =>
      around({ recording: row.recording as string, offsetMs: Number(row.offset_ms) }),
    );
    const catchesMs = rows.filter(({ kind }) => kind === "catch").map((row) => Number(row.moment_ms));
    await rework(transaction, vessel, [...catchesMs, ...(await placeAgain(transaction, vessel, footage))]);
  });
}

/** Moves unmatched marks along with their recordings, whose starts may have changed. */
export function followRecordings(
  database: Database,
  vessel: string,
  hashes: readonly string[],
): Promise<void> {
  return withRecordLocked(database, vessel, async (transaction) => {
    const footage = hashes.map((recording) => ({ recording, startMs: -(2 ** 40), endMs: 2 ** 40 }));
    await rework(transaction, vessel, await placeAgain(transaction, vessel, footage));
  });
}

/** Adds entries to the review log, and updates the record. An entry that is there already changes nothing. */
export function writeEntries(
  database: Database,
  vessel: string,
  entries: readonly ReviewEntry[],
  { fromBox = false } = {},
): Promise<void> {
  const from_box = Number(fromBox);
  return withRecordLocked(database, vessel, async (transaction) => {
    const touched: string[] = [];
    for (const entry of entries) {
      const { id, type, at } = entry;
      const row = { vessel, id, type, at_ms: Date.parse(at), from_box, body: JSON.stringify(entry) };
      const insert = transaction.insertInto("review_log").values(row).returning("id");
      if (!(await insert.onConflict((conflict) => conflict.doNothing()).executeTakeFirst())) continue;
      const index =
        entry.type === "judgement"
          ? transaction.insertInto("marks").values(markRowsOf(vessel, entry))
          : entry.type === "undo" &&
            transaction
              .insertInto("undoings")
              .values(entry.entries.map((entry_id) => ({ vessel, entry_id, undo_id: id, from_box })));
      if (index) await index.onConflict((conflict) => conflict.doNothing()).execute();
      touched.push(...(entry.type === "undo" ? entry.entries : [id]));
    }
    const rows = await rowsFor(touched, (ids) => marksOf(transaction, vessel).where("entry_id", "in", ids));
    const footage = rows.map(({ recording, offset_ms }) => around({ recording, offsetMs: offset_ms }));
    const movedMs = await placeAgain(transaction, vessel, footage);
    await rework(transaction, vessel, [...rows.map(({ time_ms }) => time_ms), ...movedMs]);
  });
}

function markRowsOf(vessel: string, { id, marks }: Judgement): Tables["marks"][] {
  return marks.flatMap(({ id: mark_id, kind, spots, time }) =>
    spots.map(({ recording, offsetMs }) => {
      const place = { event_id: null, time_ms: Date.parse(time) };
      return { vessel, entry_id: id, mark_id, kind, recording, offset_ms: offsetMs, ...place };
    }),
  );
}
