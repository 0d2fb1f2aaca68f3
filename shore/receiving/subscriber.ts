import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { IPublishPacket } from "mqtt";
import type { Logger } from "pino";
import { z } from "zod";
import { parseJson } from "../../agent/protocol/commands.ts";
import { parseTopic, type Topic, topicOf } from "../../agent/protocol/topics.ts";
import { reasonOf, withTimeout } from "../errors.ts";
import { LEASE_MS, Leases } from "../fleet/leases.ts";
import type { Courier } from "../review/parts.ts";
import { Reminders } from "../review/requests.ts";
import type { Store } from "../store/store.ts";
import { type Broker, BrokerSession } from "./broker-session.ts";
import { HEARD_TOPICS, receive } from "./handlers.ts";

const PUBLISH_TIMEOUT_MS = 10_000;

/** Resolves once subscribed, or once the first attempt has failed. The client keeps retrying either way. */
export async function subscribe(store: Store, broker: Broker, log: Logger): Promise<Subscriber> {
  const subscriber = new Subscriber(store, broker, await receiverName(store), log);
  await subscriber.start();
  return subscriber;
}

/** Takes every vessel's messages from a broker. Replicas divide them between themselves. */
export class Subscriber {
  /** Messages since the start. */
  readonly counts = { stored: 0, refused: 0 };
  readonly courier: Courier = (vessel, command) => this.publish(vessel, "commands", command);
  private readonly sessions = new Map<number, BrokerSession>();
  private readonly closing = new AbortController();
  private readonly reminders: Reminders;
  private leasing = Promise.resolve();
  private retiring: Promise<void> | undefined;

  /** `name` must be secret: a vessel that knew it could take over a session, or join the group. */
  constructor(
    private readonly store: Store,
    private readonly broker: Broker,
    private readonly name: string,
    private readonly log: Logger,
  ) {
    this.reminders = new Reminders(store.database, this.courier, log);
  }

  get connected(): boolean {
    return this.liveClient() !== undefined;
  }

  async start(): Promise<void> {
    const leases = this.store.shared ? new Leases(this.store.database) : undefined;
    await this.attendTo((await leases?.renew(Date.now())) ?? [0]);
    if (leases) this.leasing = this.keepLeasing(leases);
    await Promise.all([...this.sessions.values()].map(({ started }) => started));
  }

  /** Sends JSON at QoS 1. Resolves once the broker acknowledges it, and rejects if the broker is down. */
  async publish(vessel: string, topic: Topic, payload: object): Promise<void> {
    const client = this.liveClient();
    if (!client) throw new Error("The broker cannot be reached.");
    const published = client.publishAsync(topicOf(vessel, topic), JSON.stringify(payload), { qos: 1 });
    await withTimeout(published, PUBLISH_TIMEOUT_MS, "The broker did not answer in time.");
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.leasing;
    await this.attendTo([]);
    await Promise.all([this.retiring, this.reminders.close()]);
  }

  private liveClient() {
    return [...this.sessions.values()].find(({ client }) => client.connected)?.client;
  }

  private async keepLeasing(leases: Leases): Promise<void> {
    const { signal } = this.closing;
    const warn = (error: unknown) =>
      this.log.warn(`The leases on the broker's sessions were not updated: ${reasonOf(error)}.`);
    while (await sleep(LEASE_MS / 4, true, { signal }).catch(() => false)) {
      await leases.renew(Date.now()).then((numbers) => this.attendTo(numbers), warn);
    }
    await leases.release().catch(warn);
  }

  private async attendTo(numbers: readonly number[]): Promise<void> {
    for (const [number, session] of this.sessions) {
      if (numbers.includes(number)) continue;
      this.sessions.delete(number);
      await session.close();
    }
    for (const number of numbers) {
      if (this.sessions.has(number)) continue;
      const filters = filtersFor(this.store.shared ? this.name : undefined);
      const session = this.open(`${this.name}${number}`, filters);
      this.sessions.set(number, session);
      if (number !== 0) continue;
      // Old sessions are retired only once this one is subscribed, so that no message falls between them.
      this.retiring ??= this.retireLongIds(session).catch((error: unknown) => {
        if (!this.closing.signal.aborted)
          this.log.warn(
            `An earlier release's session stays at the broker until the next start: ${reasonOf(error)}.`,
          );
      });
    }
  }

  private open(clientId: string, filters: string[]): BrokerSession {
    return new BrokerSession(this.broker, {
      clientId,
      filters,
      receive: (packet) => this.receive(packet),
      log: this.log,
    });
  }

  /**
   * Drains and deletes the sessions of an earlier release, which had longer client ids. They hold the
   * messages that came during the upgrade.
   */
  private async retireLongIds(successor: BrokerSession): Promise<void> {
    const { database } = this.store;
    const { signal } = this.closing;
    const old = await database
      .selectFrom("receiver")
      .select("value")
      .where("name", "=", "id")
      .executeTakeFirst();
    if (!old) return;
    while (!successor.isSubscribed) await sleep(100, undefined, { signal });
    const leased = await database.selectFrom("broker_sessions").select("number").execute();
    for (const number of new Set([0, ...leased.map(({ number }) => number)]))
      await this.open(`deckwatch-shore-${old.value}-${number}`, []).retire(signal);
    await database.deleteFrom("receiver").where("name", "=", "id").execute();
  }

  /** A message that can never be stored is logged and dropped, since it would block all behind it. */
  private async receive(packet: IPublishPacket): Promise<void> {
    const problem = await receive(this.store, packet);
    if (problem) this.log.warn(`A message on ${packet.topic} was dropped: ${problem}.`);
    this.counts[problem ? "refused" : "stored"]++;
    const source = parseTopic(packet.topic);
    // Every replica hears every status, and one reminder is enough.
    if (source?.topic === "status" && this.sessions.has(0) && isOnline(packet))
      this.reminders.noteOnline(source.vessel);
  }
}

function filtersFor(group: string | undefined): string[] {
  // Retained messages never reach a shared subscription, so every replica subscribes to every status.
  return HEARD_TOPICS.map((topic) =>
    group && topic !== "status" ? `$share/${group}/${topicOf("+", topic)}` : topicOf("+", topic),
  );
}

function isOnline({ payload }: IPublishPacket): boolean {
  return z.object({ online: z.literal(true) }).safeParse(parseJson(payload)).success;
}

/**
 * An unguessable name that is stored with the data. With a session's number it makes a client id, and a
 * broker need not accept ids of more than 23 characters.
 */
async function receiverName({ database }: Store): Promise<string> {
  const { value } = await database
    .insertInto("receiver")
    .values({ name: "name", value: `deckwatch-${randomBytes(8).toString("base64url").slice(0, 10)}` })
    .onConflict((conflict) => conflict.column("name").doUpdateSet({ name: "name" }))
    .returning("value")
    .executeTakeFirstOrThrow();
  return value;
}
