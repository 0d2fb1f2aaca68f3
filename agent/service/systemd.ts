import { execFile } from "node:child_process";
import { promisify } from "node:util";
import type { Logger } from "pino";
import { Loop, sentenceOf } from "./loop.ts";

const PATIENCE_MS = 5000;

/** Tells systemd how the service is doing. Outside a unit, it does nothing. */
export class Systemd {
  readonly #socket: string | undefined;
  readonly #watchdogMs: number;

  /** Takes the socket out of `env`, since a child that inherited it could speak in the service's name. */
  constructor(
    private readonly env: NodeJS.ProcessEnv,
    private readonly log: Logger,
  ) {
    this.#socket = env.NOTIFY_SOCKET;
    this.#watchdogMs = Number(env.WATCHDOG_USEC ?? 0) / 1000;
    delete env.NOTIFY_SOCKET;
  }

  // The socket takes datagrams, which Node cannot send to a path.
  async notify(message: "READY=1" | "WATCHDOG=1"): Promise<void> {
    if (!this.#socket) return;
    const options = { env: { ...this.env, NOTIFY_SOCKET: this.#socket }, timeout: PATIENCE_MS };
    await promisify(execFile)("systemd-notify", [message], options).catch((error: unknown) =>
      this.log.warn(`systemd was not told ${message}: ${sentenceOf(error)}`),
    );
  }

  /** Feeds the watchdog, but only while the work has nothing to do or has moved since the last time. */
  async feedWatchdog(quietMs: () => number, signal: AbortSignal): Promise<void> {
    if (!this.#socket || !(this.#watchdogMs > 0)) return;
    const intervalMs = this.#watchdogMs / 4;
    await new Loop("The watchdog", this.log).run(signal, async () => {
      if (quietMs() <= intervalMs) await this.notify("WATCHDOG=1");
      return intervalMs;
    });
  }
}
