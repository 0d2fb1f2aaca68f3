import { setTimeout as sleep } from "node:timers/promises";
import { blameOf, DeliveryError } from "./destination.ts";

const FIRST_WAIT_MS = 250;
const LONGEST_WAIT_MS = 5 * 60_000;
const LONGEST_RETRY_AFTER_MS = 6 * 3_600_000;

/** How long to wait after some failures in a row. `jitter`, from 0 to 1, keeps a fleet out of step. */
export function backoffMs(
  failures: number,
  error: unknown,
  jitter: number,
  firstWaitMs = FIRST_WAIT_MS,
): number {
  const doubled = blameOf(error) === "settings" ? Infinity : firstWaitMs * 2 ** (failures - 1);
  const askedMs = error instanceof DeliveryError ? (error.retryAfterMs ?? 0) : 0;
  return Math.min(askedMs, LONGEST_RETRY_AFTER_MS) + (Math.min(doubled, LONGEST_WAIT_MS) * (1 + jitter)) / 2;
}

/** A sleep that can be cut short. Like every wait in the uplink, it does not follow the wall clock. */
export class Nap {
  #alarm = new AbortController();

  /** Ends the current sleep, or else the next. */
  wake(): void {
    this.#alarm.abort();
  }

  /** Resolves after `durationMs`, on `wake`, or when the signal aborts. */
  async take(durationMs: number, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const wake = () => this.wake();
    signal.addEventListener("abort", wake);
    await sleep(durationMs, undefined, { signal: this.#alarm.signal }).catch(() => {});
    signal.removeEventListener("abort", wake);
    this.#alarm = new AbortController();
  }
}
