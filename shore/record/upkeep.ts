// Keeps the stored record in step with the events and the review log. Whatever changes one of those works out the
// few minutes around the change again, in the same transaction, so no reader has to go through a whole trip.
import type { Event } from "../../agent/protocol/event.ts";
import {
  type CatchLine,
  linesOf,
  type Review,
  SAME_PLACE_MS,
  speciesIn,
  verdictsOf,
} from "../../agent/protocol/record.ts";
import type { Judgement, ReviewEntry, Spot } from "../../agent/protocol/review/entries.ts";
import { LONGEST_REACH_MS, momentOf, placeMarks, spotsOf } from "../../agent/protocol/review/marks.ts";
import { joinSpans, type Span, widen } from "../../agent/protocol/time.ts";
import type { Database, Tables } from "../database.ts";
import { pagesOf, rowsFor, standingEntries } from "./log.ts";
import { speciesOf } from "./programme.ts";

/** Changes this near each other are worked out together. */
const JOINED_WITHIN_MS = 3_600_000;
/** How far from a change a line can be touched by it. */
const INFLUENCE_MS = SAME_PLACE_MS + LONGEST_REACH_MS;
/** PostgreSQL cannot index a row of more than 2,700 bytes. */
const MOST_INDEXED_BYTES = 900;

/** Offsets into a recording. */
type Footage = Span & { recording: string };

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

