import { connect, type IClientOptions, type IPublishPacket } from "mqtt";
import type { Logger } from "pino";
import { MESSAGE_KINDS } from "../agent/protocol/messages.ts";
import { MESSAGE_TOPICS, parseTopic, topicOf } from "../agent/protocol/topics.ts";
import { reasonOf } from "./errors.ts";
import { readMessage, storeMessages } from "./messages.ts";
import { receiverId, type Store } from "./store.ts";

const FILTERS = Object.values(MESSAGE_TOPICS).map((topic) => topicOf("+", topic));

export interface Subscriber {
  close(): Promise<void>;
}

function parseJson(payload: Buffer | string): unknown {
  try {
    return JSON.parse(payload.toString());
  } catch {
    return undefined;
  }
}

/** Stores a message. One that can never be stored is logged and dropped, since it would block all behind it. */
async function receive(store: Store, { topic, payload }: IPublishPacket, log: Logger): Promise<void> {
  const source = parseTopic(topic);
  const kind = MESSAGE_KINDS.find((known) => MESSAGE_TOPICS[known] === source?.topic);
  const message = readMessage({ kind, body: parseJson(payload) });
  if (source && typeof message !== "string") return storeMessages(store.database, source.vessel, [message]);
  log.warn(`A message on ${topic} was dropped: ${source ? message : "that is not a vessel's name"}.`);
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
  return { close: () => client.endAsync(true).then(() => storing) };
}
