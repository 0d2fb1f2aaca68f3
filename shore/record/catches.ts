// Reads the stored catch record.
import { type SqlBool, sql } from "kysely";
import { z } from "zod";
import { FATES, type ListedEvent } from "../../agent/protocol/event.ts";
import { type CatchLine, type CatchTotal, totalCatches } from "../../agent/protocol/record.ts";
import type { Box } from "../../agent/protocol/tracks.ts";
import type { Database } from "../store/database.ts";
import type { Files } from "../store/files.ts";

const PAGE_LINES = 1000;
/** A drawn box is used for a picture if it was drawn on a frame within this time of it. */
const SAME_FRAME_MS = 300;
const SPECIES_KEY = sql`coalesce(fao_code, species, 'unidentified')`;

export const catchFilterSchema = z
  .object({
    review: z.enum(["unreviewed", "reviewed", "rejected", "unmatched"]),
    /** An FAO code, a name that has none, or "unidentified". */
    species: z.string(),
    fate: z.enum(FATES),
    order: z.enum(["doubt", "time"]),
  })
  .partial();

/** A catch is in a period if its time is. */
export type CatchSelection = z.infer<typeof catchFilterSchema> & {
  vessel?: string;
  since?: number;
  until?: number;
};

/** The size of a catch's picture, and the animal's box in it. With no size, the picture is a whole frame. */
export interface Picture {
  id: string;
  width: number | null;
  height: number | null;
  box: Box | null;
}

/** Includes rejected catches, unless `review` says otherwise. */
function matching(database: Database, { vessel, since, until, review, species, fate }: CatchSelection) {
  let query = database.selectFrom("catches");
  if (vessel !== undefined) query = query.where("vessel", "=", vessel);
  if (since !== undefined) query = query.where("time_ms", ">=", since);
  if (until !== undefined) query = query.where("time_ms", "<", until);
  if (fate !== undefined) query = query.where("fate", "=", fate);
  if (species !== undefined) query = query.where(SPECIES_KEY, "=", species);
  if (review === "unmatched") return query.where("unmatched", "=", 1);
  if (review === "reviewed") return query.where("review", "not in", ["unreviewed", "rejected"]);
  return review ? query.where("review", "=", review) : query;
}

/** The catches in time order, rejected ones included. With `files`, stills and clips get local paths. */
export async function* listCatches(
  database: Database,
  selection: CatchSelection,
  files?: Files,
): AsyncGenerator<CatchLine<ListedEvent>> {
  const query = matching(database, selection)
    .select(["vessel", "id", "time_ms", "body"])
    .orderBy("time_ms")
    .orderBy("id")
    .orderBy("vessel")
    .limit(PAGE_LINES);
  for (let rows = await query.execute(); ; ) {
    for (const { vessel, body } of rows) {
      const line: CatchLine<ListedEvent> = JSON.parse(body);
      for (const holder of [line, ...line.views]) {
        for (const kind of ["still", "clip"] as const) {
          const file = holder[kind];
          if (file) file.path = (await files?.localCopy(vessel, { kind, sha256: file.sha256 })) ?? null;
        }
      }
      yield { ...line, vessel };
    }
    const last = rows[PAGE_LINES - 1];
    if (!last) return;
    rows = await query
      .where(sql<SqlBool>`(time_ms, id, vessel) > (${last.time_ms}, ${last.id}, ${last.vessel})`)
      .execute();
  }
}

export async function catchTotals(database: Database, selection: CatchSelection): Promise<CatchTotal[]> {
  const rows = await matching(database, selection)
    .select(({ fn }) => ["species", "fao_code as faoCode", "fate", fn.sum<number>("count").as("count")])
    .where("review", "!=", "rejected")
    .groupBy(["species", "fao_code", "fate"])
    .execute();
  return totalCatches(rows);
}

export async function countCatches(database: Database, selection: CatchSelection): Promise<number> {
  const query = matching(database, selection).select(({ fn }) => fn.countAll<number>().as("count"));
  return (await query.executeTakeFirstOrThrow()).count;
}

export async function linesWithIds(
  database: Database,
  vessel: string,
  ids: readonly string[],
): Promise<CatchLine[]> {
  if (ids.length === 0) return [];
  const rows = await matching(database, { vessel }).select(["id", "body"]).where("id", "in", ids).execute();
  const bodies = new Map(rows.map(({ id, body }) => [id, body]));
  return ids.flatMap((id) => JSON.parse(bodies.get(id) ?? "[]"));
}

/**
 * The ids of the matching catches after or before the catch `id`, nearest first. That catch need not match
 * any longer itself, as when it has just been judged.
 */
export async function idsBeyond(
  database: Database,
  selection: CatchSelection & { vessel: string },
  { id, side, limit }: { id: string | undefined; side: "<" | ">"; limit: number },
): Promise<string[]> {
  const isByDoubt = selection.order !== "time";
  const direction = side === "<" ? "desc" : "asc";
  let query = matching(database, selection).select("id");
  if (isByDoubt) query = query.orderBy(sql`-doubt`, direction);
  const lines = matching(database, { vessel: selection.vessel }).select(["doubt", "time_ms"]);
  const from = id === undefined ? undefined : await lines.where("id", "=", id).executeTakeFirst();
  if (from) {
    const [ours, theirs] = isByDoubt ? [sql`-doubt,`, sql`${-from.doubt},`] : [sql``, sql``];
    query = query.where(
      sql<SqlBool>`(${ours} time_ms, id) ${sql.raw(side)} (${theirs} ${from.time_ms}, ${id})`,
    );
  }
  return (await query.orderBy("time_ms", direction).orderBy("id", direction).limit(limit).execute()).map(
    (row) => row.id,
  );
}

/**
 * The reviewed catches, grouped by species, with all rejected ones as a further group. Each row has its
 * group's size. The latest of every group come first, then the next latest, and so on.
 */
export function examplesInTurn(database: Database, vessel: string) {
  const kind = sql`partition by case when review <> 'rejected' then ${SPECIES_KEY} end`;
  const placed = matching(database, { vessel })
    .where("review", "!=", "unreviewed")
    .select([
      "id",
      sql<number>`row_number() over (${kind} order by time_ms desc, id)`.as("place"),
      sql<number>`count(*) over (${kind})`.as("count"),
    ]);
  return database.selectFrom(placed.as("placed")).selectAll().orderBy("place").orderBy("id");
}

/** Of the boxes that a reviewer drew, the nearest in time to the catch's picture. */
export function nearestDrawn({ time, still, drawn }: CatchLine) {
  const pictureMs = Date.parse(still?.time ?? time);
  return drawn?.points
    .map((point) => ({ ...point, apartMs: Math.abs(Date.parse(point.time) - pictureMs) }))
    .sort((a, b) => a.apartMs - b.apartMs)[0];
}

/** A catch's picture is its still, or else the frame at its time. A reviewer's box replaces the model's. */
export function pictureOf(line: CatchLine): Picture {
  const { id, camera, still, drawn } = line;
  const nearest = drawn?.camera === camera ? nearestDrawn(line) : undefined;
  const box = (nearest && nearest.apartMs <= SAME_FRAME_MS ? nearest.box : still?.boxes[0]) ?? null;
  const size = still ?? drawn;
  return { id, width: size?.width ?? null, height: size?.height ?? null, box };
}
