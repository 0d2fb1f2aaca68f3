// Validates and stores vessels' messages, whether they came by MQTT or HTTPS.
import { sql } from "kysely";
import type { Event } from "../../agent/protocol/event.ts";
import { idOf, type Message, type MessageKind, messageSchema } from "../../agent/protocol/messages.ts";
import { holdsBatch, noteUnsigned, takeEvidence } from "../evidence/intake.ts";
import { holdsEntry } from "../record/log.ts";
import { recordColumnsOf, withEventsArriving, writeEntries } from "../record/upkeep.ts";
import type { Database } from "../store/database.ts";

const TABLES = { event: "events", report: "reports" } as const;
type Table = (typeof TABLES)[keyof typeof TABLES];
type Revised = Extract<Message, { kind: keyof typeof TABLES }>;
type Row = ReturnType<typeof rowOf>;

export const MAX_BODY_BYTES = 4 << 20;
/** PostgreSQL cannot index a row of more than 2,700 bytes. */
const MAX_NAME_BYTES = 512;
const NAMES = ["kind", "camera", "label", "analysis"] as const;

/** The message, or what is wrong with it. */
export function readMessage(value: unknown): Message | string {
  if (isTooDeep(value)) return "the message: nested too deeply";
  const { data, error } = messageSchema.safeParse(value);
  const issue = error?.issues[0];
  if (!data) return `${issue?.path.join(".") || "the message"}: ${issue?.message}`;
  if (data.kind !== "event") return data;
  const long = NAMES.find((name) => Buffer.byteLength(data.body[name] ?? "") > MAX_NAME_BYTES);
  if (long) return `body.${long}: longer than ${MAX_NAME_BYTES} bytes`;
  // The schema drops unknown inner fields, without which a newer box's event would fail its signature.
  return { kind: "event", body: { ...data.body, ...(value as { body: object }).body } };
}

/** Resolves once the messages are on disk. A repeat, or an older revision, changes nothing. */
export async function storeMessages(
  database: Database,
  vessel: string,
  messages: readonly Message[],
): Promise<void> {
  const rowsOf = (kind: keyof typeof TABLES): Row[] =>
    messages
      .filter((message): message is Revised => message.kind === kind)
      .map((message) => rowOf(vessel, message));
  const events = rowsOf("event");
  if (events.length > 0) {
    await withEventsArriving(database, vessel, events, async (transaction) => {
      await upsert(transaction, "events", events);
      await noteUnsigned(transaction, vessel, events);
    });
  }
  await upsert(database, "reports", rowsOf("report"));
  const entries = messages.flatMap(({ kind, body }) => (kind === "review" ? [body] : []));
  if (entries.length > 0) await writeEntries(database, vessel, entries, { fromBox: true });
  await takeEvidence(database, vessel, messages);
}

/** Whether this revision of a message, or a later one, has arrived. */
export async function holdsMessage(
  database: Database,
  vessel: string,
  { kind, id, revision }: { kind: MessageKind; id: string; revision: number },
): Promise<boolean> {
  if (kind === "chain") return holdsBatch(database, vessel, id);
  if (kind === "review") return holdsEntry(database, vessel, id);
  const row = await database
    .selectFrom(TABLES[kind])
    .select("revision")
    .where("vessel", "=", vessel)
    .where("id", "=", id)
    .executeTakeFirst();
  return row !== undefined && row.revision >= revision;
}

/** JSON.parse accepts nesting deep enough to overflow the stack in JSON.stringify. */
export function isTooDeep(json: unknown, levelsLeft = 32): boolean {
  if (typeof json !== "object" || json === null) return false;
  return levelsLeft === 0 || Object.values(json).some((inner) => isTooDeep(inner, levelsLeft - 1));
}

export function columnsOf(event: Event) {
  const { kind, camera, label, score, analysis, replacedBy, withdrawn, start, end, position } = event;
  return {
    ...{ kind, camera, label, score, analysis, replaced_by: replacedBy, withdrawn: Number(withdrawn) },
    ...{ start_ms: Date.parse(start), end_ms: Date.parse(end) },
    ...{ lat: position?.lat ?? null, lon: position?.lon ?? null },
  };
}

function rowOf(vessel: string, message: Revised) {
  return {
    vessel,
    id: idOf(message),
    revision: message.body.revision,
    body: JSON.stringify(message.body),
    received_ms: Date.now(),
    ...(message.kind === "event" && { ...columnsOf(message.body), ...recordColumnsOf(message.body) }),
  };
}

/**
 * Keeps each id's latest revision, in id order. One statement may not change a row twice, and two that change
 * rows in different orders would deadlock.
 */
function latestById(rows: readonly Row[]): Row[] {
  const ordered = rows.toSorted(
    (a, b) => Number(a.id > b.id) - Number(a.id < b.id) || b.revision - a.revision,
  );
  return ordered.filter(({ id }, index) => id !== ordered[index - 1]?.id);
}

async function upsert(database: Database, table: Table, rows: readonly Row[]): Promise<void> {
  if (!rows[0]) return;
  const arriving = Object.keys(rows[0]).map((column) => [column, sql.ref(`excluded.${column}`)]);
  await database
    .insertInto(table)
    .values(latestById(rows))
    .onConflict((conflict) =>
      conflict
        .columns(["vessel", "id"])
        .doUpdateSet(Object.fromEntries(arriving))
        .whereRef(`${table}.revision`, "<", "excluded.revision"),
    )
    .execute();
}
