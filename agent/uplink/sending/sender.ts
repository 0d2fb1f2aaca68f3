import type { Logger } from "pino";
import type { Ledger } from "../../ledger/ledger.ts";
import {
  countFailure,
  type Delivery,
  SUSPECT_FAILURES,
  setDelivered,
} from "../../ledger/outbox/deliveries.ts";
import type { PrivateLabels } from "../../ledger/outbox/privacy.ts";
import { abandonable } from "../../platform/abandon.ts";
import { messageOf } from "../../platform/errors.ts";
import type { Message } from "../../protocol/messages.ts";
import { blameOf, DeliveryError, type Destination, NO_SUBSCRIBER, type Transfer } from "../destination.ts";
import { type Use, useOf } from "../link/budget.ts";
import { freeTransfer, HeldError, type Link } from "../link/link.ts";
import { Audience } from "./audience.ts";
import { faultOf, loadItem, type StoredItem } from "./items.ts";
import { firstBatch, KINDS_BY_VALUE, PAGE_ITEMS, Queue } from "./queue.ts";

/** Batches shrink while the link keeps dropping, until one can get through between two drops. */
const BATCH_BYTES = { least: 2000, most: 32_000 };

export interface SenderParts {
  ledger: Ledger;
  link: Link;
  log: Logger;
  priority: Readonly<Record<string, number>>;
  privateLabels: PrivateLabels;
  /**
   * Whether messages are also confirmed over HTTPS, and resent there if missing. A message that has no
   * subscriber at the broker then need not be retried.
   */
  isBackedUp?: boolean;
  isPaused(): boolean;
  onProgress(): void;
}

/** The current item is no longer first in the queue: a more valuable one has come, or the terms changed. */
class Overtaken extends Error {}

/** Sends one destination what it is owed, a batch at a time, and records the outcomes. */
export class Sender {
  readonly queue: Queue;
  readonly audience = new Audience();
  readonly sent = { items: 0, bytes: 0 };
  /** The last item that was left behind, and why, until it has gone. */
  obstacle: { id: number; reason: string } | undefined;
  private batchBytes = BATCH_BYTES.most;
  /** The entry whose file was last found sound, so that resuming does not read it all again. */
  private checkedId: number | undefined;
  /** When the chain was last sent, on the monotonic clock. Undefined while sending is under way. */
  private chainRestsSinceMs: number | undefined;
  private hasSentChain = false;

  constructor(
    readonly destination: Destination,
    private readonly parts: SenderParts,
  ) {
    this.queue = new Queue(parts.ledger, destination.name, parts);
  }

