// Asking vessels from shore, through the broker.

import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../../agent/platform/errors.ts";
import { type Command, parseJson, type Result, resultSchema } from "../../../agent/protocol/commands.ts";
import { type Status, statusSchema } from "../../../agent/protocol/status.ts";
import { isoTime } from "../../../agent/protocol/time.ts";
import { parseTopic, topicOf } from "../../../agent/protocol/topics.ts";
import { addressOf } from "../../../agent/uplink/endpoint.ts";
import type { MqttSettings } from "../../../agent/uplink/settings.ts";
import type { MqttConnection } from "./connection.ts";

/** MQTT does not mark the last retained message, so this much silence has to stand for it. */
const QUIET_MS = 1000;
const ANSWER_MS = 120_000;

/** The broker could not be reached, or hung up. */
export class BrokerError extends Error {}

async function withBroker<T>(
  broker: MqttSettings,
  signal: AbortSignal,
  work: (connection: MqttConnection) => Promise<T>,
): Promise<T> {
  const { clientOptions, MqttConnection } = await import("./connection.ts");
  const connection = new MqttConnection(broker.url, clientOptions(broker));
  try {
    await connection.opened(signal);
    return await work(connection);
  } catch (error) {
    signal.throwIfAborted();
    throw new BrokerError(`${addressOf(broker.url)}: ${messageOf(error)}`);
  } finally {
    await connection.close();
  }
}

/** The retained status of one vessel or, without a name, of all. */
export function fleetStatus(broker: MqttSettings, vessel: string | undefined, signal: AbortSignal) {
  return withBroker(broker, signal, async (connection) => {
    const heard = new Map<string, Status & { vessel: string }>();
    connection.client.on("message", (topic, payload) => {
      const name = parseTopic(topic)?.vessel;
      const status = statusSchema.safeParse(parseJson(payload)).data;
      if (name && status) heard.set(name, { ...status, vessel: name });
    });
    await connection.answer(
      connection.client.subscribeAsync(topicOf(vessel ?? "+", "status"), { qos: 1 }),
      signal,
    );
    for (let before = -1; before !== heard.size; ) {
      before = heard.size;
      await connection.answer(sleep(QUIET_MS, undefined, { signal }), signal);
    }
    return [...heard.values()].sort((a, b) => a.vessel.localeCompare(b.vessel));
  });
}

/** Sends a vessel a command, and waits a while for its final result. */
export async function askVessel(
  broker: MqttSettings,
  vessel: string,
  command: Command,
  signal: AbortSignal,
): Promise<Result> {
  const { id } = command;
  const converse = async (connection: MqttConnection): Promise<Result> => {
    const { client } = connection;
    let latest: Result | undefined;
    client.on("message", (_topic, payload) => {
      const result = resultSchema.safeParse(parseJson(payload)).data;
      if (result?.id === id) latest = result;
    });
    await connection.answer(client.subscribeAsync(topicOf(vessel, "results"), { qos: 1 }), signal);
    const payload = JSON.stringify({ ...command, issued: isoTime(Date.now()) });
    await connection.answer(client.publishAsync(topicOf(vessel, "commands"), payload, { qos: 1 }), signal);

    const untilMs = performance.now() + ANSWER_MS;
    while (latest ? latest.state === "running" : performance.now() < untilMs)
      await connection.answer(sleep(100, undefined, { signal }), signal);
    const error = `${vessel} has not answered. If it is offline, the broker keeps command ${id} for it`;
    return latest ?? { id, state: "failed", error };
  };
  return withBroker(broker, signal, converse).catch((error: unknown) => {
    if (!(error instanceof BrokerError)) throw error;
    return { id, state: "failed", error: error.message };
  });
}
