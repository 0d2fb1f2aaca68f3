import type { ChildProcess, SpawnOptions } from "node:child_process";
import { once } from "node:events";
import { spawnChild } from "../../agent/platform/children.ts";

/** A program that serves until it is stopped, and can then be started again. It dies with this process. */
export class LocalServer {
  private child: ChildProcess | undefined;

  /** `ready` matches what the program prints, on either stream, once it is serving. */
  constructor(
    private readonly command: readonly [program: string, ...args: string[]],
    private readonly ready: RegExp,
    private readonly options: SpawnOptions = {},
  ) {}

  start(): Promise<void> {
    const [program, ...args] = this.command;
    const child = spawnChild(program, args, this.options);
    this.child = child;
    let printed = "";
    return new Promise((resolve, reject) => {
      for (const stream of [child.stdout, child.stderr]) {
        stream?.on("data", (text) => {
          printed = printed.slice(-2000) + text;
          if (this.ready.test(printed)) resolve();
        });
      }
      child.on("error", reject).on("close", () => reject(new Error(`${program} did not start: ${printed}`)));
    });
  }

  /** SIGINT, because on SIGTERM PostgreSQL waits for its clients to leave. */
  async stop(signal: NodeJS.Signals = "SIGINT"): Promise<void> {
    if (this.child?.kill(signal)) await once(this.child, "close");
    this.child = undefined;
  }
}
