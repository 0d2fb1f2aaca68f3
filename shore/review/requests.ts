// The commands that reviewers send to vessels, with their results and retries.
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { z } from "zod";
import { type Command, commandSchema, resultSchema } from "../../agent/protocol/commands.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { Refusal, reasonOf } from "../errors.ts";
import type { Database } from "../store/database.ts";
import type { VesselRequest } from "./api.ts";
import type { Courier, ReviewParts } from "./parts.ts";

declare module "../store/database.ts" {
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
/** The age at which a box refuses a command, by default. */
const EXPIRY_MS = 24 * 3_600_000;
/**
 * The time that a vessel gets, after connecting, to answer the commands that the broker queued for it. It
 * stays connected for longer than this.
 */
const ANSWER_MS = 2000;

/** A reviewer may ask for data, but not pause a vessel or change how it works. */
const askedSchema = z.looseObject({ command: z.enum(["clip", "companions", "fetch", "resync"]) });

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

/** Stores a request before sending it, since the answer may reach another replica at once. */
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

/**
 * Stores a result from the vessel that was asked, unless the request is already done or failed. Returns the
 * reason if the message is not a result.
 */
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
  return rows.map((row) => {
    const command: Command = JSON.parse(row.command);
    // Expiry is not stored, so that an answer that comes late still counts.
    if (row.state === "sent" && Date.now() - row.askedMs > EXPIRY_MS) {
      const error = "it has expired, with no answer from the vessel in a day";
      return { ...row, command, state: "failed", result: { id: command.id, state: "failed", error } };
    }
    return { ...row, command, result: JSON.parse(row.result ?? "null") };
  });
}

/**
 * Retries open requests, since a broker can lose a request or its answer. A box runs each id once, and
 * answers a repeat with its result. Retries cost airtime, so they back off, and go only to a vessel that is
 * online.
 */
export class Reminders {
  private readonly closing = new AbortController();
  /** The retry that is scheduled for each vessel. */
  private readonly pending = new Map<string, Promise<void>>();
  /** When each request was last retried, by vessel and then by request id. */
  private readonly repeatedMs = new Map<string, Map<string, number>>();

  constructor(
    private readonly database: Database,
    private readonly courier: Courier,
    private readonly log: Logger,
  ) {}

  noteOnline(vessel: string): void {
    if (this.pending.has(vessel)) return;
    const { signal } = this.closing;
    const reminding = sleep(ANSWER_MS, undefined, { signal })
      .then(() => this.remind(vessel))
      .catch((error: unknown) => {
        if (!signal.aborted) this.log.warn(`Requests to ${vessel} were not sent again: ${reasonOf(error)}.`);
      });
    this.pending.set(
      vessel,
      reminding.finally(() => this.pending.delete(vessel)),
    );
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.all(this.pending.values());
  }

  private async remind(vessel: string): Promise<void> {
    const nowMs = Date.now();
    const open = await this.database
      .selectFrom("requests")
      .select(["id", "command", "asked_ms"])
      .where("vessel", "=", vessel)
      .where("asked_ms", "<=", nowMs - ANSWER_MS / 2)
      .where(({ eb }) =>
        eb("state", "=", "running").or(eb("state", "=", "sent").and("asked_ms", ">", nowMs - EXPIRY_MS)),
      )
      .orderBy("asked_ms")
      .execute();
    const [before, after] = [this.repeatedMs.get(vessel), new Map<string, number>()];
    for (const { id, command, asked_ms: askedMs } of open) {
      const lastMs = before?.get(id) ?? askedMs;
      const isDue = nowMs - lastMs >= lastMs - askedMs;
      if (isDue) await this.courier(vessel, JSON.parse(command));
      after.set(id, isDue ? nowMs : lastMs);
    }
    this.repeatedMs.set(vessel, after);
  }
}
