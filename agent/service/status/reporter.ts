import type { Logger } from "pino";
import type { Ledger } from "../../ledger/ledger.ts";
import { changeCount, markReported, unreportedResults } from "../../ledger/service.ts";
import type { Status } from "../../protocol/status.ts";
import type { Uplink } from "../../uplink/uplink.ts";
import { Loop } from "../loop.ts";
import { newsOf } from "./status.ts";

const TICK_MS = 2000;
/** The size of a token bucket: this many changes are published at once, and each interval adds a token. */
const BURST = 40;
/** On a costly link, routine changes leave this many tokens for notable ones. */
const KEPT_FOR_NOTABLE = 30;
/** The time between statuses, unless `status.everyMinutes` is set. */
const INTERVAL_MS = { cheap: 15 * 60_000, dear: 60 * 60_000 };
/** The shortest interval once routine traffic has had its share of a budget. */
const SPARING_INTERVAL_MS = 6 * 3_600_000;

interface ReporterParts {
  ledger: Ledger;
  log: Logger;
  uplink: Uplink;
  intervalMs: number | undefined;
  /** How often sources are polled. The reporter checks for changes at least as often. */
  pollMs: number;
  status(): Status;
}

/** Publishes command results, and the status when it has changed or grown old. */
export class Reporter {
  private readonly loop: Loop;
  private told: { news: ReturnType<typeof newsOf>; removable: string[]; atMs: number } | undefined;
  /**
   * Working out the status costs a pass over every recording, so it is done only when something has happened.
   */
  private checkedAtChange: number | undefined;
  private credit = BURST;

  constructor(private readonly parts: ReporterParts) {
    this.loop = new Loop("Reporting", parts.log);
  }

  /** Something has happened that the ledger does not show. */
  noteChange(): void {
    this.checkedAtChange = undefined;
  }

  /** Publishes any results now. */
  wake(): void {
    this.loop.wake();
  }

  /** Publishes the status now, changed or not. */
  announce(): void {
    this.told = undefined;
    this.wake();
  }

  run(signal: AbortSignal): Promise<void> {
    return this.loop.run(signal, async () => {
      await this.publishStatus(signal);
      await this.publishResults(signal);
      return Math.min(TICK_MS, this.parts.pollMs, this.parts.intervalMs ?? Infinity);
    });
  }

  private async publishResults(signal: AbortSignal): Promise<void> {
    const { ledger, uplink } = this.parts;
    for (const result of unreportedResults(ledger)) {
      if (await uplink.publish("results", result, signal)) markReported(ledger, result);
    }
  }

  private async publishStatus(signal: AbortSignal): Promise<void> {
    const { ledger, uplink } = this.parts;
    const { isDear, isRoutineSpent } = uplink;
    const usualMs = this.parts.intervalMs ?? INTERVAL_MS[isDear ? "dear" : "cheap"];
    const intervalMs = isRoutineSpent ? Math.max(usualMs, SPARING_INTERVAL_MS) : usualMs;
    const ageMs = performance.now() - (this.told?.atMs ?? -Infinity);
    const isDue = ageMs >= intervalMs;
    const credit = Math.min(BURST, this.credit + ageMs / intervalMs);
    const wasRemovable = this.told?.removable ?? [];
    const mayTell = credit >= 1 || wasRemovable.length > 0;
    if (!isDue && (!mayTell || this.checkedAtChange === changeCount(ledger))) return;
    this.checkedAtChange = changeCount(ledger);
    const status = this.parts.status();
    const news = newsOf(status);
    const removable = status.sources.filter(({ safeToRemove }) => safeToRemove).map(({ root }) => root);
    // A "safe to remove" that no longer holds is withdrawn at once, even with no token left.
    const isRetraction = wasRemovable.some((root) => !removable.includes(root));
    const mayTellRoutine = !isRoutineSpent && credit >= 1 + (isDear ? KEPT_FOR_NOTABLE : 0);
    const isNews =
      (credit >= 1 && news.notable !== this.told?.news.notable) ||
      (mayTellRoutine && news.routine !== this.told?.news.routine);
    if (!isDue && !isRetraction && !isNews) return;
    // Recorded before publishing. If publishing fails, the next connection announces the status anyway.
    this.told = { news, removable, atMs: performance.now() };
    const isSent = await uplink.publish("status", status, signal);
    this.credit = isSent && !isDue ? credit - 1 : credit;
  }
}
