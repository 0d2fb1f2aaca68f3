import { type NotNull, sql } from "kysely";
import { z } from "zod";
import { isoTime } from "../../../agent/protocol/time.ts";
import type { Database } from "../../store/database.ts";
import { dailyReportSchema, FAULT_KINDS, fixesIn } from "../../trips/facts.ts";
import type { Examined, Fix, Timeline, Track } from "../api.ts";
import { instantSchema, matching, type Selection } from "./selection.ts";

const ALL_TIME = { since: 0, until: Date.UTC(9999, 0) };
const COLUMNS = 400;

export const periodSchema = z.object({
  since: instantSchema,
  until: instantSchema,
  /** The track runs on past the period, as where the vessel steamed with its cameras off. */
  whole: z.stringbool().optional(),
});
type Period = Selection & z.infer<typeof periodSchema>;

/** Which column of the picture a row starts in. However many rows there are, the answer stays small. */
function columnIn({ since, until }: Period) {
  // A literal, since SQLite would take a parameter for a fraction and not round the quotient.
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

/** Events follow the filter. Gaps and faults never do, or filtered footage would look sounder than it is. */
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

export async function trackOf(database: Database, period: Period): Promise<Track> {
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
