import type { IPublishPacket } from "mqtt";
import type { Logger } from "pino";
import type { MessageKind } from "../agent/protocol/messages.ts";
import { parseTopic, type Topic } from "../agent/protocol/topics.ts";
import { readMessage, storeMessages } from "./messages.ts";
import { storeResult } from "./review/requests.ts";
import { storeStatus } from "./review/statuses.ts";
import type { Store } from "./store.ts";

export interface Heard {
  vessel: string;
  /** The payload, or undefined if it is not JSON. */
  json: unknown;
  /** The broker had kept it, so it may be old. */
  retained: boolean;
}

/**
 * Resolves once the message is stored, or with the reason why it never can be. If it rejects, the message
 * comes again. Messages may also repeat and, between replicas, overtake each other.
 */
type Handler = (store: Store, heard: Heard) => Promise<string | undefined>;

function messageHandler(kind: MessageKind): Handler {
  return async ({ database }, { vessel, json }) => {
    const message = readMessage({ kind, body: json });
    if (typeof message === "string") return message;
    await storeMessages(database, vessel, [message]);
    return undefined;
  };
}

const HANDLERS: Partial<Record<Topic, Handler>> = {
  events: messageHandler("event"),
  reports: messageHandler("report"),
  chain: messageHandler("chain"),
  status: storeStatus,
  results: storeResult,
};

export const HEARD_TOPICS = Object.keys(HANDLERS) as Topic[];

function parseJson(payload: Buffer | string): unknown {
  try {
    return JSON.parse(payload.toString());
  } catch {
    return undefined;
  }
}

/** Stores a message. One that can never be stored is logged and dropped, since it would block all behind it. */
export async function receive(store: Store, packet: IPublishPacket, log: Logger): Promise<void> {
  const source = parseTopic(packet.topic);
  const heard = { json: parseJson(packet.payload), retained: packet.retain };
  const problem = source
    ? await HANDLERS[source.topic]?.(store, { vessel: source.vessel, ...heard })
    : "that is not a vessel's name";
  if (problem) log.warn(`A message on ${packet.topic} was dropped: ${problem}.`);
}
