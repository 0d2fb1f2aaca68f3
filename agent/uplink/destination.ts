import type { OutboxKind } from "../ledger/outbox/outbox.ts";
import type { Event, FileKind } from "../protocol/event.ts";
import type { Message } from "../protocol/messages.ts";
import type { CheckIn } from "../protocol/update.ts";
import type { Sizing } from "./link/request-size.ts";

export type FileItem = { bytes: number; sha256: string } & (
  | { kind: FileKind; event: Event }
  // A companion's name is its hash, with its original extension.
  | { kind: "companion"; name: string }
);

/** A file that is on this box, and has just been checked against its hash. */
export type VerifiedFile = FileItem & { path: string };

export type Item = Message | FileItem;

/** What earlier requests have shown about the route to the receiver: safe sizes, and refused compression. */
export interface Learnt {
  up?: Sizing;
  down?: Sizing;
  packingRefusedAtMs?: number;
}

/** What a destination needs from the uplink while it sends. */
export interface Transfer {
  readonly signal: AbortSignal;
  /** Whether the link is costly: the profile in force has a budget, or leaves clips on board. */
  readonly isDear?: boolean;
  /** The most to put in one request, given the rate cap and what is left of the budget. */
  sliceBytes(): number;
  /** Call before sending: waits for the rate cap, and counts the bytes. Rejects when sending has to stop. */
  spend(bytes: number): Promise<void>;
  /** Corrects the count, up or down, to what really crossed the link. */
  adjust(bytes: number): void;
  /** What has been learnt about the route. It is stored for each profile, and survives restarts. */
  learnt(): Learnt;
  learn(news: Learnt): void;
  /** Part of the item has arrived, so a failure after this is no reason to back off further. */
  progressed(): void;
  /**
   * Reports the time in an answer's Date header. Call it only for an answer that is surely the receiver's.
   */
  heardTime(timeMs: number): void;
}

/** Where updates come from. */
export interface UpdateSource {
  /** The assigned version, from a header of the receiver's latest answer that named one. */
  readonly offeredVersion: number | undefined;
  /**
   * Reports the state of the box's updates, and gets the signed head of the assigned one. Undefined if the
   * receiver does not support updates.
   */
  checkIn(checkIn: CheckIn, transfer: Transfer): Promise<{ head: string | null } | undefined>;
  /** Downloads a range of the weights, or as much of its start as fits in one request. */
  readWeights(sha256: string, part: { start: number; bytes: number }, transfer: Transfer): Promise<Buffer>;
  /** Lets go of idle connections. */
  release(): void;
}

/** The reason given for a message that the broker accepted but had no subscriber for. */
export const NO_SUBSCRIBER = "nobody subscribes to them at the broker";

/** A place that outbox items go to. Every method is safe to repeat. */
export interface Destination {
  /** The destination's name in the ledger. It stays the same when the address changes. */
  readonly name: string;
  /** For messages to people. It holds no secret. */
  readonly address: string;
  readonly kinds: readonly OutboxKind[];
  /** Whether it lies across the link, where the profile's files, windows, budgets and rate cap apply. */
  readonly metered: boolean;
  readonly updates?: UpdateSource;
  /**
   * Resolves once the far end holds the messages durably, apart from those it refused, with their reasons.
   */
  deliverMessages?(messages: readonly Message[], transfer: Transfer): Promise<Map<Message, string>>;
  /** Resolves once the far end holds the whole file durably. */
  deliverFile?(file: VerifiedFile, transfer: Transfer): Promise<void>;
  /** Those of the items that the far end does not hold. Absent where it cannot be asked. */
  missing?(items: readonly Item[], transfer: Transfer): Promise<Item[]>;
  /** Rejects, with the cause and the way out, unless the destination is ready to take items. */
  check(transfer: Transfer): Promise<void>;
  /** Lets go of idle connections. */
  release?(): void;
}

/**
 * Why a delivery failed, which decides what happens next. Any other error counts as `link`.
 * - `link`: the far end cannot be reached or is busy. Try again soon.
 * - `settings`: it will not take anything until a person acts, as with a wrong token.
 * - `item`: it will not take this item. Go on with the others.
 * - `unknown`: it failed over this item, and may or may not do so again.
 */
export type Blame = "link" | "settings" | "item" | "unknown";

export class DeliveryError extends Error {
  constructor(
    readonly blame: Blame,
    message: string,
    readonly retryAfterMs?: number,
  ) {
    super(message);
  }
}

/** The far end's certificate is not valid yet, by the system clock. */
export class TooEarlyError extends DeliveryError {}

export function blameOf(error: unknown): Blame {
  return error instanceof DeliveryError ? error.blame : "link";
}
