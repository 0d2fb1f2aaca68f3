import { type SqlBool, sql } from "kysely";
import { z } from "zod";
import { eventSchema, vesselSchema } from "../../../agent/protocol/event.ts";
import { VERDICT_CHOICES } from "../../../agent/protocol/verdict.ts";
import { Refusal } from "../../errors.ts";
import type { Database } from "../../store/database.ts";
import type { EventPage, ReviewedEvent } from "../api.ts";
import { eventsWithVerdicts, SHOWN_LABEL, standingEvents, VERDICT_COLUMNS, verdictFrom } from "./verdicts.ts";

const PAGE_EVENTS = 60;

export const instantSchema = z.union([z.iso.datetime({ offset: true }), z.iso.date()]).transform(Date.parse);

export const vesselParams = z.object({ vessel: vesselSchema });
export const eventParams = vesselParams.extend({ id: eventSchema.shape.id });

/** The page's filter, as a query string. An event is in a period if it starts in it. */
const filterSchema = z
  .object({
    label: z.string(),
    kind: z.string(),
    camera: z.string(),
    verdict: z.enum(VERDICT_CHOICES),
    minScore: z.coerce.number(),
    since: instantSchema,
    until: instantSchema,
    after: z.string().regex(/^-?\d{1,15}\.[\w-]+$/),
  })
  .partial();

export type Selection = z.infer<typeof filterSchema> & { vessel: string };

export function selectionOf({ params, query }: { params: unknown; query: unknown }): Selection {
  return { ...filterSchema.parse(query), ...vesselParams.parse(params) };
}

export function matching(database: Database, selection: Selection) {
  const { vessel, label, kind, camera, verdict, minScore, since, until } = selection;
  let query = standingEvents(database, vessel);
  if (label !== undefined) query = query.where(SHOWN_LABEL, "=", label);
  if (kind !== undefined) query = query.where("kind", "=", kind);
  if (camera !== undefined) query = query.where("camera", "=", camera);
  if (minScore !== undefined) query = query.where("score", ">=", minScore);
  if (since !== undefined) query = query.where("start_ms", ">=", since);
  if (until !== undefined) query = query.where("start_ms", "<", until);
  if (verdict === "none") return query.where("state", "is", null).where("score", "is not", null);
  if (verdict === "any") return query.where("state", "is not", null);
  return verdict ? query.where("state", "=", verdict) : query;
}

function cursorOf({ start, id }: ReviewedEvent): string {
  return `${Date.parse(start)}.${id}`;
}

function beyond(cursor: string, side: "<" | ">") {
  const [startMs, id] = cursor.split(".");
  return sql<SqlBool>`(start_ms, id) ${sql.raw(side)} (${Number(startMs)}, ${id})`;
}

// `verdict` comes last, so that a field of that name in a message cannot stand in for it.
export function reviewed({
  body,
  ...columns
}: { body: string } & Parameters<typeof verdictFrom>[0]): ReviewedEvent {
  return { ...JSON.parse(body), verdict: verdictFrom(columns) };
}

/** The next events in start order. It seeks by key, so a late page costs no more than the first. */
export async function pageOf(database: Database, selection: Selection): Promise<Omit<EventPage, "total">> {
  const { after } = selection;
  const query = matching(database, selection).orderBy("start_ms").orderBy("id");
  const rows = await (after ? query.where(beyond(after, ">")) : query)
    .select(["body", ...VERDICT_COLUMNS])
    .limit(PAGE_EVENTS + 1)
    .execute();
  const events = rows.slice(0, PAGE_EVENTS).map(reviewed);
  const last = events.at(-1);
  return { events, next: last && rows.length > PAGE_EVENTS ? cursorOf(last) : null };
}

export async function countOf(database: Database, selection: Selection): Promise<number> {
  const query = matching(database, selection).select(({ fn }) => fn.countAll<number>().as("count"));
  return (await query.executeTakeFirstOrThrow()).count;
}

/** The id of the matching event before or after `event`, which need not match any longer itself. */
export async function neighbourOf(
  database: Database,
  selection: Selection,
  event: ReviewedEvent,
  side: "<" | ">",
): Promise<string | null> {
  const order = side === "<" ? "desc" : "asc";
  const row = await matching(database, selection)
    .select("id")
    .where(beyond(cursorOf(event), side))
    .orderBy("start_ms", order)
    .orderBy("id", order)
    .limit(1)
    .executeTakeFirst();
  return row?.id ?? null;
}

export async function requireEvent(
  database: Database,
  { vessel, id }: z.infer<typeof eventParams>,
): Promise<ReviewedEvent> {
  const row = await eventsWithVerdicts(database)
    .select(["body", ...VERDICT_COLUMNS])
    .where("events.vessel", "=", vessel)
    .where("id", "=", id)
    .where("withdrawn", "=", 0)
    .executeTakeFirst();
  if (row) return reviewed(row);
  throw new Refusal(404, `This event of ${vessel} has not arrived yet, or the vessel has withdrawn it.`);
}
