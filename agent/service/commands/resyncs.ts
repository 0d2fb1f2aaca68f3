import { countOutboxEntries } from "../../ledger/service.ts";
import type { Pipeline } from "../../pipeline/pipeline.ts";
import type { FileItem } from "../../uplink/destination.ts";
import type { ResyncOptions, ResyncResult } from "../../uplink/resync.ts";
import type { Uplink } from "../../uplink/uplink.ts";
import type { Disk } from "../disk.ts";
import type { Job } from "../schedule.ts";
import type { Watch } from "../sources/watch.ts";

/** What it costs to ask the receiver about one item, at most. */
const QUESTION_BYTES = 110;
/** The share of the link's daily or monthly budget that a scheduled resync may use. */
const BUDGET_SHARE = 0.1;

/** Resyncs inside the service, one at a time. */
export class Resyncs {
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly parts: { pipeline: Pipeline; uplink: Uplink; watch: Watch; disk: Disk }) {}

  /** Queues what the destinations lack, cutting pruned files again. The uplink then sends it. */
  run(options: Omit<ResyncOptions, "recut">, signal: AbortSignal): Promise<ResyncResult[]> {
    const { uplink, disk } = this.parts;
    const recut = (file: FileItem) => this.recut(file, signal);
    const next = this.last.then(() => disk.sparing(() => uplink.resync({ ...options, recut }, signal)));
    this.last = next.catch(() => {});
    return next;
  }

  scheduled(cron: Job["cron"]): Job {
    return {
      name: "resync",
      cron,
      isPossible: () => this.isAffordable(),
      run: async (signal) => {
        for (const { address, missingItems, problem } of await this.run({}, signal)) {
          if (problem) throw new Error(`${address}: ${problem}`);
          if (missingItems > 0)
            this.parts.pipeline.log.info(`${address} lacks ${missingItems} of its items.`);
        }
      },
    };
  }

  private isAffordable(): boolean {
    const { paused, windowOpen, budget } = this.parts.uplink.terms;
    const allowedBytes =
      BUDGET_SHARE * Math.min(budget.dailyBytes ?? Infinity, budget.monthlyBytes ?? Infinity);
    return (
      !paused && windowOpen && countOutboxEntries(this.parts.pipeline.ledger) * QUESTION_BYTES <= allowedBytes
    );
  }

  private async recut(file: FileItem, signal: AbortSignal): Promise<boolean> {
    const { pipeline, watch, disk } = this.parts;
    const isCut = await watch.whileAttached(
      signal,
      async (stop) => disk.isAboveFloor && pipeline.publisher.recut(file, { ...watch.states, signal: stop }),
    );
    return isCut ?? false;
  }
}
