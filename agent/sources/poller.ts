import type { ChildProcess } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { abandonable } from "../platform/abandon.ts";
import { spawnChild } from "../platform/children.ts";

/** `digest` changes whenever a file comes, goes or changes. */
export type Poll =
  | { condition: "present"; digest: string; entries: number }
  | { condition: "empty" | "absent" | "hung"; problem: string };

/**
 * Polls a folder for changes by running `find`. A child process can be killed when a share hangs, whereas
 * each of Node's own calls would block one of its few threads for ever. `find` also lists a large tree far
 * faster.
 */
export class Poller {
  private child: ChildProcess | undefined;

  constructor(
    private readonly root: string,
    private readonly hungSeconds: number,
  ) {}

  /** Passes over the folders in `except`. */
  async poll(except: readonly string[], signal: AbortSignal): Promise<Poll> {
    const hung: Poll = { condition: "hung", problem: `it has not answered for ${this.hungSeconds} s` };
    // A process stuck on a dead drive outlives SIGKILL, so no other is started until it ends.
    if (this.child) return hung;
    const silence = new AbortController();
    const timer = setTimeout(() => silence.abort(), this.hungSeconds * 1000);
    try {
      return await abandonable([signal, silence.signal], (stop) => this.list(except, timer, stop));
    } catch (error) {
      if (silence.signal.aborted) return hung;
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  private async list(
    except: readonly string[],
    hungTimer: NodeJS.Timeout,
    signal: AbortSignal,
  ): Promise<Poll> {
    const child = spawnChild("find", findArguments(this.root, except), {
      env: { ...process.env, LC_ALL: "C" },
      stdio: ["ignore", "pipe", "pipe"],
      killSignal: "SIGKILL",
      signal,
    });
    this.child = child.once("close", () => {
      this.child = undefined;
    });
    const hash = createHash("sha1");
    let [entries, complaint] = [0, ""];
    child.stdout?.on("data", (block: Buffer) => {
      hungTimer.refresh();
      hash.update(block);
      for (let at = block.indexOf(0); at !== -1; at = block.indexOf(0, at + 1)) entries++;
    });
    child.stderr?.on("data", (text) => {
      complaint ||= String(text);
    });
    await once(child, "close");
    // The first entry is the folder itself.
    if (entries > 1) return { condition: "present", digest: hash.digest("hex"), entries };
    if (entries === 1 && !complaint) return { condition: "empty", problem: "it is empty, or not mounted" };
    const cause = complaint.split("\n")[0]?.split(": ").at(-1)?.toLowerCase();
    return { condition: "absent", problem: `it cannot be listed: ${cause || "find was killed"}` };
  }
}

function findArguments(root: string, except: readonly string[]): string[] {
  const literal = (folder: string): string => folder.replace(/[\\*?[\]]/g, "\\$&");
  return [
    // The slash follows a link to the folder, and refuses a file.
    ...[root.replace(/\/?$/, "/"), "-ignore_readdir_race"],
    ...except.flatMap((folder) => ["-path", literal(folder), "-prune", "-o"]),
    ...["-type", "f", "-printf", "%s %T@ %m %P\\0", "-o", "-printf", "%D %m %P\\0"],
  ];
}
