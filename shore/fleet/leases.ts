import { randomUUID } from "node:crypto";
import type { Database } from "../store/database.ts";

/** A replica that has not renewed for this long is taken for dead. A mistake only causes repeats. */
export const LEASE_MS = 10_000;

declare module "../store/database.ts" {
  interface Tables {
    /** `adopted` is 1 where the holder only stands in, until a new replica wants a session. */
    broker_sessions: { number: number; holder: string; adopted: number; renewed_ms: number };
  }
}

/**
 * Which replica attends to which of the broker's sessions. A broker goes on dealing messages to the
 * session of a replica that has gone, so the others take it over, and replicas need no lasting names.
 */
export class Leases {
  private readonly holder = randomUUID();

  constructor(private readonly database: Database) {}

  /** The numbers of the sessions that this replica is to be connected to: its own, and any left behind. */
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

  /** Lets the others take over at once. */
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
