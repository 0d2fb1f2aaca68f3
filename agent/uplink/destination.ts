import type { OutboxKind } from "../ledger/outbox/outbox.ts";
import type { Event, FileKind } from "../protocol/event.ts";
import type { Message } from "../protocol/messages.ts";
import type { CheckIn } from "../protocol/update.ts";
import type { Sizing } from "./link/request-size.ts";

export type FileItem = { bytes: number; sha256: string } & (
  | { kind: FileKind; event: Event }
  | { kind: "companion" /** Its hash, and the extension that it had. */; name: string }
);

/** A file that is on this box, and has just been checked against its hash. */
export type SpooledFile = FileItem & { path: string };

export type Item = Message | FileItem;

/** What trying has shown of the way to the receiver. */
export interface Learnt {
  up?: Sizing;
  down?: Sizing;
  packingRefusedAtMs?: number;
}

/** What a destination needs from the uplink while it sends. */
export interface Transfer {
  readonly signal: AbortSignal;
  /** Whether the profile in force saves bytes, by a budget or by leaving clips on board. */
  readonly isDear?: boolean;
  /** The most to put in one request, given the rate cap and what is left of the budget. */
  sliceBytes(): number;
  /** Call before sending: waits for the rate cap, and counts the bytes. Rejects when sending has to stop. */
  spend(bytes: number): Promise<void>;
  /** Corrects the count, up or down, to what really crossed the link. */
  adjust(bytes: number): void;
  /** It is kept for each profile, across restarts. */
  learnt(): Learnt;
  learn(news: Learnt): void;
  /** Part of the item has arrived, so a failure after this is no reason to back off further. */
  progressed(): void;
  /** The far end has said in passing what time it is. Call it only for an answer that is surely its own. */
  heardTime(timeMs: number): void;
}

/** Where updates come from. */
export interface UpdateSource {
  /** The assigned version, as the far end last mentioned it in passing. */
  readonly offeredVersion: number | undefined;
  /** Says how the box stands, and gives the head of its update. Undefined from a receiver that knows no updates. */
  checkIn(checkIn: CheckIn, transfer: Transfer): Promise<{ head: string | null } | undefined>;
  /** Gives the part, or as much of its start as one request can bring. */
  readWeights(sha256: string, part: { start: number; bytes: number }, transfer: Transfer): Promise<Buffer>;
  /** Lets go of idle connections. */
  release(): void;
}

/** Given in place of a refusal's reason: the broker took the message, and had nobody to pass it to. */
export const NO_SUBSCRIBER = "nobody subscribes to them at the broker";

/** A place that outbox items go to. Every method is safe to repeat. */
export interface Destination {
  /** What the ledger knows it by. It outlasts a change of address. */
  readonly name: string;
  /** For messages to people. It holds no secret. */
  readonly address: string;
  readonly kinds: readonly OutboxKind[];
  /** Whether it lies across the link, where the profile's files, windows, budgets and rate cap apply. */
  readonly metered: boolean;
  readonly updates?: UpdateSource;
  /** Resolves once the far end holds the messages durably, apart from those it refused, with their reasons. */
  deliverMessages?(messages: readonly Message[], transfer: Transfer): Promise<Map<Message, string>>;
  /** Resolves once the far end holds the whole file durably. */
  deliverFile?(file: SpooledFile, transfer: Transfer): Promise<void>;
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
