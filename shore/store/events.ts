import { companionFilesOf } from "../../agent/protocol/companions.ts";
import { type Event, type EventFilter, FILE_KINDS, type ListedEvent } from "../../agent/protocol/event.ts";
import type { Verdict } from "../review/api.ts";
import { eventsWithVerdicts, SHOWN_LABEL, VERDICT_COLUMNS, verdictFrom } from "../review/queries/verdicts.ts";
import type { Files } from "./files.ts";
import type { Store } from "./store.ts";

export type ShoreEvent = ListedEvent & { vessel: string; verdict: Verdict | null };
export type ShoreFilter = EventFilter & { vessel?: string };

const PAGE_ROWS = 1000;

/**
 * The events that are not withdrawn, in start order. Files in a bucket are copied here, or without
 * `fetchFiles` get no path.
 */
export async function* listEvents(
  store: Store,
  filter: ShoreFilter = {},
  { fetchFiles = true } = {},
): AsyncGenerator<ShoreEvent> {
  let query = eventsWithVerdicts(store.database)
    .select(["events.vessel", "id", "start_ms", "body", ...VERDICT_COLUMNS])
    .where("withdrawn", "=", 0)
    .orderBy("start_ms")
    .orderBy("id")
    .orderBy("events.vessel")
    .limit(PAGE_ROWS);
  for (const column of ["vessel", "camera", "kind"] as const) {
    const value = filter[column];
    if (value !== undefined) query = query.where(`events.${column}`, "=", value);
  }
  if (filter.label !== undefined) query = query.where(SHOWN_LABEL, "=", filter.label);
  if (filter.sinceMs !== undefined) query = query.where("start_ms", ">=", filter.sinceMs);
  if (filter.untilMs !== undefined) query = query.where("start_ms", "<", filter.untilMs);
  if (filter.analysis === undefined) query = query.where("replaced_by", "is", null);
  else if (filter.analysis !== "all") query = query.where("analysis", "=", filter.analysis);

  const files = store.shared && !fetchFiles ? undefined : store.files;
  for (let rows = await query.execute(); ; ) {
    for (const row of rows) {
      yield { ...(await withPaths(files, row.vessel, JSON.parse(row.body))), verdict: verdictFrom(row) };
    }
    const last = rows[PAGE_ROWS - 1];
    if (!last) return;
    rows = await query
      .where(({ eb, refTuple, tuple }) =>
        eb(refTuple("start_ms", "id", "events.vessel"), ">", tuple(last.start_ms, last.id, last.vessel)),
      )
      .execute();
  }
}

async function withPaths(
  files: Files | undefined,
  vessel: string,
  event: Event,
): Promise<ListedEvent & { vessel: string }> {
  const located = await Promise.all(
    FILE_KINDS.map(async (kind) => {
      const file = event[kind];
      const copy = file && (await files?.localCopy(vessel, { kind, sha256: file.sha256 }));
      return [kind, file && { ...file, path: copy ?? null }];
    }),
  );
  for (const file of companionFilesOf(event))
    file.path = (await files?.localCopy(vessel, { kind: "companion", sha256: file.sha256 })) ?? null;
  // `vessel` comes last, so that a field of that name in a message cannot stand in for it.
  return { ...event, ...Object.fromEntries(located), vessel };
}
