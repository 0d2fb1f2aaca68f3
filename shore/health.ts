import { inTime, reasonOf } from "./errors.ts";
import type { Store } from "./store.ts";

const ANSWER_MS = 5000;
/** Anyone may ask, so the store is not tried more often than this. */
const FRESH_MS = 1000;

/** Whether the database and the files can be reached. */
export class Health {
  #latest: Promise<string | undefined> | undefined;

  constructor(private readonly store: Store) {}

  /** What is wrong, if anything. It is for the log, since it may name hosts. */
  problem(): Promise<string | undefined> {
    this.#latest ??= this.#try().finally(() => {
      setTimeout(() => {
        this.#latest = undefined;
      }, FRESH_MS).unref();
    });
    return this.#latest;
  }

  /**
   * The answer to a request that failed. A vessel holds 500 against the item that it sent, and sets that
   * aside in the end. After 503 it only waits.
   */
  async failure(): Promise<{ status: number; text: string }> {
    return (await this.#try()) === undefined
      ? { status: 500, text: "The receiver failed. Its log says why." }
      : { status: 503, text: "The receiver cannot reach its storage." };
  }

  #try(): Promise<string | undefined> {
    const { database, files } = this.store;
    const checks = Promise.all([database.selectFrom("receiver").select("name").execute(), files.check()]);
    return inTime(checks, ANSWER_MS, "it did not answer in time").then(() => undefined, reasonOf);
  }
}
