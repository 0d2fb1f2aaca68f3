// Tests whether the broker lets a vessel use its topics. Access rules name exact topics, so only a message on
// each real topic can tell. Other people's programs read those topics, so each message holds real data.
import { ErrorWithReasonCode, type IClientOptions } from "mqtt";
import { MESSAGE_TOPICS, type Topic, topicOf } from "../../../agent/protocol/topics.ts";
import type { TrialMessages } from "../../../agent/uplink/broker.ts";
import { DeliveryError } from "../../../agent/uplink/destination.ts";
import { dialAsVisitor, MqttConnection } from "./connection.ts";
import { shortId } from "./dialling.ts";

const PUBLISHED: readonly Topic[] = [...Object.values(MESSAGE_TOPICS), "status", "results"];
/** Test messages expire at once, so that the broker does not queue them for offline subscribers. */
const TRIAL_EXPIRY = { messageExpiryInterval: 1 };
const FIRST_REFUSAL_CODE = 128;

const COMMANDS_UNKNOWN = "whether commands are let through cannot be seen from on board";

interface Rehearsal {
  vessel: string;
  /** Resolves with the refusal of the subscription to commands, if there is one. */
  subscribed: Promise<string | undefined>;
  messages: TrialMessages;
  /** Whether the connection is the service's own. */
  isService: boolean;
}

/** Resolves with the broker's refusal, if it makes one. A lost connection is reported elsewhere. */
export function subscribeToCommands({ client }: MqttConnection, vessel: string): Promise<string | undefined> {
  const topic = topicOf(vessel, "commands");
  return new Promise((resolve) =>
    client.subscribe(topic, { qos: 1 }, (_error, _granted, answer) => {
      const isRefused = answer?.granted.some((code) => Number(code) >= FIRST_REFUSAL_CODE);
      resolve(isRefused ? `subscribing to ${topic}` : undefined);
    }),
  );
}

/** Resolves with a summary to print after the broker's address, or rejects naming the denied topics. */
export async function rehearseOn(
  connection: MqttConnection,
  { vessel, subscribed, messages, isService }: Rehearsal,
  signal: AbortSignal,
): Promise<string> {
  const isTold = connection.client.options.protocolVersion === 5;
  const denied: string[] = [];
  const tried = PUBLISHED.filter((topic) => messages[topic]);
  // In MQTT 3.1.1 a broker can show a denial only by hanging up. That is worth testing as a visitor, but not
  // on the service's own connection.
  for (const topic of isTold || !isService ? tried : []) {
    const name = topicOf(vessel, topic);
    const options = isService && topic === "status" ? { retain: true } : { properties: TRIAL_EXPIRY };
    const sent = connection.client.publishAsync(name, JSON.stringify(messages[topic]), {
      qos: 1,
      ...options,
    });
    await connection.answer(sent, signal).catch((error: unknown) => {
      if (error instanceof ErrorWithReasonCode) return void denied.push(name);
      throw error instanceof DeliveryError
        ? new DeliveryError(error.blame, `on publishing to ${name}, ${error.message}`)
        : error;
    });
  }
  const refusals = [
    ...(denied.length > 0 ? [`publishing to ${denied.join(", ")}`] : []),
    ...[(await connection.answer(subscribed, signal)) ?? []].flat(),
  ];
  if (refusals.length > 0)
    throw new DeliveryError("settings", `the broker denies ${refusals.join(", and ")}`);
  const untried = PUBLISHED.filter((topic) => !messages[topic]);
  const scope =
    untried.length > 0
      ? `${tried.join(", ")}, and there is nothing yet to try ${untried.join(", ")} with`
      : "every topic";
  if (isTold) return `it takes messages on ${scope}; ${COMMANDS_UNKNOWN}`;
  const advice = isService ? " (stop the service and run this again, to ask in MQTT 5)" : "";
  return `whether it takes messages is not known, since MQTT 3.1.1 denies in silence${advice}; ${COMMANDS_UNKNOWN}`;
}

/**
 * As `rehearseOn`, over a connection of its own, which leaves the service's session and commands as they
 * were.
 */
export async function rehearseAsVisitor(
  url: string,
  given: IClientOptions,
  { vessel, messages }: Pick<Rehearsal, "vessel" | "messages">,
  signal: AbortSignal,
): Promise<string> {
  const clientId = shortId(`deckwatch-${vessel}-doctor`);
  const open = async (options: IClientOptions): Promise<[MqttConnection, IClientOptions]> => {
    const connection = dialAsVisitor(url, options, clientId);
    await connection.opened(signal).catch(async (error: unknown) => {
      await connection.close();
      throw error;
    });
    return [connection, options];
  };
  // A broker's rules are the same in both versions, and only 5 tells of a denial.
  const [connection, options] = await open({ ...given, protocolVersion: 5 }).catch((error: unknown) =>
    given.protocolVersion === 5 || signal.aborted ? Promise.reject(error) : open(given),
  );
  try {
    return await rehearseOn(
      connection,
      { vessel, messages, isService: false, subscribed: subscribeToCommands(connection, vessel) },
      signal,
    );
  } finally {
    await connection.close();
    // An old session may be the service's, and stays. A new one would gather commands for ever, so it is
    // cleared.
    if (!connection.hasOldSession) {
      const clearing = new MqttConnection(url, { ...options, clientId, clean: true });
      await clearing.opened(signal).catch(() => {});
      await clearing.close();
    }
  }
}
