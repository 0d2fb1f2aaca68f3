import { type NotNull, sql } from "kysely";
import { z } from "zod";
import { isoTime } from "../../../agent/protocol/time.ts";
import type { Database } from "../../store/database.ts";
import { dailyReportSchema, FAULT_KINDS, fixesIn } from "../../trips/facts.ts";
import type { Examined, Fix, Timeline, VesselTrack } from "../api.ts";
import { instantSchema, matching, type Selection } from "./selection.ts";

const ALL_TIME = { since: 0, until: Date.UTC(9999, 0) };
const COLUMNS = 400;

export const periodSchema = z.object({
  since: instantSchema,
  until: instantSchema,
  /** Returns the whole track, not just the period's, to show where the vessel went with its cameras off. */
  whole: z.stringbool().optional(),
});
type Period = Selection & z.infer<typeof periodSchema>;

/** The timeline column in which a row starts. Grouping by it keeps the answer small, however many rows. */
function columnIn({ since, until }: Period) {
  // A literal, since SQLite would bind a parameter as a float, and then not do integer division.
  return sql`start_ms / ${sql.lit(Math.max(1, Math.ceil((until - since) / COLUMNS)))}`;
}

function marksOf(query: ReturnType<typeof matching>, period: Period) {
  return query
    .where("start_ms", "<", period.until)
    .where("end_ms", ">=", period.since)
    .select(({ fn }) => [
      "camera",
      "kind",
      fn.min("start_ms").as("startMs"),
      fn.max("end_ms").as("endMs"),
      fn.min("id").as("id"),
      fn.countAll<number>().as("count"),
    ])
    .groupBy(["camera", "kind", columnIn(period)])
    .execute();
}

async function examinedIn(database: Database, period: Period): Promise<Examined[]> {
  return database
    .selectFrom("recordings")
    .where("vessel", "=", period.vessel)
    .where("start_ms", "<", period.until)
    .where("end_ms", ">", period.since)
    .select(({ fn }) => [
      "camera",
      fn.min("start_ms").as("startMs"),
      fn.max("end_ms").as("endMs"),
      fn.sum<number>("examined_ms").as("examinedMs"),
    ])
    .groupBy(["camera", columnIn(period)])
    .$narrowType<{ camera: NotNull; startMs: NotNull; endMs: NotNull }>()
    .execute();
}

/** Events follow the filter. Gaps and faults follow only its camera, or footage would look too sound. */
export async function timelineOf(database: Database, period: Period): Promise<Timeline> {
  const { vessel, camera } = period;
  const [examined, faults, events] = await Promise.all([
    examinedIn(database, period),
    marksOf(matching(database, { vessel, camera }).where("kind", "in", FAULT_KINDS), period),
    marksOf(matching(database, { ...period, since: undefined }).where("kind", "not in", FAULT_KINDS), period),
  ]);
  return { examined, marks: [...faults, ...events] };
}

async function reportedLine(database: Database, { vessel, since, until }: Period): Promise<Fix[]> {
  const reports = await database
    .selectFrom("reports")
    .select(["id as day", "body"])
    .where("vessel", "=", vessel)
    .where("id", ">=", isoTime(since).slice(0, 10))
    .where("id", "<=", isoTime(until).slice(0, 10))
    .orderBy("id")
    .execute();
  return reports
    .flatMap(({ day, body }) => fixesIn(day, dailyReportSchema.parse(JSON.parse(body))))
    .filter(({ timeMs }) => timeMs >= since && timeMs <= until);
}

export async function trackOf(database: Database, period: Period): Promise<VesselTrack> {
  const events = matching(database, period)
    .where("lat", "is not", null)
    .select(({ fn }) => [
      fn.min("start_ms").as("timeMs"),
      // Not the mean, which across the 180th meridian lies on the far side of the world.
      fn.min<number>("lat").as("lat"),
      fn.min<number>("lon").as("lon"),
      fn.min("id").as("id"),
      fn.countAll<number>().as("count"),
    ])
    .groupBy(columnIn(period));
  return {
    line: await reportedLine(database, period.whole ? { ...period, ...ALL_TIME } : period),
    events: await events.execute(),
  };
}
