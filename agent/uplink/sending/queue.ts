import type { Ledger } from "../../ledger/ledger.ts";
import {
  type Delivery,
  nextDeliveries,
  type QueueQuery,
  SUSPECT_FAILURES,
} from "../../ledger/outbox/deliveries.ts";
import { type OutboxKind, outboxStamp } from "../../ledger/outbox/outbox.ts";
import { SENT_KINDS } from "../../protocol/event.ts";
import { isMessageKind, MESSAGE_KINDS } from "../../protocol/messages.ts";

/** Most valuable per byte first. */
export const KINDS_BY_VALUE: readonly OutboxKind[] = [...MESSAGE_KINDS, ...SENT_KINDS];

export const PAGE_ITEMS = 500;
/** What a message costs on top of its own bytes, at most. */
const FRAMING_BYTES = 150;
const FIRST_SET_ASIDE_MS = 60_000;
const LONGEST_SET_ASIDE_MS = 6 * 3_600_000;

/** The next batch of a queue: one file, one message that keeps failing, or as many messages as fit. */
export function firstBatch(queue: readonly Delivery[], maxBytes: (last: Delivery) => number): Delivery[] {
  let bytes = 0;
  const end = queue.findIndex((delivery) => {
    bytes += delivery.bytes + FRAMING_BYTES;
    const alone = !isMessageKind(delivery.kind) || delivery.failures >= SUSPECT_FAILURES;
    return alone || bytes > maxBytes(delivery);
  });
  return end === -1 ? [...queue] : queue.slice(0, Math.max(1, end));
}

/**
 * What one destination is owed. Putting a long backlog in order is costly, so it is read a page at a time.
 */
export class Queue {
  private page: Delivery[] = [];
  private pageKey = "";
  /** Refused entries, and when to offer each again, on the monotonic clock. */
  private readonly restingUntil = new Map<number, number>();

  constructor(
    private readonly ledger: Ledger,
    private readonly destination: string,
    private readonly terms: Pick<QueueQuery, "priority" | "privateLabels">,
  ) {}

  /**
   * The first entries of `kinds`, in the order in which to send them. Kinds not `carried` are sent only on
   * request. Of the `reserved` kinds, only catches are sent.
   */
  peek(
    kinds: readonly OutboxKind[],
    carried: readonly OutboxKind[],
    reserved: readonly OutboxKind[] = [],
  ): readonly Delivery[] {
    for (const [id, untilMs] of this.restingUntil)
      if (untilMs <= performance.now()) this.restingUntil.delete(id);
    const key = `${outboxStamp(this.ledger)} ${kinds} ${carried} ${reserved}`;
    if (this.page.length === 0 || key !== this.pageKey) {
      this.page = this.read({
        kinds,
        carried,
        reserved,
        exceptIds: [...this.restingUntil.keys()],
        limit: PAGE_ITEMS,
      });
      this.pageKey = key;
    }
    return this.page;
  }

  /** Whether any entry of `kinds` is owed, even if it has been set aside. */
  holdsAny(kinds: readonly OutboxKind[], carried: readonly OutboxKind[]): boolean {
    return this.read({ kinds, carried, exceptIds: [], limit: 1 }).length > 0;
  }

  /** Takes entries off the page once the ledger has their outcome. */
  drop(deliveries: readonly Delivery[]): void {
    const ids = new Set(deliveries.map(({ id }) => id));
    this.page = this.page.filter(({ id }) => !ids.has(id));
  }

  /** Skips an entry for a while. The wait doubles with each of its failures. */
  setAside(delivery: Delivery): void {
    const forMs = Math.min(LONGEST_SET_ASIDE_MS, FIRST_SET_ASIDE_MS * 2 ** delivery.failures);
    this.restingUntil.set(delivery.id, performance.now() + forMs);
    this.drop([delivery]);
  }

  /** Forgets the page, after a change to the ledger that queued nothing new. */
  refresh(): void {
    this.page = [];
  }

  /** Offers everything that was set aside again. */
  forgive(): void {
    this.restingUntil.clear();
    this.refresh();
  }

  private read(
    query: Pick<QueueQuery, "kinds" | "carried" | "reserved" | "exceptIds" | "limit">,
  ): Delivery[] {
    const { priority, privateLabels } = this.terms;
    return nextDeliveries(this.ledger, { ...query, destination: this.destination, priority, privateLabels });
  }
}
