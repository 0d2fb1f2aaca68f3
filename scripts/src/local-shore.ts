import { type ChildProcess, execFile } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import net, { type AddressInfo } from "node:net";
import os from "node:os";
import path from "node:path";
import type { Readable } from "node:stream";
import { promisify } from "node:util";
import { findProgram, spawnChild } from "../../agent/platform/children.ts";
import { installedPath } from "../../agent/platform/installation.ts";

export const DECKWATCH = installedPath("dist/agent/cli/main.js");

/** What a `deckwatch` command prints. */
export async function outputOf(...args: string[]): Promise<string> {
  const { stdout } = await promisify(execFile)(process.execPath, [DECKWATCH, ...args], {
    maxBuffer: 1 << 30,
  });
  return stdout;
}

export async function freePort(): Promise<number> {
  const server = net.createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

export interface Server {
  url: string;
  stop(signal?: NodeJS.Signals): Promise<void>;
}

/** Mosquitto on a loopback port, with its files in `folder`. */
export async function startBroker(folder: string, port: number): Promise<Server> {
  const settings = path.join(folder, "mosquitto.conf");
  const lines = [`user ${os.userInfo().username}`, `listener ${port} 127.0.0.1`, "allow_anonymous true"];
  await writeFile(settings, `${lines.join("\n")}\n`);
  // Debian keeps it in a folder that is not on an ordinary user's path.
  const child = spawnChild(findProgram("mosquitto") ?? "/usr/sbin/mosquitto", ["-c", settings], {
    stdio: "pipe",
  });
  await awaitLine(child, child.stderr as Readable, / running$/m);
  return { url: `mqtt://127.0.0.1:${port}`, stop: (signal) => stop(child, signal) };
}

export async function startReceiver(data: string, port: number, brokerUrl: string): Promise<Server> {
  const args = [DECKWATCH, "shore", "serve", "--data", data, "--port", String(port), "--mqtt", brokerUrl];
  const child = spawnChild(process.execPath, args, { stdio: "pipe" });
  const [, url = ""] = await awaitLine(child, child.stdout as Readable, /^Listening on (\S+)\n/m);
  return { url, stop: (signal) => stop(child, signal) };
}

function awaitLine(child: ChildProcess, stream: Readable, pattern: RegExp): Promise<RegExpExecArray> {
  let [heard, complaints] = ["", ""];
  return new Promise((resolve, reject) => {
    child.stderr?.on("data", (text) => {
      complaints = (complaints + text).slice(-2000);
    });
    stream.on("data", function listen(text) {
      heard += text;
      const match = pattern.exec(heard);
      if (!match) return;
      stream.off("data", listen).resume();
      resolve(match);
    });
    child.on("error", reject).on("close", () => reject(new Error(`A server did not start: ${complaints}`)));
  });
}

async function stop(child: ChildProcess, signal: NodeJS.Signals = "SIGTERM"): Promise<void> {
  if (child.exitCode === null && child.signalCode === null && child.kill(signal)) await once(child, "close");
}
