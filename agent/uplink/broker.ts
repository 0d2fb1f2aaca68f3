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
  /** Called on each connection, to publish the status and any results that could not be sent before. */
  onConnect(): void;
  /** The command is acknowledged to the broker only once this returns, so store it here. */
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
  /** Resolves once the broker has acknowledged the message. Only `status` is retained. */
  publish(topic: Topic, payload: object, transfer: Transfer): Promise<void>;
  /**
   * Tests access to each topic. Resolves with a summary for `doctor`, or rejects naming the denied topics.
   */
  rehearse(messages: TrialMessages, transfer: Transfer): Promise<string>;
  disconnect(): Promise<void>;
}

export type TrialMessages = Partial<Record<Topic, object>>;

export const BARE_TRIAL: TrialMessages = { results: { id: "doctor", state: "done" } satisfies Result };

/**
 * Messages for testing the broker's topics: the status, and the latest real message of each kind, if there is
 * one. Receivers may get these twice.
 */
export function trialMessages(ledger: Ledger, status: Status): TrialMessages {
  const messages: TrialMessages = { ...BARE_TRIAL, status };
  for (const kind of MESSAGE_KINDS) {
    const id = latestEntryId(ledger, kind);
    const item = id === undefined ? undefined : loadItem(ledger, { id, kind });
    if (item && "body" in item) messages[MESSAGE_TOPICS[kind]] = item.body;
  }
  return messages;
}
