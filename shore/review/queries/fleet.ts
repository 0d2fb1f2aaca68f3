// The queries that summarise the fleet, and describe one vessel.
import { sql } from "kysely";
import { Refusal } from "../../errors.ts";
import { chainProblems, chainSummaries } from "../../evidence/state.ts";
import type { Database } from "../../store/database.ts";
import { updateStandings } from "../../updates/standing.ts";
import type { VesselDetail, VesselSummary } from "../api.ts";
import { countWhere, isAmong, SHOWN_LABEL, standingEvents } from "./verdicts.ts";

const MOST_PROBLEMS = 100;
const NOTHING = {
  catches: 0,
  unreviewedCatches: 0,
  detections: 0,
  unreviewed: 0,
  gaps: 0,
  cameraFaults: 0,
  recordedMs: 0,
  examinedMs: 0,
};

/** Summarises, in name order, every vessel that has a token or has been heard from. `only` limits them. */
export async function summariseFleet(database: Database, only?: readonly string[]): Promise<VesselSummary[]> {
  const fleet = new Map<string, VesselSummary>();
  const parts: (Partial<VesselSummary> & { name: string })[] = (await partsOf(database, only)).flat();
  const chains = await chainSummaries(database);
  const standings = await updateStandings(database, only);
  for (const part of parts) {
    const known = fleet.get(part.name);
    const contactMs = Math.max(known?.contactMs ?? 0, part.contactMs ?? 0) || null;
    const evidence = chains.get(part.name) ?? null;
    const updates = standings.get(part.name) ?? null;
    fleet.set(part.name, { ...NOTHING, status: null, evidence, updates, ...known, ...part, contactMs });
  }
  return [...fleet.values()].sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
}

export async function describeVessel(database: Database, name: string): Promise<VesselDetail> {
  const [summary] = await summariseFleet(database, [name]);
  if (!summary) throw unknownVessel(name);
  const extent = [sql<number>`min(start_ms)`.as("startMs"), sql<number>`max(end_ms)`.as("endMs")] as const;
  const events = await standingEvents(database, name)
    .select(["camera", "kind", SHOWN_LABEL.as("shown"), ...extent])
    .groupBy(["camera", "kind", SHOWN_LABEL])
    .execute();
  const recordings = await database
    .selectFrom("recordings")
    .select(["camera", ...extent])
    .where("vessel", "=", name)
    .where("start_ms", "is not", null)
    .groupBy("camera")
    .execute();
  const problems = (await chainProblems(database, name)).slice(0, MOST_PROBLEMS);
  const all = [...events, ...recordings];
  const startMs = all.reduce((least, one) => Math.min(least, one.startMs), Number.POSITIVE_INFINITY);
  // One more millisecond, since a period excludes its end and must include the last event.
  const endMs = all.reduce((most, one) => Math.max(most, one.endMs + 1), startMs);
  return {
    ...summary,
    cameras: sorted(all.map(({ camera }) => camera)),
    kinds: sorted(events.map(({ kind }) => kind)),
    labels: sorted(events.map(({ shown }) => shown)),
    span: all.length > 0 ? { startMs, endMs } : null,
    evidenceProblems: problems.map(({ subject, detail }) => `${subject}: ${detail}`),
  };
}

export async function requireVessel(database: Database, name: string): Promise<void> {
  const byToken = await database.selectFrom("vessels").select("name").where("name", "=", name).execute();
  if (byToken.length > 0) return;
  for (const table of ["events", "recordings", "reports", "statuses"] as const) {
    const query = database.selectFrom(table).select("vessel").where("vessel", "=", name);
    if (await query.limit(1).executeTakeFirst()) return;
  }
  throw unknownVessel(name);
}

export function unknownVessel(name: string): Refusal {
  return new Refusal(404, `No vessel called ${name} is known here.`);
}

/** Runs the queries that each give some fields of a summary, for the vessels that have such rows. */
function partsOf(database: Database, only: readonly string[] | undefined) {
  const isWanted = (column: string) => isAmong(column, only);
  const catches = database
    .selectFrom("catches")
    .select([
      "vessel as name",
      countWhere(sql`review <> 'rejected'`).as("catches"),
      countWhere(sql`review = 'unreviewed'`).as("unreviewedCatches"),
    ])
    .where(isWanted("vessel"))
    .groupBy("vessel");
  const events = standingEvents(database)
    .where(isWanted("events.vessel"))
    .select(({ fn }) => [
      "events.vessel as name",
      fn.max("received_ms").as("contactMs"),
      fn.count<number>("score").as("detections"),
      countWhere(sql`score is not null and state is null`).as("unreviewed"),
      countWhere(sql`kind = 'gap'`).as("gaps"),
      countWhere(sql`kind = 'camera-fault'`).as("cameraFaults"),
    ])
    .groupBy("events.vessel");
  const recordings = database
    .selectFrom("recordings")
    .select(({ fn }) => [
      "vessel as name",
      sql<number>`sum(end_ms - start_ms)`.as("recordedMs"),
      fn.sum<number>("examined_ms").as("examinedMs"),
    ])
    .where(isWanted("vessel"))
    .where("start_ms", "is not", null)
    .groupBy("vessel");
  const reports = database
    .selectFrom("reports")
    .select(({ fn }) => ["vessel as name", fn.max("received_ms").as("contactMs")])
    .where(isWanted("vessel"))
    .groupBy("vessel");
  const statuses = database
    .selectFrom("statuses")
    .select(["vessel as name", "contact_ms as contactMs", "body"])
    .where(isWanted("vessel"));
  return Promise.all([
    database.selectFrom("vessels").select("name").where(isWanted("name")).execute(),
    catches.execute(),
    events.execute(),
    recordings.execute(),
    reports.execute(),
    statuses.execute().then((rows) => rows.map(({ body, ...row }) => ({ ...row, status: JSON.parse(body) }))),
  ]);
}

function sorted(values: (string | null)[]): string[] {
  return [...new Set(values)].filter((value) => value !== null).sort();
}
