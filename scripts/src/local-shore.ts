import { execFile } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import net, { type AddressInfo } from "node:net";
import os from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import { findProgram } from "../../agent/platform/children.ts";
import { installedPath } from "../../agent/platform/installation.ts";
import { LocalServer } from "./local-server.ts";

export const DECKWATCH = installedPath("dist/agent/cli/main.js");

/** What a `deckwatch` command prints. */
export async function outputOf(...args: string[]): Promise<string> {
  const { stdout } = await promisify(execFile)(process.execPath, [DECKWATCH, ...args], {
    maxBuffer: 1 << 30,
    // Or a demo on an operator's machine would add its vessel to the real fleet.
    env: Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !/^DECKWATCH_(DATABASE|S3)_/.test(name)),
    ),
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

/** Mosquitto with these settings, which must name its listeners. */
export function mosquitto(folder: string, lines: readonly string[]): LocalServer {
  const file = path.join(folder, "mosquitto.conf");
  const user = `user ${os.userInfo().username}`;
  writeFileSync(file, `${[user, ...lines].join("\n")}\n`);
  // Debian keeps it in a folder that is not on an ordinary user's path.
  return new LocalServer([findProgram("mosquitto") ?? "/usr/sbin/mosquitto", "-c", file], / running$/m);
}

/** Mosquitto on a loopback port, with its files in `folder`. `lines` are added to its settings. */
export function startBroker(folder: string, port: number, lines: readonly string[] = []): Promise<Server> {
  const broker = mosquitto(folder, [`listener ${port} 127.0.0.1`, "allow_anonymous true", ...lines]);
  return started(broker, `mqtt://127.0.0.1:${port}`);
}

/** With `port` 0 it takes a free one. `env` is all that it gets, so it never finds a real fleet's store. */
export async function startReceiver(
  data: string,
  port: number,
  brokerUrl: string,
  env: NodeJS.ProcessEnv = {},
): Promise<Server> {
  const chosen = port || (await freePort());
  const args = [DECKWATCH, "shore", "serve", "--data", data, "--port", `${chosen}`, "--mqtt", brokerUrl];
  const receiver = new LocalServer([process.execPath, ...args], /^Listening on/m, {
    env: { PATH: process.env.PATH, ...env },
  });
  return started(receiver, `http://127.0.0.1:${chosen}`);
}

async function started(server: LocalServer, url: string): Promise<Server> {
  await server.start();
  return { url, stop: (signal) => server.stop(signal) };
}
