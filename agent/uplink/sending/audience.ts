import type { Delivery } from "../../ledger/outbox/deliveries.ts";
import type { OutboxKind } from "../../ledger/outbox/outbox.ts";

const FIRST_WAIT_MS = 5000;
/** Caps the wait so that retries of one kind cost about 10 kB a day, however large its messages are. */
const LONGEST_WAIT_MS_PER_BYTE = 8000;

/** The kinds of message that nobody subscribes to at the broker, and when to see whether that has changed. */
export class Audience {
  private readonly lacking = new Map<OutboxKind, { waitMs: number; untilMs: number }>();

  lacks(kind: OutboxKind): boolean {
    return this.lacking.has(kind);
  }

  mayTry(kind: OutboxKind): boolean {
    return performance.now() >= (this.lacking.get(kind)?.untilMs ?? 0);
  }

  noteHeard(kind: OutboxKind): void {
    this.lacking.delete(kind);
  }

  /** The messages of one batch count as one try. */
  noteUnheard({ kind, bytes }: Pick<Delivery, "kind" | "bytes">): void {
    if (!this.mayTry(kind)) return;
    const doubledMs = 2 * (this.lacking.get(kind)?.waitMs ?? FIRST_WAIT_MS / 2);
    const waitMs = Math.min(doubledMs, bytes * LONGEST_WAIT_MS_PER_BYTE);
    this.lacking.set(kind, { waitMs, untilMs: performance.now() + waitMs });
  }

  /** Allows a try of every kind at once. */
  forgive(): void {
    for (const lack of this.lacking.values()) lack.untilMs = 0;
  }
}