/** As much of a list as an index can hold, as JSON. Null for none. */
function indexable(items: readonly unknown[]): string | null {
  const json = JSON.stringify(items);
  return items.length === 0
    ? null
    : Buffer.byteLength(json) > MOST_INDEXED_BYTES
      ? indexable(items.slice(0, -1))
      : json;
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

/** The events that stand. `parsed` reads its rows. */
export function bodiesOf(database: Database, vessel: string) {
  return database
    .selectFrom("events")
    .select("body")
    .where("vessel", "=", vessel)
    .where("withdrawn", "=", 0)
    .where("replaced_by", "is", null);
}

export function parsed(rows: readonly { body: string }[]): Event[] {
  return rows.map(({ body }) => JSON.parse(body));
}

function around({ recording, offsetMs }: Spot): Footage {
  return { recording, startMs: offsetMs, endMs: offsetMs };
}

/** Runs `store`, which may or may not replace earlier revisions with `events`, and follows what it did. */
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

/** Moves the marks that no event matches along with their recordings, whose starts may have changed. */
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

/** Adds entries to the log, and follows what they say. One that is there already changes nothing. */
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

export function marksOf(database: Database, vessel: string) {
  return database.selectFrom("marks").selectAll().where("vessel", "=", vessel);
}

/** When each of these recordings starts, as far as the vessel's signed record says. */
export async function startsOf(
  database: Database,
  vessel: string,
  hashes: Iterable<string>,
): Promise<Map<string | null, number>> {
  const rows = await rowsFor(hashes, (page) =>
    database
      .selectFrom("recordings")
      .select(["sha256", "start_ms"])
      .where("vessel", "=", vessel)
      .where("sha256", "in", page),
  );
  // Not in the query, where it would lead SQLite to the index of starts.
  return new Map(rows.flatMap(({ sha256, start_ms }) => (start_ms === null ? [] : [[sha256, start_ms]])));
}

/** The events that stand within reach of any of these spots. */
export async function eventsNear(
  database: Database,
  vessel: string,
  spots: readonly Spot[],
): Promise<Event[]> {
  const events: Event[][] = [];
  for (const recording of new Set(spots.map((spot) => spot.recording))) {
    const spans = spots
      .filter((spot) => spot.recording === recording)
      .map((spot) => widen(around(spot), LONGEST_REACH_MS));
    for (const { startMs, endMs } of joinSpans(spans, INFLUENCE_MS)) {
      const query = bodiesOf(database, vessel).where("recording", "=", recording);
      events.push(parsed(await query.where((where) => where.between("offset_ms", startMs, endMs)).execute()));
    }
  }
  return events.flat();
}

/** Matches the marks near some footage with events afresh. Gives the times, old and new, of those that changed. */
async function placeAgain(
  database: Database,
  vessel: string,
  footage: readonly Footage[],
): Promise<number[]> {
  const all = await rowsFor(
    footage.map(({ recording }) => recording),
    (page) => marksOf(database, vessel).where("recording", "in", page),
  );
  const within = (reaches: number) =>
    all.filter(({ recording, offset_ms }) =>
      footage.some((one) => {
        const apartMs = Math.max(one.startMs - offset_ms, offset_ms - one.endMs);
        return one.recording === recording && apartMs <= reaches * LONGEST_REACH_MS;
      }),
    );
  // An event that one mark lets go may fall to its neighbour, whose own rivals lie further off still.
  const [rows, rivals] = [within(3), within(5)];
  if (rows.length === 0) return [];
  const rivalIds = new Set(rivals.map(({ mark_id }) => mark_id));
  const judgements = await standingEntries(
    database,
    vessel,
    "judgement",
    rivals.map(({ entry_id }) => entry_id),
  );
  const byId = new Map(judgements.flatMap(({ marks }) => marks).map((mark) => [mark.id, mark]));
  const marks = [...byId.values()].filter(({ id }) => rivalIds.has(id));
  const spots = marks.flatMap((mark) => mark.spots);
  const starts = await startsOf(
    database,
    vessel,
    spots.map(({ recording }) => recording),
  );
  const places = placeMarks(marks, await eventsNear(database, vessel, spots), (hash) => starts.get(hash));

  const changedMs: number[] = [];
  for (const row of rows) {
    const { eventId, timeMs } = places.get(row.mark_id) ?? { eventId: null, timeMs: row.time_ms };
    if (eventId === row.event_id && timeMs === row.time_ms) continue;
    changedMs.push(row.time_ms, timeMs);
    await database
      .updateTable("marks")
      .set({ event_id: eventId, time_ms: timeMs })
      .where((where) => where.and({ vessel, mark_id: row.mark_id }))
      .execute();
  }
  return changedMs;
}

/** All that the lines and verdicts of a span depend on. */
export async function contextOf(
  database: Database,
  vessel: string,
  span: Span,
): Promise<{ events: Event[]; review: Review }> {
  const { startMs, endMs } = widen(span, INFLUENCE_MS);
  const marks = marksOf(database, vessel);
  const rows = await marks.where((where) => where.between("time_ms", startMs, endMs)).execute();
  let judgements: Judgement[] = [];
  // A catch's other marks lie far off if only one camera's clock was corrected.
  for (let known = 0; known < rows.length; ) {
    known = rows.length;
    judgements = await standingEntries(
      database,
      vessel,
      "judgement",
      rows.map(({ entry_id }) => entry_id),
    );
    const seen = new Set(rows.map(({ mark_id }) => mark_id));
    const others = judgements
      .flatMap((judgement) => judgement.marks.map(({ id }) => id))
      .filter((id) => !seen.has(id));
    rows.push(...(await rowsFor(others, (ids) => marks.where("mark_id", "in", ids))));
  }

  const bodies = bodiesOf(database, vessel);
  const views = parsed(
    await bodies
      .where((where) => where.between("moment_ms", startMs, endMs))
      .where("kind", "=", "catch")
      .execute(),
  );
  const viewIds = new Set(views.map(({ id }) => id));
  const matched = rows.flatMap(({ event_id }) =>
    event_id === null || viewIds.has(event_id) ? [] : event_id,
  );
  const events = [...views, ...parsed(await rowsFor(matched, (ids) => bodies.where("id", "in", ids)))];
  const places = new Map(rows.map((row) => [row.mark_id, { eventId: row.event_id, timeMs: row.time_ms }]));
  return {
    // No field of a message may stand in for these.
    events: events.map((event) => ({ ...event, vessel, verdict: undefined })),
    review: { judgements, places, species: await speciesOf(database) },
  };
}

function spansAround(timesMs: readonly number[]): Span[] {
  const spans = timesMs.map((timeMs) => widen({ startMs: timeMs, endMs: timeMs }, INFLUENCE_MS));
  return joinSpans(spans, JOINED_WITHIN_MS);
}

/** Works out the lines and verdicts around these times, and around whatever was judged together with them. */
export async function rework(database: Database, vessel: string, timesMs: readonly number[]): Promise<void> {
  const partnersMs: number[][] = [];
  for (const { startMs, endMs } of spansAround(timesMs)) {
    const near = database
      .selectFrom("marks")
      .select("entry_id")
      .where("vessel", "=", vessel)
      .where((where) => where.between("time_ms", startMs, endMs));
    const partners = (await marksOf(database, vessel).where("entry_id", "in", near).execute()).map(
      (row) => row.time_ms,
    );
    partnersMs.push(partners.filter((timeMs) => timeMs < startMs || timeMs > endMs));
  }
  for (const span of spansAround([...timesMs, ...partnersMs.flat()])) {
    const context = await contextOf(database, vessel, span);
    await storeLines(database, vessel, span, context);
    await storeVerdicts(database, vessel, span, context);
  }
}

type Context = Awaited<ReturnType<typeof contextOf>>;

function isIn({ startMs, endMs }: Span, timeMs: number): boolean {
  return startMs <= timeMs && timeMs <= endMs;
}

/** It goes by the model's account alone, so a catch keeps its place in the list while it is being judged. */
function doubtOf({ unmatched, found, views }: CatchLine): number {
  const score = Math.max(0, ...views.map((view) => Math.min(1, view.score ?? 0)));
  return (
    (unmatched ? 400 : 0) +
    (found?.fate === "unknown" ? 200 : 0) +
    (found ? Math.round(100 * (1 - score)) : 0)
  );
}

async function storeLines(database: Database, vessel: string, span: Span, { events, review }: Context) {
  const rows = linesOf(events, review)
    .filter(({ line }) => isIn(span, Date.parse(line.time)))
    .map(({ line }): Tables["catches"] => {
      const { id, time, species, faoCode, fate, count, camera, position } = line;
      return {
        ...{ vessel, id, time_ms: Date.parse(time), review: line.review, fao_code: faoCode, fate, count },
        ...{
          species: species?.slice(0, 200) ?? null,
          camera,
          doubt: doubtOf(line),
          unmatched: Number(line.unmatched),
        },
        ...{ lat: position?.lat ?? null, lon: position?.lon ?? null, zones: indexable(line.zones) },
        body: JSON.stringify({ ...line, vessel: undefined }),
      };
    });
  const removal = database.deleteFrom("catches").where("vessel", "=", vessel);
  await removal.where((where) => where.between("time_ms", span.startMs, span.endMs)).execute();
  for (const page of pagesOf(rows)) {
    // A line that has moved here may still lie where it was.
    await removal
      .where(
        "id",
        "in",
        page.map(({ id }) => id),
      )
      .execute();
    await database
      .insertInto("catches")
      .values(page)
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

/** An event that no longer stands keeps the verdict that it last had. */
async function storeVerdicts(database: Database, vessel: string, span: Span, { events, review }: Context) {
  const verdicts = verdictsOf(events, review);
  const rows = events.flatMap((event): Tables["verdicts"][] => {
    const verdict = isIn(span, momentOf(event)) && verdicts.get(event.id);
    if (!verdict) return [];
    const { state, label, faoCode = null, fate = null, by, at } = verdict;
    const is_naming = Number(faoCode !== null && speciesIn(event, review.species).species === null);
    const row = {
      state,
      new_label: label,
      fao_code: faoCode,
      fate,
      is_naming,
      reviewer: by,
      given_ms: Date.parse(at),
    };
    return [{ vessel, event_id: event.id, ...row, from_log: 1 }];
  });
  const standing = bodiesOf(database, vessel)
    .clearSelect()
    .select("id")
    .where((where) => where.between("moment_ms", span.startMs, span.endMs));
  await database
    .deleteFrom("verdicts")
    .where("vessel", "=", vessel)
    .where("event_id", "in", standing)
    .execute();
  for (const page of pagesOf(rows)) await database.insertInto("verdicts").values(page).execute();
}
