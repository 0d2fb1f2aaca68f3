import { randomUUID } from "node:crypto";
import type { Database } from "../store/database.ts";

/** A replica that has not renewed for this long is presumed dead. A wrong guess only repeats messages. */
export const LEASE_MS = 10_000;

declare module "../store/database.ts" {
  interface Tables {
    /** `adopted` is 1 where the holder took over a dead replica's session, which a new replica may claim. */
    broker_sessions: { number: number; holder: string; adopted: number; renewed_ms: number };
  }
}

/**
 * Decides which replica holds which MQTT session. A broker keeps queueing messages for the session of a
 * replica that has gone, so another replica takes it over. Replicas therefore need no lasting names.
 */
export class Leases {
  private readonly holder = randomUUID();

  constructor(private readonly database: Database) {}

  /** Returns the numbers of the sessions that this replica should connect to: its own, and any it adopted. */
  async renew(nowMs: number): Promise<number[]> {
    const sessions = this.database.updateTable("broker_sessions");
    await sessions.set({ renewed_ms: nowMs }).where("holder", "=", this.holder).execute();
    await sessions
      .set({ holder: this.holder, adopted: 1, renewed_ms: nowMs })
      .where("renewed_ms", "<", nowMs - LEASE_MS)
      .execute();

    const all = await this.database.selectFrom("broker_sessions").selectAll().orderBy("number").execute();
    const held = all.filter(({ holder }) => holder === this.holder);
    if (held.some(({ adopted }) => !adopted)) return held.map(({ number }) => number);
    await this.claim(all.find(({ adopted }) => adopted)?.number ?? all.length, nowMs);
    return this.renew(nowMs);
  }

  /** Expires this replica's leases, so that other replicas take over at once. */
  async release(): Promise<void> {
    await this.database
      .updateTable("broker_sessions")
      .set({ renewed_ms: 0 })
      .where("holder", "=", this.holder)
      .execute();
  }

  /** Does nothing if another replica was quicker. */
  private async claim(number: number, nowMs: number): Promise<void> {
    const claim = { holder: this.holder, adopted: 0, renewed_ms: nowMs };
    await this.database
      .insertInto("broker_sessions")
      .values({ number, ...claim })
      .onConflict((conflict) =>
        conflict.column("number").doUpdateSet(claim).where("broker_sessions.adopted", "=", 1),
      )
      .execute();
  }
}
