import { Session } from "node:inspector/promises";
import type { Ledger } from "../ledger/ledger.ts";
import { dropCache } from "../ledger/service.ts";

const WORTH_BYTES = 10_000_000;

/**
 * Returns memory to the system after a burst of work. V8 would keep it for as long as the service is idle,
 * which may be weeks.
 */
export class MemoryTrimmer {
  private trimmedBytes = 0;

  constructor(private readonly ledger: Ledger) {}

  async trim(): Promise<void> {
    this.trimmedBytes = Math.min(this.trimmedBytes, process.memoryUsage.rss());
    if (process.memoryUsage.rss() < this.trimmedBytes + WORTH_BYTES) return;
    dropCache(this.ledger);
    // Unlike `gc()`, this also shrinks the heap. The session is within the process, and opens no port.
    const session = new Session();
    session.connect();
    await session.post("HeapProfiler.collectGarbage");
    session.disconnect();
    this.trimmedBytes = process.memoryUsage.rss();
  }
}
