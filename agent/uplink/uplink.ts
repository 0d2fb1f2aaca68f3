import { setMaxListeners } from "node:events";
import type { Logger } from "pino";
import { type DroppedTotal, droppedTotals } from "../ledger/events/dropped-files.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { setRoutes } from "../ledger/outbox/deliveries.ts";
import { keepsClientId } from "../ledger/outbox/link.ts";
import { backlog, type OutboxKind } from "../ledger/outbox/outbox.ts";
import { type PrivateLabels, withheld } from "../ledger/outbox/privacy.ts";
import { FILE_KINDS, type FileKind } from "../protocol/event.ts";
import type { Broker, BrokerSession, TrialMessages } from "./broker.ts";
import type { Destination, Transfer } from "./destination.ts";
import { type Traffic, useOf } from "./link/budget.ts";
import { freeTransfer, HeldError, Link, type LinkOptions } from "./link/link.ts";
import { type ResyncOptions, type ResyncResult, resync } from "./resync.ts";
import { Lane, type LaneStatus } from "./sending/lane.ts";
import { Presence } from "./sending/presence.ts";
import type { UplinkSettings } from "./settings.ts";

export interface UplinkParts extends LinkOptions {
  ledger: Ledger;
  settings: UplinkSettings;
  log: Logger;
  privateLabels?: PrivateLabels;
  /** The wait after a destination first fails. Later waits double it. */
  firstWaitMs?: number;
  broker?: Broker;
  /** Every destination but the broker. */
  destinations: readonly Destination[];
}

interface LinkTerms {
  profile: string;
  paused: boolean;
  windowOpen: boolean;
  budget: { dayBytes: number; dailyBytes: number | null; monthBytes: number; monthlyBytes: number | null };
}

export interface UplinkStatus extends LinkTerms {
  destinations: LaneStatus[];
  /** What waits because the settings say so. */
  kept: {
    kind: OutboxKind;
    items: number;
    bytes: number;
    reason: "no-destination" | "no-subscriber" | "profile" | "privacy";
  }[];
  dropped: DroppedTotal[];
}

/** Gets the outbox to its destinations: once with `drain`, or for as long as the service lives with `run`. */
export class Uplink {
  private readonly link: Link;
  private readonly lanes: Lane[];
  private readonly presence: Presence | undefined;
  private paused = false;

  /**
   * Writes nothing and connects nowhere, so `status` and a dry `resync` work on a ledger opened for reading.
   */
  constructor(private readonly parts: UplinkParts) {
    const { ledger, settings, log, broker, destinations } = parts;
    this.link = new Link(ledger, settings, parts);
    const shared = {
      ledger,
      log,
      link: this.link,
      priority: settings.priority,
      privateLabels: parts.privateLabels,
      firstWaitMs: parts.firstWaitMs,
      isPaused: () => this.paused,
    };
    const isBackedUp = destinations.some(({ metered, kinds }) => metered && kinds.includes("event"));
    const leader = broker && new Lane(broker, { ...shared, isBackedUp });
    const others = destinations.map((other) => new Lane(other, shared, other.metered ? leader : undefined));
    this.lanes = leader ? [leader, ...others] : others;
    this.presence = broker && new Presence(broker, this.link, log);
  }

  get destinations(): Destination[] {
    return this.lanes.map(({ destination }) => destination);
  }

  /** The broker's address, while it is connected. */
  get connectedBroker(): string | undefined {
    const { broker } = this.parts;
    return broker?.connected ? broker.address : undefined;
  }

  /** Tells the ledger which destinations the backlog is counted for. `drain` and `run` also do this. */
  noteRoutes(): void {
    setRoutes(this.parts.ledger, this.destinations);
  }

  /** Sends all that can go now, and disconnects. It ends by itself when a destination is down. */
  async drain(signal: AbortSignal): Promise<UplinkStatus> {
    await this.operate(signal, () => this.lanes.map((lane) => lane.drain(signal)));
    return this.status();
  }

  /**
   * Sends until the signal aborts, then disconnects and resolves. With a session, it also stays reachable.
   */
  async run(signal: AbortSignal, session?: BrokerSession): Promise<void> {
    await this.operate(signal, () => [
      session && this.presence?.run(session, keepsClientId(this.parts.ledger), signal),
      ...this.lanes.map((lane) => lane.run(signal)),
    ]);
  }

  /** Call after queueing something. */
  wake(): void {
    for (const lane of this.lanes) lane.wake();
  }

  /** Tries everything again at once, refused items and destinations that were down included. */
  retry(): void {
    this.presence?.retry();
    for (const lane of this.lanes) lane.retry();
  }

  /** Pausing stops the outbox after the current request. Status, commands and results go on. */
  setPaused(paused: boolean): void {
    this.paused = paused;
    if (!paused) this.retry();
  }

  /**
   * Lasts across restarts. Null goes back to the route and the settings. An unknown name is a `UsageError`.
   */
  chooseProfile(name: string | null): void {
    this.link.choose(name);
    this.retry();
  }