  /** Sends the next batch. False when nothing more can go now. Rejects when the destination fails. */
  async sendNext(signal: AbortSignal): Promise<boolean> {
    const queue = this.peek();
    const [first] = queue;
    if (!first) {
      if (this.hasSentChain) this.chainRestsSinceMs ??= performance.now();
      return false;
    }
    const transfer = this.transfer(first, signal);
    const batch = this.batchFrom(queue, this.audience.lacks(first.kind) ? 0 : transfer.sliceBytes());
    try {
      await this.send(batch, transfer);
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof HeldError) {
        this.obstacle = { id: first.id, reason: error.message };
        return false;
      }
      if (!(error instanceof Overtaken)) this.fail(batch, error);
    }
    return true;
  }

  /** Offers everything that was left behind again. */
  forgive(): void {
    this.queue.forgive();
    this.audience.forgive();
    this.chainRestsSinceMs = undefined;
    this.hasSentChain = false;
  }

  private peek(): readonly Delivery[] {
    if (this.parts.isPaused()) return [];
    const taken = KINDS_BY_VALUE.filter(
      (kind) => this.destination.kinds.includes(kind) && this.audience.mayTry(kind),
    );
    if (!this.destination.metered) return this.queue.peek(taken, taken);
    const { link } = this.parts;
    const kinds = taken.filter((kind) => !link.hold(useOf(kind, true)));
    const reserved = kinds.filter((kind) => link.shortage(useOf(kind)));
    const carried = kinds.filter((kind) => link.carries(kind));
    const queue = this.queue.peek(kinds, carried, reserved);
    // Each recording adds to the chain. The chain is sent with any other traffic, but alone only now and
    // then.
    const isResting = performance.now() - (this.chainRestsSinceMs ?? -Infinity) < link.chainWaitMs;
    if (isResting && queue.length < PAGE_ITEMS && queue.every(({ kind }) => kind === "chain")) return [];
    if (queue.length > 0) this.chainRestsSinceMs = undefined;
    return queue;
  }

  /** Each entry in a batch must fit its own kind's share of the budget, not only the first entry's. */
  private batchFrom(queue: readonly Delivery[], mostBytes: number): Delivery[] {
    const rooms: Partial<Record<Use, number>> = {};
    return firstBatch(queue, ({ kind, isCatch }) => {
      const use = useOf(kind, isCatch === 1);
      rooms[use] ??= this.destination.metered ? this.parts.link.sliceBytes(use) : Infinity;
      return Math.min(mostBytes, this.batchBytes, rooms[use]);
    });
  }

  private transfer(first: Delivery, signal: AbortSignal): Transfer {
    const base = this.destination.metered
      ? this.parts.link.transfer(useOf(first.kind, first.isCatch === 1), signal)
      : freeTransfer(signal);
    return {
      ...base,
      progressed: this.parts.onProgress,
      spend: (bytes) =>
        this.peek()[0]?.id === first.id ? base.spend(bytes) : Promise.reject(new Overtaken()),
    };
  }

  private async send(batch: readonly Delivery[], transfer: Transfer): Promise<void> {
    const messages = new Map<Message, Delivery>();
    for (const delivery of batch) {
      const item = loadItem(this.parts.ledger, delivery);
      if (!item) this.queue.setAside(delivery);
      else if ("body" in item) messages.set(item, delivery);
      else await this.sendFile(delivery, item, transfer);
    }
    if (messages.size === 0) return;
    const refusals = await abandonable([transfer.signal], async () =>
      this.destination.deliverMessages?.([...messages.keys()], transfer),
    );
    if (!refusals) throw new DeliveryError("settings", "it takes no events or reports");
    for (const [message, delivery] of messages) {
      const reason = refusals.get(message);
      if (reason !== NO_SUBSCRIBER) this.audience.noteHeard(delivery.kind);
      if (reason === undefined) continue;
      if (reason === NO_SUBSCRIBER) this.noteUnheard(delivery);
      else this.refuse(delivery, reason);
      messages.delete(message);
    }
    if (messages.size > 0) this.succeed([...messages.values()]);
  }

  private async sendFile(
    delivery: Delivery,
    file: Exclude<StoredItem, Message>,
    transfer: Transfer,
  ): Promise<void> {
    const { path } = file;
    if (path === null) return this.queue.setAside(delivery);
    if (!this.destination.deliverFile) throw new DeliveryError("settings", "it takes no files");
    const fault =
      this.checkedId === delivery.id ? undefined : await faultOf(path, file.sha256, transfer.signal);
    if (fault) throw new DeliveryError("item", `${fault}; "deckwatch resync" cuts it again`);
    this.checkedId = delivery.id;
    await abandonable([transfer.signal], async () =>
      this.destination.deliverFile?.({ ...file, path }, transfer),
    );
    this.succeed([delivery]);
  }

  private succeed(deliveries: readonly Delivery[]): void {
    const ids = deliveries.map(({ id }) => id);
    setDelivered(this.parts.ledger, this.destination.name, ids, true);
    this.queue.drop(deliveries);
    if (this.obstacle && ids.includes(this.obstacle.id)) this.obstacle = undefined;
    this.batchBytes = Math.min(BATCH_BYTES.most, this.batchBytes * 2);
    this.hasSentChain ||= deliveries.some(({ kind }) => kind === "chain");
    this.sent.items += deliveries.length;
    for (const { bytes } of deliveries) this.sent.bytes += bytes;
    this.parts.onProgress();
  }

  private fail(batch: readonly Delivery[], error: unknown): void {
    const blame = blameOf(error);
    this.batchBytes = Math.max(BATCH_BYTES.least, this.batchBytes / 2);
    if (blame === "link" || blame === "settings") throw error;
    this.checkedId = undefined;
    for (const delivery of batch) {
      if (blame === "item" || delivery.failures >= SUSPECT_FAILURES) this.refuse(delivery, messageOf(error));
      else countFailure(this.parts.ledger, this.destination.name, delivery.id);
    }
    if (blame === "item") return;
    this.queue.refresh();
    throw error;
  }

  private noteUnheard(delivery: Delivery): void {
    if (this.parts.isBackedUp) {
      setDelivered(this.parts.ledger, this.destination.name, [delivery.id], true);
      this.queue.drop([delivery]);
    } else this.audience.noteUnheard(delivery);
  }

  private refuse(delivery: Delivery, reason: string): void {
    countFailure(this.parts.ledger, this.destination.name, delivery.id);
    this.queue.setAside(delivery);
    this.obstacle = {
      id: delivery.id,
      reason: `${delivery.kind} ${delivery.subjectId} was not delivered: ${reason}`,
    };
    this.parts.log.warn(`${this.destination.address}: ${this.obstacle.reason}.`);
  }
}
