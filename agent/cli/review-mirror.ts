import { open, stat } from "node:fs/promises";
import { setImmediate as breathe } from "node:timers/promises";
import type { Database, Tables } from "../../shore/database.ts";
import { storeMessages } from "../../shore/messages.ts";
import type { EventFileKey, EventFiles } from "../../shore/review/parts.ts";
import { chainMessagesAfter } from "../ledger/chain.ts";
import { absolutePath, filesOfEvent } from "../ledger/event-files.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { eventsQueuedAfter } from "../ledger/queued-events.ts";
import { eventfulDays } from "../ledger/reports.ts";
import { dailyReport } from "../pipeline/daily-report.ts";
import type { Event } from "../protocol/event.ts";

const BATCH_EVENTS = 1000;

/** They move to the vessel's present name. Links that earlier runs printed stop working. */
async function keepOnlyVerdicts(database: Database, vessel: string): Promise<void> {
  for (const { name } of await database.introspection.getTables())
    if (name !== "verdicts") await database.deleteFrom(name as keyof Tables).execute();
  await database.updateTable("verdicts").set({ vessel }).execute();
}

/** Tells a store what the box would tell shore, so that one page serves both. The ledger is only read. */
export class Mirror {
  #outboxId = 0;
  #chainEntry = 0;

  private constructor(
    private readonly ledger: Ledger,
    private readonly database: Database,
    private readonly vessel: string,
  ) {}

  /** Starts afresh, since the ledger may not be the one that was last mirrored. */
  static async start(ledger: Ledger, database: Database, vessel: string): Promise<Mirror> {
    await keepOnlyVerdicts(database, vessel);
    const mirror = new Mirror(ledger, database, vessel);
    await mirror.catchUp(eventfulDays(ledger));
    return mirror;
  }

  async catchUp(daysToReport: string[] = []): Promise<void> {
    const { ledger, database, vessel } = this;
    const chain = chainMessagesAfter(ledger, this.#chainEntry);
    const days = new Set(daysToReport);
    for await (const events of this.#newEvents()) {
      await storeMessages(
        database,
        vessel,
        events.map((body) => ({ kind: "event", body })),
      );
      for (const { start } of events) days.add(start.slice(0, 10));
    }
    await storeMessages(database, vessel, chain);
    const last = chain.at(-1);
    if (last?.kind === "chain") this.#chainEntry = last.body.first + last.body.entries.length - 1;
    for (const day of days) {
      const body = { ...dailyReport(ledger, day), revision: Date.now() };
      await storeMessages(database, vessel, [{ kind: "report", body }]);
    }
  }

  async *#newEvents(): AsyncGenerator<Event[]> {
    for (;;) {
      const queued = eventsQueuedAfter(this.ledger, this.#outboxId, BATCH_EVENTS);
      const last = queued.at(-1);
      if (!last) return;
      yield queued.map(({ message }) => JSON.parse(message));
      this.#outboxId = last.outboxId;
      await breathe();
    }
  }
}

/** The events' files, read where they lie in the spool. */
export function spoolFiles(ledger: Ledger): EventFiles {
  const pathOf = ({ eventId, kind, sha256 }: EventFileKey): string | undefined => {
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
