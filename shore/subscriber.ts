import { setTimeout as sleep } from "node:timers/promises";
import type { IPublishPacket } from "mqtt";
import type { Logger } from "pino";
import { type Topic, topicOf } from "../agent/protocol/topics.ts";
import { type Broker, BrokerSession } from "./broker-session.ts";
import { inTime, reasonOf } from "./errors.ts";
import { LEASE_MS, Leases } from "./fleet/leases.ts";
import { HEARD_TOPICS, receive } from "./handlers.ts";
import { receiverId, type Store } from "./store.ts";

const PUBLISH_MS = 10_000;

function filtersFor(group: string | undefined): string[] {
  // Retained messages never reach a shared subscription, so every replica hears every status.
  return HEARD_TOPICS.map((topic) =>
    group && topic !== "status" ? `$share/${group}/${topicOf("+", topic)}` : topicOf("+", topic),
  );
}

/** Takes every vessel's messages from a broker. Replicas divide them between themselves. */
export class Subscriber {
  /** Messages since the start. */
  readonly counts = { stored: 0, refused: 0 };
  readonly #sessions = new Map<number, BrokerSession>();
  readonly #closing = new AbortController();
  #leasing = Promise.resolve();

  /** `name` must be secret: a vessel that knew it could take over a session, or join the group. */
  constructor(
    private readonly store: Store,
    private readonly broker: Broker,
    private readonly name: string,
    private readonly log: Logger,
  ) {}

  get connected(): boolean {
    return this.#liveClient() !== undefined;
  }

  async start(): Promise<void> {
    const leases = this.store.shared ? new Leases(this.store.database) : undefined;
    await this.#attendTo((await leases?.renew(Date.now())) ?? [0]);
    if (leases) this.#leasing = this.#keepLeasing(leases);
    await Promise.all([...this.#sessions.values()].map(({ started }) => started));
  }

  /** Sends JSON at QoS 1. Resolves once the broker has answered, and rejects if it is away. */
  async publish(vessel: string, topic: Topic, payload: object): Promise<void> {
    const client = this.#liveClient();
    if (!client) throw new Error("The broker cannot be reached.");
    const published = client.publishAsync(topicOf(vessel, topic), JSON.stringify(payload), { qos: 1 });
    await inTime(published, PUBLISH_MS, "The broker did not answer in time.");
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#leasing;
    await this.#attendTo([]);
  }

  #liveClient() {
    return [...this.#sessions.values()].find(({ client }) => client.connected)?.client;
  }

  async #keepLeasing(leases: Leases): Promise<void> {
    const { signal } = this.#closing;
    const warn = (error: unknown) =>
      this.log.warn(`The leases on the broker's sessions were not updated: ${reasonOf(error)}.`);
    while (await sleep(LEASE_MS / 4, true, { signal }).catch(() => false)) {
      await leases.renew(Date.now()).then((numbers) => this.#attendTo(numbers), warn);
    }
    await leases.release().catch(warn);
  }

  async #attendTo(numbers: readonly number[]): Promise<void> {
    for (const [number, session] of this.#sessions) {
      if (numbers.includes(number)) continue;
      this.#sessions.delete(number);
      await session.close();
    }
    for (const number of numbers) {
      if (!this.#sessions.has(number)) this.#sessions.set(number, this.#open(number));
    }
  }

  #open(number: number): BrokerSession {
    return new BrokerSession(this.broker, {
      clientId: `${this.name}-${number}`,
      filters: filtersFor(this.store.shared ? this.name : undefined),
      receive: (packet) => this.#receive(packet),
      log: this.log,
    });
  }

  /** A message that can never be stored is logged and dropped, since it would block all behind it. */
  async #receive(packet: IPublishPacket): Promise<void> {
    const problem = await receive(this.store, packet);
    if (problem) this.log.warn(`A message on ${packet.topic} was dropped: ${problem}.`);
    this.counts[problem ? "refused" : "stored"]++;
  }
}

/** Resolves once subscribed, or once the first attempt has failed; it goes on trying either way. */
export async function subscribe(store: Store, broker: Broker, log: Logger): Promise<Subscriber> {
  const subscriber = new Subscriber(store, broker, `deckwatch-shore-${await receiverId(store)}`, log);
  await subscriber.start();
  return subscriber;
}
