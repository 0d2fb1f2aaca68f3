import type { IPublishPacket } from "mqtt";
import { parseJson } from "../../agent/protocol/commands.ts";
import type { MessageKind } from "../../agent/protocol/messages.ts";
import { unbundle } from "../../agent/protocol/packing.ts";
import { parseTopic, type Topic } from "../../agent/protocol/topics.ts";
import { storeStatus } from "../review/queries/statuses.ts";
import { storeResult } from "../review/requests.ts";
import type { Store } from "../store/store.ts";
import { isTooDeep, MAX_BODY_BYTES, readMessage, storeMessages } from "./messages.ts";

interface Heard {
  vessel: string;
  /** The payload, or undefined if it is not JSON. */
  json: unknown;
  /** The broker had retained the message, so it may be old. */
  retained: boolean;
}

/**
 * Resolves once the message is stored, or with the reason why it never can be. If the promise rejects, the
 * broker redelivers. Messages may also repeat and, between replicas, arrive out of order.
 */
type Handler = (store: Store, heard: Heard) => Promise<string | undefined>;

const HANDLERS: Partial<Record<Topic, Handler>> = {
  events: messageHandler("event"),
  reports: messageHandler("report"),
  chain: messageHandler("chain"),
  review: messageHandler("review"),
  status: storeStatus,
  results: storeResult,
};

export const HEARD_TOPICS = Object.keys(HANDLERS) as Topic[];

/** Passes a message to its topic's handler, and returns the handler's result. */
export async function receive(store: Store, { topic, payload, retain }: IPublishPacket): ReturnType<Handler> {
  const source = parseTopic(topic);
  if (!source) return "that is not a vessel's name";
  if (payload.length > MAX_BODY_BYTES) return "it is too large";
  const json = parseJson(payload);
  if (isTooDeep(json)) return "it is nested too deeply";
  try {
    return await HANDLERS[source.topic]?.(store, { vessel: source.vessel, json, retained: retain });
  } catch (error) {
    if (isUnstorable(error)) return error.message;
    throw error;
  }
}

function messageHandler(kind: MessageKind): Handler {
  return async ({ database }, { vessel, json }) => {
    const bodies = kind === "chain" ? unbundle(json, MAX_BODY_BYTES) : [json];
    const messages = bodies.map((body) => readMessage({ kind, body }));
    await storeMessages(
      database,
      vessel,
      messages.filter((message) => typeof message !== "string"),
    );
    return messages.find((message) => typeof message === "string");
  };
}

/** PostgreSQL's error classes 22 and 54: a value is out of range or too large, so a retry would fail too. */
function isUnstorable(error: unknown): error is Error {
  return error instanceof Error && "code" in error && /^(22|54)\w{3}$/.test(String(error.code));
}
