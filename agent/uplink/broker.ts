import type { Ledger } from "../ledger/ledger.ts";
import { latestEntryId } from "../ledger/outbox/outbox.ts";
import type { Result } from "../protocol/commands.ts";
import { MESSAGE_KINDS } from "../protocol/messages.ts";
import type { Status } from "../protocol/status.ts";
import { MESSAGE_TOPICS, type Topic } from "../protocol/topics.ts";
import type { Destination, Transfer } from "./destination.ts";
import { loadItem } from "./sending/items.ts";

/** The service's part in the MQTT connection. */
export interface BrokerSession {
  /** The retained status to leave behind: as the last will, and before a deliberate disconnection. */
  offlineStatus(): object;
  /** The time to publish the status, and any results that could not go before. */
  onConnect(): void;
  /** The broker hears that the command arrived only once this returns, so store it here. */
  onCommand(payload: Buffer, retained: boolean): void;
}

export interface Attendance {
  session: BrokerSession;
  onClose(): void;
  /** Whether to go on with an earlier release's client id, however long, unless the broker refuses it. */
  keepsClientId: boolean;
}

/** The vessel's one MQTT connection: a destination that the service also speaks through. */
export interface Broker extends Destination {
  readonly connected: boolean;
  /** How long the connection has carried nothing. */
  readonly idleMs: number;
  /** Gives later connections a last will, and a session in which the broker keeps commands for the vessel. */
  attend(attendance: Attendance): void;
  /** Allows a connection at once, however many have failed. */
  forgive(): void;
  connect(transfer: Transfer): Promise<void>;
  /** Resolves once the broker has it. Only `status` is retained. */
  publish(topic: Topic, payload: object, transfer: Transfer): Promise<void>;
  /** Tries each topic as the service uses it. Resolves with what is known, and rejects with what is denied. */
  rehearse(messages: TrialMessages, transfer: Transfer): Promise<string>;
  disconnect(): Promise<void>;
}

export type TrialMessages = Partial<Record<Topic, object>>;

export const BARE_TRIAL: TrialMessages = { results: { id: "doctor", state: "done" } satisfies Result };

/** A true message for each topic that has one yet: the status, and the latest of each kind, which receivers may get twice. */
export function trialMessages(ledger: Ledger, status: Status): TrialMessages {
  const messages: TrialMessages = { ...BARE_TRIAL, status };
  for (const kind of MESSAGE_KINDS) {
    const id = latestEntryId(ledger, kind);
    const item = id === undefined ? undefined : loadItem(ledger, { id, kind });
    if (item && "body" in item) messages[MESSAGE_TOPICS[kind]] = item.body;
  }
  return messages;
}