  /**
   * Tests the broker for `doctor`, whose own connection could cut this one off. Undefined if not connected.
   */
  async tryBroker(
    messages: TrialMessages,
    signal: AbortSignal,
  ): Promise<{ address: string; verdict: string } | undefined> {
    const { broker } = this.parts;
    if (!broker?.connected) return undefined;
    return {
      address: broker.address,
      verdict: await broker.rehearse(messages, this.link.countedTransfer(signal)),
    };
  }

  /** Publishes if the broker is connected, whatever the budget. False if not: try again in `onConnect`. */
  async publish(topic: "status" | "results", payload: object, signal: AbortSignal): Promise<boolean> {
    const { broker } = this.parts;
    if (!broker?.connected) return false;
    return broker.publish(topic, payload, this.link.countedTransfer(signal)).then(
      () => true,
      () => false,
    );
  }

  /** A transfer for a request outside the outbox, on the same terms. Throws `HeldError` if it has to wait. */
  transfer(kind: Traffic, signal: AbortSignal): Transfer {
    const hold = this.paused ? "the uplink is paused" : this.link.hold(useOf(kind));
    if (hold) throw new HeldError(hold);
    return this.link.transfer(useOf(kind), signal);
  }

  costing<T>(attempt: () => Promise<T>): Promise<[outcome: T, dearBytes: number]> {
    return this.link.costing(attempt);
  }

  get isDear(): boolean {
    return this.link.isDear;
  }

  /** Whether routine traffic has had its share of a budget. */
  get isRoutineSpent(): boolean {
    return this.link.shortage("routine") !== undefined;
  }

  /** Queues what each destination lacks. A running uplink then sends it; otherwise call `drain`. */
  async resync(options: ResyncOptions, signal: AbortSignal): Promise<ResyncResult[]> {
    if (!options.dryRun) this.noteRoutes();
    const results: ResyncResult[] = [];
    for (const destination of this.destinations) {
      const counted = destination.metered && !options.dryRun;
      const transfer = counted ? this.link.countedTransfer(signal) : freeTransfer(signal);
      const { ledger, privateLabels } = this.parts;
      results.push(await resync(ledger, destination, { ...options, privateLabels }, transfer));
    }
    if (!options.dryRun) this.retry();
    return results;
  }

  get terms(): LinkTerms {
    const { name, dailyBytes = null, monthlyBytes = null } = this.link.profile;
    const { dayBytes, monthBytes } = this.link.usage;
    return {
      profile: name,
      paused: this.paused,
      windowOpen: this.link.windowOpen,
      budget: { dayBytes, dailyBytes, monthBytes, monthlyBytes },
    };
  }

  get priority(): UplinkSettings["priority"] {
    return this.parts.settings.priority;
  }

  /**
   * The kinds of file that the profile or privacy keeps from every destination, unless they are asked for.
   */
  get leftOut(): FileKind[] {
    const isSent = (kind: FileKind): boolean =>
      this.link.carries(kind) ||
      this.destinations.some(({ kinds, metered }) => !metered && kinds.includes(kind));
    return FILE_KINDS.filter((kind) => !isSent(kind) || (kind === "clip" && this.parts.privateLabels));
  }

  /** The first destination that is owed something that cannot go, and why. */
  get problem(): string | undefined {
    for (const { destination, problem } of this.lanes)
      if (problem) return `${destination.address}: ${problem}`;
    return undefined;
  }

  /** This counts the whole backlog, which `terms` and `problem` do not. */
  status(): UplinkStatus {
    return {
      ...this.terms,
      destinations: this.lanes.map((lane) => lane.status()),
      kept: this.kept(),
      dropped: droppedTotals(this.parts.ledger),
    };
  }

  private kept(): UplinkStatus["kept"] {
    const { ledger, privateLabels } = this.parts;
    const held = privateLabels ? withheld(ledger, privateLabels) : [];
    const others = backlog(ledger).flatMap(({ kind, items, bytes }) => {
      const { items: heldItems = 0, bytes: heldBytes = 0 } = held.find((one) => one.kind === kind) ?? {};
      const reason = items > heldItems && this.reasonToKeep(kind);
      return reason ? [{ kind, items: items - heldItems, bytes: bytes - heldBytes, reason }] : [];
    });
    return [...others, ...held.map((one) => ({ ...one, reason: "privacy" as const }))];
  }

  private reasonToKeep(kind: OutboxKind): "no-destination" | "no-subscriber" | "profile" | undefined {
    if (this.lanes.some((lane) => lane.isUnwanted(kind))) return "no-subscriber";
    const takers = this.destinations.filter(({ kinds }) => kinds.includes(kind));
    if (takers.length === 0) return "no-destination";
    return takers.some(({ metered }) => metered) && !this.link.carries(kind) ? "profile" : undefined;
  }

  private async operate(signal: AbortSignal, start: () => (Promise<void> | undefined)[]): Promise<void> {
    this.noteRoutes();
    // Each message in flight listens to the signal, which Node would take for a leak.
    setMaxListeners(0, signal);
    // Every lane has to be done with the ledger before the caller may close it.
    const outcomes = await Promise.allSettled(start());
    await this.parts.broker?.disconnect();
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}
