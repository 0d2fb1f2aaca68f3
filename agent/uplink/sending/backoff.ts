import { setTimeout as sleep } from "node:timers/promises";
import { blameOf, DeliveryError } from "../destination.ts";

const FIRST_WAIT_MS = 250;
const LONGEST_WAIT_MS = 5 * 60_000;
const LONGEST_RETRY_AFTER_MS = 6 * 3_600_000;
/** A single drain gives up after this many failures in a row, or this long without progress. */
const PATIENCE = { failures: 6, waitMs: 75_000 };
/**
 * After this many failures in a row, a retry waits 1 ms for each byte that the last attempt wasted. That
 * doubles with each failure, up to 1 s a byte, and the wait is at most `longestMs`.
 */
const THRIFT = { failures: 3, longestMs: 2 * 3_600_000 };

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

/** Counts a destination's failures in a row, and works out the backoff. */
export class Setbacks {
  count = 0;
  private progressAtMs = 0;

  constructor(private readonly firstWaitMs?: number) {}

  /** Records a failure, and returns how long to wait before the retry. */
  note(error: unknown): number {
    return backoffMs(++this.count, error, Math.random(), this.firstWaitMs);
  }

  /** The least wait after an attempt that wasted bytes on a costly link, as on a harbour's log-in page. */
  thriftyMs(wastedBytes: number): number {
    const { failures, longestMs } = THRIFT;
    const msPerByte = this.count < failures ? 0 : Math.min(1000, 2 ** (this.count - failures));
    return Math.min(longestMs, wastedBytes * msPerByte);
  }

  /** Resets the backoff, after something has got through. */
  clear(): void {
    this.count = 0;
    this.progressAtMs = performance.now();
  }

  /** Retries `attempt` until it succeeds or `PATIENCE` runs out. On failure, it returns the time to wait. */
  async persist(attempt: () => Promise<number | undefined>, signal: AbortSignal): Promise<void> {
    this.clear();
    for (;;) {
      const waitMs = await attempt();
      signal.throwIfAborted();
      if (waitMs === undefined || this.count >= PATIENCE.failures) return;
      if (performance.now() + waitMs - this.progressAtMs > PATIENCE.waitMs) return;
      await sleep(waitMs, undefined, { signal });
    }
  }
}

/** A sleep that can be cut short. Like every wait in the uplink, it does not follow the wall clock. */
export class Nap {
  private alarm = new AbortController();

  /** Ends the current sleep, or else the next. */
  wake(): void {
    this.alarm.abort();
  }

  /** Resolves after `durationMs`, on `wake`, or when the signal aborts. */
  async take(durationMs: number, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const wake = () => this.wake();
    signal.addEventListener("abort", wake);
    await sleep(durationMs, undefined, { signal: this.alarm.signal }).catch(() => {});
    signal.removeEventListener("abort", wake);
    this.alarm = new AbortController();
  }
}
