import { type Event, type EventFilter, FILE_KINDS, type ListedEvent } from "../agent/protocol/event.ts";
import type { Verdict } from "./review/api.ts";
import { eventsWithVerdicts, VERDICT_COLUMNS, verdictFrom } from "./review/verdicts.ts";
import type { Store } from "./store.ts";

export type ShoreEvent = ListedEvent & { vessel: string; verdict: Verdict | null };
export type ShoreFilter = EventFilter & { vessel?: string };

/** The events that stand, in start order. The store's database is busy until the last is read. */
export async function* listEvents(store: Store, filter: ShoreFilter = {}): AsyncGenerator<ShoreEvent> {
  let query = eventsWithVerdicts(store.database)
    .select(["events.vessel", "body", ...VERDICT_COLUMNS])
    .where("withdrawn", "=", 0)
    .orderBy("start_ms")
    .orderBy("id")
    .orderBy("events.vessel");
  for (const column of ["vessel", "camera", "label", "kind"] as const) {
    const value = filter[column];
    if (value !== undefined) query = query.where(`events.${column}`, "=", value);
  }
  if (filter.sinceMs !== undefined) query = query.where("start_ms", ">=", filter.sinceMs);
  if (filter.untilMs !== undefined) query = query.where("start_ms", "<", filter.untilMs);
  if (filter.analysis === undefined) query = query.where("replaced_by", "is", null);
  else if (filter.analysis !== "all") query = query.where("analysis", "=", filter.analysis);

  for await (const row of query.stream())
    yield { ...(await withPaths(store, row.vessel, JSON.parse(row.body))), verdict: verdictFrom(row) };
}

async function withPaths(
  { files }: Store,
  vessel: string,
  event: Event,
): Promise<ListedEvent & { vessel: string }> {
  const located = await Promise.all(
    FILE_KINDS.map(async (kind) => {
      const file = event[kind];
      const found = file && (await files.find(vessel, { kind, sha256: file.sha256 }));
      return [kind, file && { ...file, path: found?.path ?? null }];
    }),
  );
  // `vessel` comes last, so that a field of that name in a message cannot stand in for it.
  return { ...event, ...Object.fromEntries(located), vessel };
}
