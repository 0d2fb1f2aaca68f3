import { connect, type IClientOptions } from "mqtt";
import type { Logger } from "pino";
import { type Topic, topicOf } from "../agent/protocol/topics.ts";
import { reasonOf } from "./errors.ts";
import { HEARD_TOPICS, receive } from "./handlers.ts";
import { receiverId, type Store } from "./store.ts";

const FILTERS = HEARD_TOPICS.map((topic) => topicOf("+", topic));

export interface Subscriber {
  readonly connected: boolean;
  /** Sends JSON at QoS 1. Resolves once the broker has it, and rejects if the broker is away or refuses. */
  publish(vessel: string, topic: Topic, payload: object): Promise<void>;
  close(): Promise<void>;
}

/**
 * Takes every vessel's events and reports from a broker, which keeps them while the receiver is away.
 * Resolves once subscribed, or once the first attempt has failed; it goes on trying either way.
 */
export async function subscribe(
  store: Store,
  broker: { url: string; options?: IClientOptions },
  log: Logger,
): Promise<Subscriber> {
  const client = connect(broker.url, {
    ...broker.options,
    clientId: `deckwatch-shore-${await receiverId(store)}`,
    clean: false,
    resubscribe: false,
    reconnectOnConnackError: true,
    connectTimeout: 10_000,
  });

  let lastProblem: string | undefined;
  const complain = (error: unknown) => {
    if (reasonOf(error) !== lastProblem)
      log.warn(`Not receiving from the broker: ${reasonOf(error)}. Retrying.`);
    lastProblem = reasonOf(error);
  };
  client.on("error", complain);

  let storing = Promise.resolve();
  client.handleMessage = (packet, acknowledge) => {
    const { stream } = client;
    storing = receive(store, packet, log).then(
      // On a later connection, the same packet id may stand for another message.
      () => void (client.stream === stream && client.connected && acknowledge()),
      (error: unknown) => {
        complain(error);
        // A broker repeats an unacknowledged message only on a new connection.
        stream.destroy();
      },
    );
  };

  await new Promise<void>((resolve) => {
    client.once("close", resolve);
    // On every connection, because a broker that lost its data has lost the subscription too.
    client.on("connect", () =>
      client.subscribe(FILTERS, { qos: 1 }, (error) => {
        if (error) complain(error);
        else if (lastProblem) log.info("Receiving from the broker again.");
        if (!error) lastProblem = undefined;
        resolve();
      }),
    );
  });
  return {
    get connected() {
      return client.connected;
    },
    async publish(vessel, topic, payload) {
      if (!client.connected) throw new Error("The broker cannot be reached.");
      await client.publishAsync(topicOf(vessel, topic), JSON.stringify(payload), { qos: 1 });
    },
    close: () => client.endAsync(true).then(() => storing),
  };
}
