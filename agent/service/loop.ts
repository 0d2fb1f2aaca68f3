import type { Logger } from "pino";
import { causeOf, isDamage } from "../platform/errors.ts";
import { Nap } from "../uplink/sending/backoff.ts";

const AFTER_FAILURE_MS = 15_000;

/** An error as the end of a line in the log. */
export function sentenceOf(error: unknown): string {
  return `${causeOf(error).replace(/\.$/, "")}.`;
}

/** One of the service's activities. The box is unattended, so a step that fails is logged and retried. */
export class Loop {
  private readonly nap = new Nap();

  constructor(
    private readonly name: string,
    private readonly log: Logger,
  ) {}

  /** Runs the next step without waiting. */
  wake(): void {
    this.nap.wake();
  }

  /**
   * Repeats `step`, which returns the delay before the next, or Infinity to end. Rejects on a damaged ledger.
   */
  async run(signal: AbortSignal, step: () => Promise<number>): Promise<void> {
    let lastFailure: string | undefined;
    while (!signal.aborted) {
      let waitMs = AFTER_FAILURE_MS;
      try {
        waitMs = await step();
        lastFailure = undefined;
      } catch (error) {
        if (signal.aborted) return;
        if (isDamage(error)) throw error;
        if (sentenceOf(error) !== lastFailure) this.log.error(`${this.name}: ${sentenceOf(error)}`);
        lastFailure = sentenceOf(error);
      }
      if (waitMs === Infinity) return;
      await this.nap.take(waitMs, signal);
    }
  }
}

/** Runs work until it ends by itself, and starts it again whenever it fails. */
export async function keepUp(name: string, log: Logger, signal: AbortSignal, work: () => Promise<void>) {
  await new Loop(name, log).run(signal, () => work().then(() => Infinity));
}

/** Runs activities side by side until all have ended. One that fails stops the others. */
export async function runTogether(
  signal: AbortSignal,
  start: (signal: AbortSignal) => Promise<void>[],
): Promise<void> {
  const failed = new AbortController();
  const shared = AbortSignal.any([signal, failed.signal]);
  await Promise.all(start(shared).map((activity) => activity.catch((error) => failed.abort(error))));
  failed.signal.throwIfAborted();
}
