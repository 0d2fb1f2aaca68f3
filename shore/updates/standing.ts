// Each vessel's update state: what it is assigned, beside what it last reported running.
import type { Status } from "../../agent/protocol/status.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { type CheckIn, type UpdateReport, updateIn } from "../../agent/protocol/update.ts";
import type { UpdateStanding } from "../review/api.ts";
import { isAmong } from "../review/queries/verdicts.ts";
import type { Database } from "../store/database.ts";

declare module "../store/database.ts" {
  interface Tables {
    /** Each vessel's latest check-in, as JSON. */
    update_check_ins: { vessel: string; body: string };
  }
}

export async function storeCheckIn(database: Database, vessel: string, checkIn: CheckIn): Promise<void> {
  const body = JSON.stringify(checkIn);
  await database
    .insertInto("update_check_ins")
    .values({ vessel, body })
    .onConflict((conflict) => conflict.column("vessel").doUpdateSet({ body }))
    .execute();
}

/** Each vessel's report, from its check-in or its status. The later wins: a last will can be days old. */
export async function reportsOf(
  database: Database,
  only?: readonly string[],
): Promise<Map<string, UpdateReport>> {
  const bodiesIn = (table: "update_check_ins" | "statuses") =>
    database.selectFrom(table).select(["vessel", "body"]).where(isAmong("vessel", only)).execute();
  const heard: (CheckIn & { vessel: string })[] = [];
  for (const { vessel, body } of await bodiesIn("update_check_ins"))
    heard.push({ ...JSON.parse(body), vessel });
  for (const { vessel, body } of await bodiesIn("statuses")) {
    const { time, updates: report }: Status = JSON.parse(body);
    if (report) heard.push({ vessel, time, report });
  }
  heard.sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
  return new Map(heard.map(({ vessel, report }) => [vessel, report]));
}

function standingOf(assigned: UpdateStanding["assigned"], report: UpdateReport | undefined): UpdateStanding {
  const { running = null, latest, refusal = null } = report ?? {};
  const standing = { assigned, running, state: null, cause: null, otherRefusal: refusal };
  if (!assigned) return standing;
  if (latest?.version === assigned.version)
    return { ...standing, state: latest.state === "active" ? "running" : latest.state, cause: latest.cause };
  if (refusal?.version === assigned.version)
    return { ...standing, state: "refused", cause: refusal.cause, otherRefusal: null };
  return { ...standing, state: "waiting" };
}

/** The state of every vessel that is assigned an update or has reported on one. `only` limits the vessels. */
export async function updateStandings(
  database: Database,
  only?: readonly string[],
): Promise<Map<string, UpdateStanding>> {
  const rows = await database
    .selectFrom("updates")
    .select(["head", "assigned_by", "assigned_ms"])
    .where(isAmong("vessel", only))
    .where("version", "=", ({ selectFrom }) =>
      selectFrom("updates as own")
        .select(({ fn }) => fn.max("own.version").as("latest"))
        .whereRef("own.vessel", "=", "updates.vessel"),
    )
    .execute();
  const assigned = new Map(
    rows.map(({ head, assigned_by: by, assigned_ms }) => {
      const { vessel, version, model, cameras } = updateIn(head);
      const names = cameras.map(({ camera }) => camera);
      return [vessel, { version, model: model?.name ?? null, cameras: names, by, at: isoTime(assigned_ms) }];
    }),
  );
  const reports = await reportsOf(database, only);
  const vessels = [...new Set([...assigned.keys(), ...reports.keys()])].sort();
  return new Map(
    vessels.map((vessel) => [vessel, standingOf(assigned.get(vessel) ?? null, reports.get(vessel))]),
  );
}
