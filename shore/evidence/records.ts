import { addAbortSignal } from "node:stream";
import type { Problem } from "../../agent/protocol/audit.ts";
import { type ChainBatch, chainBatchSchema } from "../../agent/protocol/chain.ts";
import { parseJson } from "../../agent/protocol/commands.ts";
import { type Event, eventSchema } from "../../agent/protocol/event.ts";
import type { FileKey } from "../../agent/protocol/routes.ts";
import { reasonOf } from "../errors.ts";
import { columnsOf } from "../receiving/messages.ts";
import type { Database } from "../store/database.ts";
import { hashOf, nameOf } from "../store/files.ts";
import type { Store } from "../store/store.ts";
import { hasReceipt } from "./receipts.ts";

const PAGE_ROWS = 1000;

/** One vessel's batches, events and files as they are stored, with nothing taken on trust. */
export class Records {
  /** The rows read so far that could not be parsed, or whose columns disagree with their message. */
  readonly problems: Problem[] = [];

  constructor(
    private readonly store: Store,
    private readonly vessel: string,
  ) {}

  async batches(): Promise<ChainBatch[]> {
    const rows = await this.store.database
      .selectFrom("chain_batches")
      .select(["id", "body"])
      .where("vessel", "=", this.vessel)
      .orderBy("received_ms")
      .execute();
    return rows.flatMap(
      ({ id, body }) => chainBatchSchema.safeParse(parseJson(body)).data ?? this.altered(`batch ${id}`),
    );
  }

  async *events(afterId = ""): AsyncGenerator<Event> {
    const rows = await this.store.database
      .selectFrom("events")
      .selectAll()
      .where("vessel", "=", this.vessel)
      .where("id", ">", afterId)
      .orderBy("id")
      .limit(PAGE_ROWS)
      .execute();
    for (const row of rows) {
      const body = parseJson(row.body);
      const event = eventSchema.safeParse(body).success ? (body as Event) : undefined;
      const columns =
        event && Object.entries({ id: event.id, revision: event.revision, ...columnsOf(event) });
      if (!columns?.every(([name, value]) => Reflect.get(row, name) === value))
        this.altered(`event ${row.id}`);
      if (event) yield event;
    }
    if (rows.length === PAGE_ROWS) yield* this.events(rows.at(-1)?.id);
  }

  /** Hashes a stored file. Undefined if the file has not arrived. */
  async readFile(key: FileKey, signal: AbortSignal) {
    const { database, files } = this.store;
    const wasTaken = await hasReceipt(database, this.vessel, key);
    const found = await files.find(this.vessel, key);
    const path = found?.path ?? nameOf(this.vessel, key);
    if (!found)
      return wasTaken ? { path, isMissing: true, cause: "it arrived, and is no longer there" } : undefined;
    try {
      return { path, sha256: await hashOf(addAbortSignal(signal, await files.read(this.vessel, key))) };
    } catch (error) {
      signal.throwIfAborted();
      return { path, isMissing: false, cause: reasonOf(error) };
    }
  }

  private altered(subject: string): [] {
    this.problems.push({
      kind: "altered",
      subject,
      detail: "its row in the database is not as it was stored",
    });
    return [];
  }
}

/** The vessels from which a batch or an event has come. */
export async function vesselsHeard(database: Database): Promise<string[]> {
  const rows = await database
    .selectFrom("chain_batches")
    .select("vessel")
    .union(database.selectFrom("events").select("vessel"))
    .orderBy("vessel")
    .execute();
  return rows.map(({ vessel }) => vessel);
}

export async function acceptedKeys(database: Database, vessel: string): Promise<string[]> {
  const query = database.selectFrom("chains").select("key");
  return (await query.where((where) => where.and({ vessel, accepted: 1 })).execute()).map(({ key }) => key);
}
