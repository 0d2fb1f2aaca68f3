import { execFile } from "node:child_process";
import { promisify } from "node:util";
import type { Logger } from "pino";
import { Loop, sentenceOf } from "./loop.ts";

const PATIENCE_MS = 5000;
const REPEAT_MS = { first: 1000, longest: 600_000 };

/** Tells systemd how the service is doing. Outside a unit, it does nothing. */
export class Systemd {
  private readonly socket: string | undefined;
  private readonly watchdogMs: number;
  private isReady = false;

  /** Takes the socket out of `env`, since a child that inherited it could speak in the service's name. */
  constructor(
    private readonly env: NodeJS.ProcessEnv,
    private readonly log: Logger,
  ) {
    this.socket = env.NOTIFY_SOCKET;
    this.watchdogMs = Number(env.WATCHDOG_USEC ?? 0) / 1000;
    delete env.NOTIFY_SOCKET;
  }

  /** Says that the service is ready. `feedWatchdog` repeats it. */
  async notify(message: "READY=1"): Promise<void> {
    this.isReady = true;
    await this.send([message]);
  }

  /**
   * Feeds the watchdog, but only while the work is idle or has made progress within the last interval.
   *
   * Before version 246, systemd drops a message whose sender has already exited, and would kill a service
   * whose only READY=1 was lost that way. So READY=1 is repeated, even without a watchdog: often at first,
   * then with each feed.
   */
  async feedWatchdog(quietMs: () => number, signal: AbortSignal): Promise<void> {
    if (!this.socket) return;
    const hasWatchdog = this.watchdogMs > 0;
    const intervalMs = hasWatchdog ? this.watchdogMs / 4 : REPEAT_MS.longest;
    let waitMs = REPEAT_MS.first;
    await new Loop("The watchdog", this.log).run(signal, async () => {
      const messages = this.isReady ? ["READY=1"] : [];
      if (hasWatchdog && quietMs() <= intervalMs) messages.push("WATCHDOG=1");
      if (this.isReady) waitMs = Math.min(intervalMs, waitMs * 2);
      await this.send(messages);
      return Math.min(intervalMs, waitMs);
    });
  }

  // The socket takes datagrams, which Node cannot send to a path.
  private async send(messages: readonly string[]): Promise<void> {
    if (!this.socket || messages.length === 0) return;
    const options = { env: { ...this.env, NOTIFY_SOCKET: this.socket }, timeout: PATIENCE_MS };
    await promisify(execFile)("systemd-notify", messages, options).catch((error: unknown) =>
      this.log.warn(`systemd was not told ${messages.join(" and ")}: ${sentenceOf(error)}`),
    );
  }
}
