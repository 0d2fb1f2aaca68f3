import { setImmediate as nextTurn } from "node:timers/promises";
import { owedTo } from "../../ledger/outbox/deliveries.ts";
import type { OutboxKind } from "../../ledger/outbox/outbox.ts";
import { messageOf } from "../../platform/errors.ts";
import type { Destination } from "../destination.ts";
import { useOf } from "../link/budget.ts";
import { Nap, Setbacks } from "./backoff.ts";
import { Sender, type SenderParts } from "./sender.ts";

/** How soon the service notices an open window, a new day or another route. */
export const TICK_MS = 15_000;

const NO_AUDIENCE =
  'nobody subscribes to the events at the broker, which would throw them away; start "deckwatch shore serve" with --mqtt';

export interface LaneStatus {
  name: string;
  address: string;
  /** Since the uplink was opened. */
  sentItems: number;
  sentBytes: number;
  /** Items still to be delivered there, apart from kinds that the profile does not send. */
  unsentItems: number;
  /** Why the unsent items have not been delivered. */
  problem: string | null;
}

/**
 * Schedules the attempts and retries for one destination. Lanes run side by side, so a destination that is
 * down delays no other.
 */
export class Lane {
  private readonly sender: Sender;
  private readonly idle = new Nap();
  private readonly backoff = new Nap();
  private readonly setbacks: Setbacks;
  private lastFailure: string | undefined;
  private attempt: Promise<unknown> = Promise.resolve();

  /** A lane that shares the link with `leader` lets it go first. */
  constructor(
    readonly destination: Destination,
    private readonly parts: Omit<SenderParts, "onProgress"> & { firstWaitMs?: number },
    private readonly leader?: Lane,
  ) {
    this.setbacks = new Setbacks(parts.firstWaitMs);
    this.sender = new Sender(destination, { ...parts, onProgress: () => this.recover() });
  }

  /** Sends until nothing more can go, or until the destination seems to be down. */
  async drain(signal: AbortSignal): Promise<void> {
    this.recover();
    this.sender.forgive();
    await this.setbacks.persist(() => this.try(signal), signal);
  }

  /** Keeps sending until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const before = this.lastFailure;
      const [waitMs, dearBytes] = await this.parts.link.costing(() => this.try(signal));
      if (this.lastFailure && this.lastFailure !== before) {
        this.parts.log.warn(`${this.destination.address}: ${this.lastFailure}.`);
      }
      if (waitMs === undefined) await this.idle.take(TICK_MS, signal);
      else await this.backoff.take(Math.max(waitMs, this.setbacks.thriftyMs(dearBytes)), signal);
    }
  }

  /** There may be more to send. A lane that is backing off goes on doing so. */
  wake(): void {
    this.idle.wake();
  }

  /** Ends any backoff, and retries everything at once. */
  retry(): void {
    this.sender.forgive();
    this.backoff.wake();
    this.idle.wake();
  }

  /** Whether a kind other than events has no subscriber. That is no fault: many programs read only events. */
  isUnwanted(kind: OutboxKind): boolean {
    return kind !== "event" && this.sender.audience.lacks(kind);
  }

  /** Why the destination's waiting items have not been delivered. */
  get problem(): string | null {
    const { kinds, metered } = this.destination;
    const { link } = this.parts;
    const carried = kinds.filter((kind) => !metered || link.carries(kind));
    const isOwed = (kind: OutboxKind) =>
      this.sender.queue.holdsAny([kind], carried.includes(kind) ? [kind] : []);
    const held = metered && kinds.find((kind) => link.hold(useOf(kind)) && isOwed(kind));
    if (held) return link.hold(useOf(held)) ?? null;
    const unheard = this.sender.audience.lacks("event") ? NO_AUDIENCE : undefined;
    const failure = this.lastFailure ?? unheard ?? this.sender.obstacle?.reason;
    return failure && kinds.some((kind) => !this.isUnwanted(kind) && isOwed(kind)) ? failure : null;
  }

  status(): LaneStatus {
    const { name, address, metered } = this.destination;
    const { ledger, link, privateLabels } = this.parts;
    const owed = owedTo(ledger, name, privateLabels).filter(
      ({ kind, requested }) => (!metered || requested || link.carries(kind)) && !this.isUnwanted(kind),
    );
    return {
      name,
      address,
      sentItems: this.sender.sent.items,
      sentBytes: this.sender.sent.bytes,
      unsentItems: owed.reduce((sum, { items }) => sum + items, 0),
      problem: this.problem,
    };
  }

  /** Resolves with the time to wait if the destination failed. */
  private try(signal: AbortSignal): Promise<number | undefined> {
    const attempt = this.sendAll(signal).then(
      () => undefined,
      (error: unknown) => (signal.aborted ? undefined : this.noteFailure(error)),
    );
    this.attempt = attempt;
    return attempt;
  }

  private async sendAll(signal: AbortSignal): Promise<void> {
    try {
      if (this.destination.metered) this.parts.link.noteTime();
      do {
        await nextTurn(undefined, { signal });
        if (this.leader && this.leader.setbacks.count === 0) await this.leader.attempt;
      } while (await this.sender.sendNext(signal));
      this.recover();
    } finally {
      this.destination.release?.();
    }
  }

  private noteFailure(error: unknown): number {
    this.lastFailure = messageOf(error);
    return this.setbacks.note(error);
  }

  private recover(): void {
    this.setbacks.clear();
    this.lastFailure = undefined;
  }
}
