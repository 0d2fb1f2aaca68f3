// Queries of events with their verdicts. record/rework.ts derives the verdicts from the review log.
import { type Nullable, sql } from "kysely";
import type { Fate } from "../../../agent/protocol/event.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import type { Verdict } from "../../../agent/protocol/verdict.ts";
import type { Database } from "../../store/database.ts";

export interface Precision {
  kind: string;
  label: string;
  events: number;
  confirmed: number;
  relabelled: number;
  rejected: number;
  /** The share of reviewed events that had the right label. Null until one is reviewed. */
  precision: number | null;
}

interface VerdictColumns {
  state: Verdict["state"];
  new_label: string | null;
  fao_code: string | null;
  fate: Fate | null;
  reviewer: string;
  given_ms: number;
}

declare module "../../store/database.ts" {
  interface Tables {
    verdicts: VerdictColumns & {
      vessel: string;
      event_id: string;
      /** The label only names the species of what the model had rightly called a fish. */
      is_naming: number | null;
      /** Null for a verdict that an earlier release stored, until it has been put in the review log. */
      from_log: number | null;
    };
  }
}

export const VERDICT_COLUMNS = ["state", "new_label", "fao_code", "fate", "reviewer", "given_ms"] as const;

/** A reviewer's label stands in for the model's. */
export const SHOWN_LABEL = sql<string>`coalesce(new_label, label)`;

export function verdictFrom(row: Nullable<VerdictColumns>): Verdict | null {
  const { state, new_label: label, fao_code: faoCode, fate, reviewer, given_ms } = row;
  const changes = { ...(faoCode && { faoCode }), ...(fate && { fate }) };
  return state && { state, label, ...changes, by: reviewer ?? "", at: isoTime(given_ms ?? 0) };
}

/** Every event, beside its verdict if it has one. */
export function eventsWithVerdicts(database: Database) {
  return database
    .selectFrom("events")
    .leftJoin("verdicts", (join) =>
      join.onRef("verdicts.vessel", "=", "events.vessel").onRef("event_id", "=", "events.id"),
    );
}

/** As `eventsWithVerdicts`, without the events that were withdrawn or that a later analysis replaced. */
export function standingEvents(database: Database, vessel?: string) {
  const standing = eventsWithVerdicts(database).where("withdrawn", "=", 0).where("replaced_by", "is", null);
  return vessel === undefined ? standing : standing.where("events.vessel", "=", vessel);
}

/** The condition that `column` is one of `vessels`. Without `vessels`, it is always true. */
export function isAmong(column: string, vessels: readonly string[] | undefined) {
  if (!vessels) return sql<boolean>`1 = 1`;
  return vessels.length > 0
    ? sql<boolean>`${sql.ref(column)} in (${sql.join(vessels)})`
    : sql<boolean>`1 = 0`;
}

export function countWhere(condition: ReturnType<typeof sql>) {
  return sql<number>`count(*) filter (where ${condition})`;
}

/**
 * Precision for each of the model's labels. A new label counts against the model, unless it only names a
 * fish's species.
 */
export async function precisionByLabel(
  database: Database,
  vessels?: readonly string[],
): Promise<Precision[]> {
  const rows = await standingEvents(database)
    .where(isAmong("events.vessel", vessels))
    .where("score", "is not", null)
    .select(({ fn }) => [
      "kind",
      "label",
      fn.countAll<number>().as("events"),
      countWhere(sql`state = 'confirmed' and (new_label is null or is_naming = 1)`).as("confirmed"),
      countWhere(sql`new_label is not null and coalesce(is_naming, 0) = 0`).as("relabelled"),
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
