// Matches each judgement's marks with the stored events. A mark is the moment of footage that was judged.
import type { Event } from "../../agent/protocol/event.ts";
import type { Spot } from "../../agent/protocol/review/entries.ts";
import { LONGEST_REACH_MS, placeMarks } from "../../agent/protocol/review/marks.ts";
import { joinSpans, type Span, widen } from "../../agent/protocol/time.ts";
import type { Database } from "../store/database.ts";
import { rowsFor, standingEntries } from "./log.ts";

/** Spots this near each other are read in one query. */
const READ_TOGETHER_MS = 120_000;
/** A later start is not a real date. It is ignored, so that it cannot block a vessel's messages. */
const LATEST_MS = Date.UTC(9000, 0);

/** A span of one recording, as offsets into it. */
type Footage = Span & { recording: string };

/** Selects the bodies of the events that are neither withdrawn nor replaced. `parsed` reads the rows. */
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

export function around({ recording, offsetMs }: Spot): Footage {
  return { recording, startMs: offsetMs, endMs: offsetMs };
}

export function marksOf(database: Database, vessel: string) {
  return database.selectFrom("marks").selectAll().where("vessel", "=", vessel);
}

/** The start of each of these recordings, by hash, as the vessel's chain gives it. */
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
  // Filtered here, since the same condition in the query would make SQLite choose the index of starts.
  return new Map(
    rows.flatMap(({ sha256, start_ms }) =>
      start_ms === null || Math.abs(start_ms) > LATEST_MS ? [] : [[sha256, start_ms]],
    ),
  );
}

/** The current events within reach of any of these spots. */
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
    for (const { startMs, endMs } of joinSpans(spans, READ_TOGETHER_MS)) {
      const query = bodiesOf(database, vessel).where("recording", "=", recording);
      events.push(parsed(await query.where((where) => where.between("offset_ms", startMs, endMs)).execute()));
    }
  }
  return events.flat();
}

/** Matches the marks near some footage with events again. Returns each changed mark's old and new time. */
export async function placeAgain(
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
  // An event that one mark loses may pass to the next mark, whose own competitors lie further off still.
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
