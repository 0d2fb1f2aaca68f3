// Copies into the `review` command's store what the box would send to shore, so that one page serves both.
// The ledger is only read.
import { open, stat } from "node:fs/promises";
import { setImmediate as breathe } from "node:timers/promises";
import { sql } from "kysely";
import { storeMessages } from "../../shore/receiving/messages.ts";
import { rework } from "../../shore/record/rework.ts";
import { withRecordLocked, writeEntries } from "../../shore/record/upkeep.ts";
import type { EventFileKey, EventFiles } from "../../shore/review/parts.ts";
import type { Database, Tables } from "../../shore/store/database.ts";
import { batchOf, chainMessagesAfter } from "../ledger/chain/chain.ts";
import { absolutePath, filesOfEvent, pathOfCompanion } from "../ledger/events/files.ts";
import { eventfulDays } from "../ledger/events/reports.ts";
import { queuedReviewEntries } from "../ledger/events/review-log.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { eventsQueuedAfter } from "../ledger/outbox/outbox.ts";
import { dailyReport } from "../pipeline/reports/daily-report.ts";

const UNNAMED_VESSEL = "this-box";
const BATCH_EVENTS = 1000;
const KEPT_TABLES = ["review_log", "undoings", "marks", "receiver"];

/** How far the copy has got. The signature of its last chain entry tells this ledger from any other. */
interface Bookmark {
  vessel: string;
  outboxId: number;
  chainEntry: number;
  signature: string | undefined;
}

export class Mirror {
  private constructor(
    private readonly ledger: Ledger,
    private readonly database: Database,
    private readonly bookmark: Bookmark,
  ) {}

  /** Resumes where the last run ended, if that was on this ledger. `onProgress` gets the events copied. */
  static async start(
    ledger: Ledger,
    database: Database,
    name: string | undefined,
    onProgress?: (events: number) => void,
  ): Promise<Mirror> {
    const row = await database
      .selectFrom("receiver")
      .select("value")
      .where("name", "=", "mirror")
      .executeTakeFirst();
    const last: Bookmark | undefined = row && JSON.parse(row.value);
    const vessel = name ?? last?.vessel ?? UNNAMED_VESSEL;
    const isOurs = last?.signature !== undefined && signatureOf(ledger, last.chainEntry) === last.signature;
    const bookmark = isOurs
      ? { ...last, vessel }
      : { vessel, outboxId: 0, chainEntry: 0, signature: undefined };
    const mirror = new Mirror(ledger, database, bookmark);
    if (!isOurs || last.vessel !== vessel) await mirror.takeOver({ isOurs });
    await mirror.catchUp(onProgress);
    return mirror;
  }

  get vessel(): string {
    return this.bookmark.vessel;
  }

  async catchUp(onProgress?: (events: number) => void): Promise<void> {
    const { ledger, database, bookmark, vessel } = this;
    const chain = chainMessagesAfter(ledger, bookmark.chainEntry);
    const days = new Set<string>();
    for (let count = 0; ; await breathe()) {
      const queued = eventsQueuedAfter(ledger, bookmark.outboxId, BATCH_EVENTS);
      const last = queued.at(-1);
      if (!last) break;
      const messages = queued.map(({ message }) => ({ kind: "event" as const, body: JSON.parse(message) }));
      await storeMessages(database, vessel, messages);
      for (const { body } of messages) days.add(body.start.slice(0, 10));
      bookmark.outboxId = last.outboxId;
      count += queued.length;
      onProgress?.(count);
    }
    await storeMessages(database, vessel, chain);
    const last = chain.at(-1);
    if (last?.kind === "chain") {
      bookmark.chainEntry = last.body.first + last.body.entries.length - 1;
      bookmark.signature = last.body.signature;
    }
    await this.report(days);
    if (days.size + chain.length > 0) await this.save(database);
  }

  /** Stores the daily reports of `days`. The default is all, since a late position log may change any. */
  async report(days: Iterable<string> = eventfulDays(this.ledger), signal?: AbortSignal): Promise<void> {
    for (const day of days) {
      if (signal?.aborted) return;
      const body = { ...dailyReport(this.ledger, day), revision: Date.now() };
      await storeMessages(this.database, this.vessel, [{ kind: "report", body }]);
      await breathe();
    }
  }

  /** Gives every row the vessel's present name. Of another ledger's mirror, only the review log is kept. */
  private async takeOver({ isOurs }: { isOurs: boolean }): Promise<void> {
    const { vessel } = this;
    await this.database.transaction().execute(async (database) => {
      await database.deleteFrom("record_locks").execute();
      for (const { name, columns } of await database.introspection.getTables()) {
        if (!isOurs && !KEPT_TABLES.includes(name)) await database.deleteFrom(name as keyof Tables).execute();
        else if (columns.some((column) => column.name === "vessel"))
          await sql`update ${sql.table(name)} set vessel = ${vessel}`.execute(database);
      }
      await this.save(database);
      if (isOurs) return;
      const marks = await database
        .updateTable("marks")
        .set({ event_id: null })
        .returning("time_ms")
        .execute();
      await withRecordLocked(database, vessel, () =>
        rework(
          database,
          vessel,
          marks.map(({ time_ms }) => time_ms),
        ),
      );
      await writeEntries(database, vessel, queuedReviewEntries(this.ledger));
    });
  }

  private async save(database: Database): Promise<void> {
    const value = JSON.stringify(this.bookmark);
    const insert = database.insertInto("receiver").values({ name: "mirror", value });
    await insert.onConflict((conflict) => conflict.column("name").doUpdateSet({ value })).execute();
  }
}

function signatureOf(ledger: Ledger, entry: number): string | undefined {
  return batchOf(ledger, { first: entry, last: entry })?.signature;
}

/** The events' files, read where they lie in the spool. */
export function spoolFiles(ledger: Ledger): EventFiles {
  const pathOf = ({ eventId, kind, sha256 }: EventFileKey): string | undefined => {
    if (kind === "companion") return pathOfCompanion(ledger, sha256) ?? undefined;
    const file = filesOfEvent(ledger, eventId).find((one) => one.kind === kind && one.sha256 === sha256);
    return absolutePath(ledger, file) ?? undefined;
  };
  return {
    async find(_vessel, key) {
      const found = await stat(pathOf(key) ?? "").catch(() => undefined);
      return found && { bytes: found.size };
    },
    read: async (_vessel, key, range) => (await open(pathOf(key) ?? "")).createReadStream(range),
    localCopy: async (_vessel, key) => pathOf(key),
  };
}
