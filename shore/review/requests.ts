import { randomUUID } from "node:crypto";
import { z } from "zod";
import { type Command, commandSchema, resultSchema } from "../../agent/protocol/commands.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import type { Database } from "../database.ts";
import { Refusal, reasonOf } from "../errors.ts";
import type { Subscriber } from "../subscriber.ts";
import type { VesselRequest } from "./api.ts";
import type { Courier, ReviewParts } from "./parts.ts";

declare module "../database.ts" {
  interface Tables {
    requests: {
      id: string;
      vessel: string;
      /** JSON, as is the result. */
      command: string;
      state: VesselRequest["state"];
      result: string | null;
      reviewer: string;
      asked_ms: number;
    };
  }
}

const MOST_LISTED = 30;

/** A reviewer may ask for data, but not pause a vessel or change how it works. */
const askedSchema = z.looseObject({ command: z.enum(["clip", "fetch", "resync"]) });

function commandFrom(body: unknown): Command {
  const command = commandSchema.parse({
    ...askedSchema.parse(body),
    id: randomUUID(),
    issued: isoTime(Date.now()),
  });
  if (command.command === "fetch" && Date.parse(command.end) <= Date.parse(command.start))
    throw new Refusal(400, "The end must be later than the start.");
  return command;
}

export function courierBy(subscriber: Subscriber): Courier {
  return (vessel, command) => subscriber.publish(vessel, "commands", command);
}

/** Stored before it is sent, since the answer may reach another replica at once. */
export async function makeRequest(
  { database, courier }: ReviewParts,
  { vessel, reviewer, body }: { vessel: string; reviewer: string; body: unknown },
): Promise<Command> {
  const command = commandFrom(body);
  const { id } = command;
  if (!courier) throw new Refusal(409, "Requests go through the broker. Start the receiver with --mqtt.");
  await database
    .insertInto("requests")
    .values({ id, vessel, reviewer, command: JSON.stringify(command), state: "sent", asked_ms: Date.now() })
    .execute();
  await courier(vessel, command).catch((error: unknown) =>
    database
      .updateTable("requests")
      .set({ state: "unsent", result: JSON.stringify({ id, state: "failed", error: reasonOf(error) }) })
      .where("id", "=", id)
      .where("state", "=", "sent")
      .execute(),
  );
  return command;
}

/** Only the vessel that was asked can answer, and an ending stands. Gives the reason if it is not a result. */
export async function storeResult(
  { database }: { database: Database },
  { vessel, json }: { vessel: string; json: unknown },
): Promise<string | undefined> {
  const result = resultSchema.safeParse(json).data;
  if (!result) return "it is not a result";
  // Other programs send commands too, with ids of their own.
  if (!z.uuid().safeParse(result.id).success) return undefined;
  await database
    .updateTable("requests")
    .set({ state: result.state, result: JSON.stringify(result) })
    .where("id", "=", result.id)
    .where("vessel", "=", vessel)
    .where("state", "not in", ["done", "failed"])
    .execute();
  return undefined;
}

/** Latest first. */
export async function listRequests(database: Database, vessel: string): Promise<VesselRequest[]> {
  const rows = await database
    .selectFrom("requests")
    .select(["command", "state", "result", "reviewer as by", "asked_ms as askedMs"])
    .where("vessel", "=", vessel)
    .orderBy("asked_ms", "desc")
    .limit(MOST_LISTED)
    .execute();
  return rows.map((row) => ({
    ...row,
    command: JSON.parse(row.command),
    result: JSON.parse(row.result ?? "null"),
  }));
}
