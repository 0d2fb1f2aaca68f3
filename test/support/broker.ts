import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import os from "node:os";
import { connectAsync, type IClientOptions } from "mqtt";
import { onTestFinished } from "vitest";
import { findProgram } from "../../agent/platform/children.ts";
import { freePort } from "../../scripts/src/local-shore.ts";
import { put, tempFolder } from "./folders.ts";

// Debian keeps it in a folder that is not on an ordinary user's path.
const MOSQUITTO = findProgram("mosquitto") ?? "/usr/sbin/mosquitto";

/** Real Mosquitto on a loopback port, until the test ends. `lines` are added to its settings. */
export async function startBroker(lines: string[] = []) {
  const folder = tempFolder();
  const port = await freePort();
  const settings = [
    `user ${os.userInfo().username}`,
    `listener ${port} 127.0.0.1`,
    `allow_anonymous ${!lines.some((line) => line.startsWith("password_file"))}`,
    "persistence true",
    `persistence_location ${folder}/`,
    ...lines,
  ];
  const settingsFile = put(folder, "mosquitto.conf", `${settings.join("\n")}\n`);
  let child: ChildProcess | undefined;

  const broker = {
    url: `mqtt://127.0.0.1:${port}`,
    /** Starts it again on the same port, with whatever it had saved. */
    async start() {
      const started = spawn(MOSQUITTO, ["-c", settingsFile], { stdio: ["ignore", "ignore", "pipe"] });
      child = started;
      let log = "";
      await new Promise<void>((resolve, reject) => {
        started.stderr.on("data", (text) => {
          log += text;
          if (/ running$/m.test(log)) resolve();
        });
        started.on("error", reject).on("close", () => reject(new Error(`Mosquitto ended: ${log}`)));
      });
    },
    /** With SIGKILL it saves nothing, and so loses what it has acknowledged. */
    async stop(signal: "SIGTERM" | "SIGKILL" = "SIGTERM") {
      if (child?.kill(signal)) await once(child, "close");
      child = undefined;
    },
  };
  onTestFinished(() => broker.stop("SIGKILL"));
  await broker.start();
  return broker;
}

/** A client that collects the JSON published under a topic filter, until the test ends. */
export async function listen(url: string, filter: string, options: IClientOptions = {}) {
  const client = await connectAsync(url, options);
  onTestFinished(() => client.endAsync(true));
  const heard: { topic: string; payload: Record<string, unknown>; qos: number; retained: boolean }[] = [];
  client.on("error", () => {});
  client.on("message", (topic, payload, { qos, retain }) =>
    heard.push({ topic, payload: JSON.parse(payload.toString()), qos, retained: retain }),
  );
  await client.subscribeAsync(filter, { qos: 1 });
  return { client, heard };
}
