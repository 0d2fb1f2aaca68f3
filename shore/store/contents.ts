// The names and times that a receiver holds, so that a mistyped filter can be told from an empty result.
import { sql } from "kysely";
import type { Contents, FilterField } from "../../agent/protocol/event.ts";
import { isAmong } from "../review/queries/verdicts.ts";
import type { Database } from "./database.ts";

const COLUMNS: Record<FilterField, string[]> = {
  vessel: ["vessels.name", "events.vessel", "recordings.vessel", "reports.vessel", "statuses.vessel"],
  camera: ["events.camera", "recordings.camera"],
  kind: ["events.kind"],
  label: ["events.label", "verdicts.new_label"],
  species: ["catches.species", "catches.fao_code"],
  analysis: ["events.analysis"],
};

/** The contents of one vessel, or without `vessel`, of the fleet. */
export function contentsAshore(database: Database, vessel?: string): Contents {
  const ofVessel = isAmong("vessel", vessel === undefined ? undefined : [vessel]);
  return {
    async namesOf(field) {
      const selects = COLUMNS[field].map((column) => {
        const from = sql`select distinct ${sql.ref(column)} as name from ${sql.table(column.replace(/\..*/, ""))}`;
        return field === "vessel" ? from : sql`${from} where ${ofVessel}`;
      });
      const { rows } = await sql<{ name: string | null }>`${sql.join(selects, sql` union `)}`.execute(
        database,
      );
      return rows.flatMap(({ name }) => name ?? []);
    },
    async extent() {
      const spans = [];
      for (const table of ["events", "recordings"] as const) {
        const query = database
          .selectFrom(table)
          .select([sql<number>`min(start_ms)`.as("startMs"), sql<number>`max(end_ms)`.as("endMs")])
          .where(ofVessel)
          .having(sql`min(start_ms)`, "is not", null);
        spans.push(...(await query.execute()));
      }
      if (spans.length === 0) return undefined;
      return {
        startMs: Math.min(...spans.map(({ startMs }) => startMs)),
        endMs: Math.max(...spans.flatMap(({ startMs, endMs }) => [startMs, endMs])),
      };
    },
  };
}
