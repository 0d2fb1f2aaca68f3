// Resolves an id or a time that a person gives to the catch, event or footage that it refers to.

import { type Animal, type CatchLine, linesOf, type Review } from "../../agent/protocol/record.ts";
import type { Spot } from "../../agent/protocol/review/entries.ts";
import { markIdOf, markOf, momentOf, placeMarks, spotsOf } from "../../agent/protocol/review/marks.ts";
import type { SpeciesList } from "../../agent/protocol/review/species.ts";
import { Refusal, ShoreError } from "../errors.ts";
import type { Database } from "../store/database.ts";
import { bodiesOf, eventsNear, marksOf, parsed } from "./placing.ts";
import { contextOf } from "./rework.ts";

/** Events this near a moment are used to find its recording, its position and its neighbours. */
export const NEARBY_MS = 60_000;

export interface Caught {
  line: CatchLine;
  animal: Animal;
  list: SpeciesList;
  places: Review["places"];
}

/** Resolves an id. The id of a withdrawn or replaced event leads to the mark or event that took its place. */
export async function resolve(database: Database, vessel: string, id: string) {
  const row = database.selectFrom("events").select("body").where("vessel", "=", vessel).where("id", "=", id);
  const [named] = parsed(await row.execute());
  if (named && !named.withdrawn && !named.replacedBy) return { event: named, id, timeMs: momentOf(named) };
  const marked = await marksOf(database, vessel)
    .where("mark_id", "=", named ? markIdOf(named) : id)
    .where("kind", "=", "catch")
    .executeTakeFirst();
  if (marked) return { id: marked.mark_id, timeMs: marked.time_ms };
  if (named) {
    const near = await eventsNear(database, vessel, spotsOf(named));
    // The match must be the only one in reach, since the old event's neighbours are no longer known.
    const matches = near.filter(
      (one) => [...placeMarks([markOf(named, [])], [one], () => 0).values()][0]?.eventId,
    );
    const [event, another] = matches;
    if (event && !another) return { event, id: event.id, timeMs: momentOf(event) };
  }
  throw new Refusal(
    404,
    `${vessel} has no catch or event ${id}${named ? " any longer" : ""}. "shore catches" lists the ids.`,
  );
}

/** Finds a catch by its own id, or by the id of any of its views. */
export async function requireCatch(database: Database, vessel: string, wanted: string): Promise<Caught> {
  const { id, timeMs } = await resolve(database, vessel, wanted);
  const { events, review } = await contextOf(database, vessel, { startMs: timeMs, endMs: timeMs });
  const found = linesOf(events, review).find(({ animal: { views, marks } }) =>
    [...views, ...marks].some((one) => one.id === id),
  );
  if (!found) throw new Refusal(404, `${wanted} is not a catch of ${vessel}.`);
  // A view's existing marks are reused, so that a judgement made on a box refers to the same marks.
  const marked = new Set(found.animal.marks.map((mark) => review.places.get(mark.id)?.eventId));
  const fresh = found.animal.views.filter((view) => !marked.has(view.id)).map((view) => markOf(view, events));
  const animal = { ...found.animal, marks: [...found.animal.marks, ...fresh] };
  return { line: found.line, animal, list: review.species, places: review.places };
}

/** Converts a time to an offset in the camera's recording of it, or else in the nearest within `reachMs`. */
export async function spotAt(
  database: Database,
  { vessel, camera, timeMs, reachMs }: { vessel: string; camera: string; timeMs: number; reachMs: number },
): Promise<Spot | undefined> {
  const recordings = await database
    .selectFrom("recordings")
    .select(["sha256", "start_ms", "end_ms"])
    .where((where) => where.and({ vessel, camera }))
    .where("sha256", "!=", "")
    .where("start_ms", "<=", timeMs + reachMs)
    .where("end_ms", ">=", timeMs - reachMs)
    .execute();
  const apartMs = (row: (typeof recordings)[number]): number =>
    Math.max(Number(row.start_ms) - timeMs, timeMs - Number(row.end_ms));
  const [nearest] = recordings.sort((a, b) => apartMs(a) - apartMs(b));
  if (nearest?.sha256) return { recording: nearest.sha256, offsetMs: timeMs - Number(nearest.start_ms) };
  // The chain, which lists the recordings, may arrive after the events, so a nearby event is used instead.
  const beside = bodiesOf(database, vessel)
    .where((where) => where.between("moment_ms", timeMs - NEARBY_MS, timeMs + NEARBY_MS))
    .where("camera", "=", camera)
    .where("score", "is not", null);
  const [event] = parsed(await beside.limit(1).execute());
  const [spot] = event ? spotsOf(event) : [];
  return event && spot && { ...spot, offsetMs: spot.offsetMs + timeMs - momentOf(event) };
}

/** The vessel that has this id. Ids are hashes, so two vessels whose cameras share a name can share an id. */
export async function vesselWith(database: Database, id: string): Promise<string> {
  const vessels = (await database.selectFrom("record_locks").select("vessel").execute()).map(
    ({ vessel }) => vessel,
  );
  const holders: string[] = [];
  for (const vessel of vessels) {
    const having = (table: "events" | "catches") =>
      database.selectFrom(table).select("id").where("vessel", "=", vessel).where("id", "=", id);
    if (await having("events").union(having("catches")).executeTakeFirst()) holders.push(vessel);
  }
  const [only, another] = holders;
  if (only && !another) return only;
  throw new ShoreError(
    only
      ? `${holders.join(" and ")} both have ${id}. Say which with --vessel.`
      : `There is no catch or event ${id}. "shore catches" lists the ids.`,
  );
}
