import { type Nullable, sql } from "kysely";
import { z } from "zod";
import type { Event } from "../../agent/protocol/event.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import type { Database } from "../database.ts";
import type { Precision, Verdict } from "./api.ts";

interface VerdictColumns {
  state: Verdict["state"];
  new_label: string | null;
  reviewer: string;
  given_ms: number;
}

declare module "../database.ts" {
  interface Tables {
    verdicts: VerdictColumns & { vessel: string; event_id: string };
  }
}

export const VERDICT_COLUMNS = ["state", "new_label", "reviewer", "given_ms"] as const;

/** A reviewer's label stands in for the model's. */
export const SHOWN_LABEL = sql<string>`coalesce(new_label, label)`;

/** What can be asked for: events with this verdict, with any, or with none. */
export const VERDICT_CHOICES = ["confirmed", "rejected", "any", "none"] as const;
export type VerdictChoice = (typeof VERDICT_CHOICES)[number];

const labelSchema = z
  .string()
  .normalize()
  .trim()
  .regex(/^\P{Cc}{1,100}$/u, "A label is one line of 1 to 100 characters.");

export const judgementSchema = z.discriminatedUnion("state", [
  z.strictObject({ state: z.literal("confirmed"), label: labelSchema.nullish() }),
  z.strictObject({ state: z.literal("rejected"), label: z.null().optional() }),
]);

export function verdictFrom({
  state,
  new_label,
  reviewer,
  given_ms,
}: Nullable<VerdictColumns>): Verdict | null {
  return state && { state, label: new_label, by: reviewer ?? "", at: isoTime(given_ms ?? 0) };
}

/** Every event, beside its verdict if it has one. */
export function eventsWithVerdicts(database: Database) {
  return database
    .selectFrom("events")
    .leftJoin("verdicts", (join) =>
      join.onRef("verdicts.vessel", "=", "events.vessel").onRef("event_id", "=", "events.id"),
    );
}

/** As above, without those that were withdrawn or that a later analysis replaced. */
export function standingEvents(database: Database, vessel?: string) {
  const standing = eventsWithVerdicts(database).where("withdrawn", "=", 0).where("replaced_by", "is", null);
  return vessel === undefined ? standing : standing.where("events.vessel", "=", vessel);
}

export function countWhere(condition: ReturnType<typeof sql>) {
  return sql<number>`count(*) filter (where ${condition})`;
}

export async function saveVerdict(
  database: Database,
  { vessel, event, reviewer }: { vessel: string; event: Event; reviewer: string },
  { state, label }: z.infer<typeof judgementSchema>,
): Promise<Verdict | null> {
  const row = {
    state,
    new_label: label === event.label ? null : (label ?? null),
    reviewer,
    given_ms: Date.now(),
  };
  await database
    .insertInto("verdicts")
    .values({ vessel, event_id: event.id, ...row })
    .onConflict((conflict) => conflict.columns(["vessel", "event_id"]).doUpdateSet(row))
    .execute();
  return verdictFrom(row);
}

export async function removeVerdict(database: Database, vessel: string, id: string): Promise<void> {
  await database.deleteFrom("verdicts").where("vessel", "=", vessel).where("event_id", "=", id).execute();
}

/** By event id, whatever the vessel. For the store of a single box. */
export async function allVerdicts(database: Database): Promise<Map<string, Verdict | null>> {
  const rows = await database.selectFrom("verdicts").selectAll().execute();
  return new Map(rows.map((row) => [row.event_id, verdictFrom(row)]));
}

/** By the model's label. A relabelled event counts against the model, as a rejected one does. */
export async function precisionByLabel(database: Database, vessel?: string): Promise<Precision[]> {
  const rows = await standingEvents(database, vessel)
    .where("score", "is not", null)
    .select(({ fn }) => [
      "kind",
      "label",
      fn.countAll<number>().as("events"),
      countWhere(sql`state = 'confirmed' and new_label is null`).as("confirmed"),
      fn.count<number>("new_label").as("relabelled"),
      countWhere(sql`state = 'rejected'`).as("rejected"),
    ])
    .groupBy(["label", "kind"])
    .orderBy("label")
    .orderBy("kind")
    .execute();
  return rows.map((row) => {
    const reviewed = row.confirmed + row.relabelled + row.rejected;
    return { ...row, precision: reviewed > 0 ? row.confirmed / reviewed : null };
  });
}
