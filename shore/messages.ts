import type { Event } from "../agent/protocol/event.ts";
import { idOf, type Message, type MessageKind, messageSchema } from "../agent/protocol/messages.ts";
import type { Database } from "./database.ts";
import { holdsBatch, takeEvidence } from "./evidence/intake.ts";

const TABLES = { event: "events", report: "reports" } as const;

/** The message, or what is wrong with it. */
export function readMessage(value: unknown): Message | string {
  const { data, error } = messageSchema.safeParse(value);
  const issue = error?.issues[0];
  return data ?? `${issue?.path.join(".") || "the message"}: ${issue?.message}`;
}

export function columnsOf(event: Event) {
  const { kind, camera, label, score, analysis, replacedBy, withdrawn, start, end, position } = event;
  return {
    ...{ kind, camera, label, score, analysis, replaced_by: replacedBy, withdrawn: Number(withdrawn) },
    ...{ start_ms: Date.parse(start), end_ms: Date.parse(end) },
    ...{ lat: position?.lat ?? null, lon: position?.lon ?? null },
  };
}

/** Resolves once the messages are on disk. A repeat, or a revision that has been overtaken, changes nothing. */
export async function storeMessages(
  database: Database,
  vessel: string,
  messages: readonly Message[],
): Promise<void> {
  await database.transaction().execute(async (transaction) => {
    for (const message of messages) {
      if (message.kind === "chain") continue;
      const table = TABLES[message.kind];
      const { revision } = message.body;
      const row = {
        revision,
        body: JSON.stringify(message.body),
        received_ms: Date.now(),
        ...(message.kind === "event" && columnsOf(message.body)),
      };
      await transaction
        .insertInto(table)
        .values({ vessel, id: idOf(message), ...row })
        .onConflict((conflict) =>
          conflict.columns(["vessel", "id"]).doUpdateSet(row).where(`${table}.revision`, "<", revision),
        )
        .execute();
    }
  });
  await takeEvidence(database, vessel, messages);
}

/** Whether this revision of a message, or a later one, has arrived. */
export async function holdsMessage(
  database: Database,
  vessel: string,
  { kind, id, revision }: { kind: MessageKind; id: string; revision: number },
): Promise<boolean> {
  if (kind === "chain") return holdsBatch(database, vessel, id);
  const row = await database
    .selectFrom(TABLES[kind])
    .select("revision")
    .where("vessel", "=", vessel)
    .where("id", "=", id)
    .executeTakeFirst();
  return row !== undefined && row.revision >= revision;
}
