import { connectAsync, type IClientOptions } from "mqtt";
import { onTestFinished } from "vitest";
import { freePort, mosquitto } from "../../scripts/src/local-shore.ts";
import { tempFolder } from "./folders.ts";

/**
 * Real Mosquitto on a loopback port, until the test ends. `lines` are added to its settings.
 * Stopped with SIGKILL it saves nothing, and so loses what it has acknowledged.
 */
export async function startBroker(lines: string[] = []) {
  const port = await freePort();
  const settings = [
    `listener ${port} 127.0.0.1`,
    `allow_anonymous ${!lines.some((line) => line.startsWith("password_file"))}`,
    ...lines,
  ];
  return runBroker(settings, port);
}

/** As `startBroker`, where `lines` give the listeners, one of them plain and on `port`. */
export async function runBroker(lines: string[], port: number) {
  const folder = tempFolder();
  const settings = ["persistence true", `persistence_location ${folder}/`, ...lines];
  const broker = Object.assign(mosquitto(folder, settings), { url: `mqtt://127.0.0.1:${port}` });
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
