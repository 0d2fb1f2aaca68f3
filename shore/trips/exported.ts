// The catch record as the exporters take it: its catches, and the trip and haul of each.
import type { CatchFilter, CatchLine, ExportedRecord } from "../../agent/protocol/record.ts";
import { listCatches } from "../record/catches.ts";
import type { Database } from "../store/database.ts";
import { tripsIn } from "./assessment.ts";
import { factsOf } from "./facts.ts";
import { longlineDraft } from "./longline.ts";
import { haulsIn } from "./report.ts";

/** Nothing is read until a format asks for it. Without `vessel`, the record is the whole fleet's. */
export function exportedRecord(
  database: Database,
  vessel: string | undefined,
  filter: CatchFilter,
): ExportedRecord {
  async function load(name: string) {
    const facts = await factsOf(database, name);
    const trips = tripsIn(facts);
    const periods = trips.flatMap((trip) =>
      haulsIn(trip).flatMap((haul, index) => {
        const names = { trip: trip.name ?? String(trip.number), haul: haul.name ?? String(index + 1) };
        return haul.catches.map(({ id }) => [id, names] as const);
      }),
    );
    return { facts, trips, periods: new Map(periods) };
  }
  const loaded = new Map<string, ReturnType<typeof load>>();
  const of = (name = ""): ReturnType<typeof load> => {
    if (!loaded.has(name)) loaded.set(name, load(name));
    return loaded.get(name) as ReturnType<typeof load>;
  };
  return {
    filter,
    lines: () => listCatches(database, { vessel, since: filter.sinceMs, until: filter.untilMs }),
    periodsOf: async (line) => (await of(line.vessel)).periods.get(line.id) ?? { trip: null, haul: null },
    async longline(lines: readonly CatchLine[]) {
      const drafts: object[] = [];
      for (const name of new Set(lines.map((line) => line.vessel ?? ""))) {
        const { facts, trips } = await of(name);
        drafts.push(
          ...longlineDraft(
            name,
            facts,
            trips,
            lines.filter((line) => line.vessel === name),
          ),
        );
      }
      return drafts;
    },
  };
}
