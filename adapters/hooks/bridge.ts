import type { ChildProcess } from "node:child_process";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { findProgram, spawnChild } from "../../agent/platform/children.ts";
import { UsageError } from "../../agent/platform/errors.ts";
import { installedPath } from "../../agent/platform/installation.ts";
import { REPLIES_FD, REQUESTS_FD, type Reply, type Request, replySchema } from "./wire.ts";

/** A hook threw, exited, asked a question or hung. */
export class HookError extends Error {}

/** Where a hook's changes to its `db` go, as it makes them. */
export interface Shelf {
  put(key: string, value: unknown): void;
  delete(key: string): void;
}

export interface BridgeOptions {
  /** The interpreter of a Python hook. Without one, the hook is JavaScript. */
  python?: string;
  timeoutSeconds: number;
  log: Logger;
}

/** How long a hook gets to flush its files and run its exit handlers. */
const GRACE_MS = 2000;

/** The process in which a hook runs, so that nothing it does can end or stall this one. */
export class Bridge {
  private readonly child: ChildProcess;
  private readonly requests: Writable;
  private readonly replies: AsyncIterator<string>;
  private readonly exited: Promise<string>;
  private readonly closed: Promise<unknown>;

  constructor(private readonly options: BridgeOptions) {
    const [program, ...args] = commandFor(options.python);
    const child = spawnChild(program, args, {
      // Under systemd there is no locale, and Python would fail to print an accent.
      env: { PYTHONIOENCODING: "utf-8:backslashreplace", ...process.env },
      stdio: ["ignore", "pipe", "pipe", "pipe", "pipe"],
    });
    this.child = child;
    this.closed = new Promise((resolve) => child.once("close", resolve));
    this.exited = new Promise((resolve) => {
      child.once("exit", (code, signal) =>
        resolve(signal ? `was killed by ${signal}` : `ended with code ${code}`),
      );
      child.once("error", (error) => resolve(`could not start: ${error.message}`));
    });
    // Programs that the hook started would hold its pipes open.
    child.once("exit", () => this.killGroup());
    // A failed write to a hook that has exited is ignored here. `call` reports the exit.
    this.requests = (child.stdio[REQUESTS_FD] as Writable).on("error", () => {});
    this.replies = createInterface(child.stdio[REPLIES_FD] as Readable)[Symbol.asyncIterator]();
    createInterface(child.stdout as Readable).on("line", (line) => options.log.info(`hook: ${line}`));
    createInterface(child.stderr as Readable).on("line", (line) => options.log.warn(`hook: ${line}`));
  }

  /** After a rejection, the only thing left to do is `close`. */
  async call(request: Request, signal: AbortSignal, shelf?: Shelf): Promise<unknown> {
    signal.throwIfAborted();
    const { timeoutSeconds } = this.options;
    let isLate = false;
    const kill = (): void => this.killGroup();
    const timer = setTimeout(() => {
      isLate = true;
      kill();
    }, timeoutSeconds * 1000);
    signal.addEventListener("abort", kill);
    try {
      this.requests.write(`${JSON.stringify(request)}\n`);
      const outcome = await this.outcome(shelf);
      if (outcome?.type === "result") return outcome.value;
      signal.throwIfAborted();
      if (isLate) throw new HookError(`it was stopped after ${timeoutSeconds} s without an answer`);
      throw new HookError(outcome?.problem ?? `its process ${await this.exited}`);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", kill);
    }
  }

  async close(): Promise<void> {
    this.requests.end();
    await Promise.race([this.closed, sleep(GRACE_MS, undefined, { ref: false })]);
    if (this.child.exitCode === null && this.child.signalCode === null) this.killGroup();
    for (const stream of this.child.stdio) stream?.destroy();
  }

  /** Handles replies until the result or failure arrives. Undefined if the process ends first. */
  private async outcome(shelf?: Shelf): Promise<Extract<Reply, { type: "result" | "failure" }> | undefined> {
    for (let next = await this.replies.next(); !next.done; next = await this.replies.next()) {
      const reply = readReply(next.value);
      if (!reply || reply.type === "result" || reply.type === "failure") return reply;
      if (reply.type === "put") shelf?.put(reply.key, reply.value);
      else if (reply.type === "delete") shelf?.delete(reply.key);
      else
        for (const line of reply.text.trimEnd().split("\n")) this.options.log[reply.level](`hook: ${line}`);
    }
    return undefined;
  }

  private killGroup(): void {
    try {
      if (this.child.pid) process.kill(-this.child.pid, "SIGKILL");
    } catch {
      // The whole process group has ended already.
    }
  }
}

/** Undefined for a line that was cut short when the process died. */
function readReply(line: string): Reply | undefined {
  try {
    return replySchema.parse(JSON.parse(line));
  } catch {
    return undefined;
  }
}

function commandFor(python: string | undefined): [string, ...string[]] {
  if (python === undefined) return [process.execPath, installedPath("dist/adapters/hooks/node-bridge.js")];
  const program = findProgram(python);
  if (!program)
    throw new UsageError(
      `${python} was not found. Name the hook's interpreter with --python or hook.python.`,
    );
  return [program, "-B", "-u", installedPath("adapters/hooks/bridge.py")];
}
