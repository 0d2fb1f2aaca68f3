import { createTask, parse } from "node-cron";
import type { Logger } from "pino";
import { clockOf } from "../ledger/clock.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { dueTimeOf, saveDueTime } from "../ledger/service.ts";
import { DAY_MS } from "../protocol/time.ts";
import { Loop } from "./loop.ts";

const TICK_MS = 30_000;
const RETRY_MS = 3_600_000;
/** How far ahead to search for a job's next run. A later run is found once it comes within this range. */
const HORIZON_MS = 367 * DAY_MS;

export interface Job {
  name: string;
  /** Five cron fields in UTC, or false for never. */
  cron: string | false;
  /** A job that is due waits until this is true. */
  isPossible?(): boolean;
  run(signal: AbortSignal): Promise<void> | void;
}

/** node-cron looks ahead only from the system clock, so it is asked about each day in turn. */
function nextRunMs(cron: string, nowMs: number): number {
  const { hour, minute, second } = parse(cron);
  const timesOfDayMs = hour
    .flatMap((h) => minute.flatMap((m) => second.map((s) => ((h * 60 + m) * 60 + s) * 1000)))
    .sort((a, b) => a - b);
  const task = createTask(cron, () => {}, { timezone: "UTC" });
  try {
    for (let dayMs = nowMs - (nowMs % DAY_MS); dayMs < nowMs + HORIZON_MS; dayMs += DAY_MS) {
      const timeMs = timesOfDayMs.find((ms) => dayMs + ms > nowMs);
      if (timeMs !== undefined && task.match(new Date(dayMs + timeMs))) return dayMs + timeMs;
    }
    return Number.MAX_SAFE_INTEGER;
  } finally {
    void task.destroy();
  }
}

/**
 * Runs a job if it is due. The due time is stored in the ledger and compared with the clock, since a timer
 * would miss runs that fell due while the box was off. However many were missed, the job runs once.
 */
export async function runIfDue(
  ledger: Ledger,
  job: Job,
  signal: AbortSignal,
  nowMs = Date.now(),
): Promise<void> {
  if (!job.cron) return;
  const dueMs = dueTimeOf(ledger, job.name) ?? Infinity;
  const nextMs = nextRunMs(job.cron, nowMs);
  // The job is new, its schedule has changed, or the clock has gone back.
  if (dueMs > nextMs) return saveDueTime(ledger, job.name, nextMs);
  if (dueMs > nowMs || job.isPossible?.() === false) return;
  saveDueTime(ledger, job.name, Math.min(nextMs, nowMs + RETRY_MS));
  await job.run(signal);
  saveDueTime(ledger, job.name, nextMs);
}

export function keepSchedule(ledger: Ledger, job: Job, log: Logger, signal: AbortSignal): Promise<void> {
  return new Loop(`The scheduled ${job.name}`, log).run(signal, async () => {
    await runIfDue(ledger, job, signal, clockOf(ledger).nowMs);
    return TICK_MS;
  });
}
