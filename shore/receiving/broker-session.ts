import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import {
  connect,
  ErrorWithReasonCode,
  type IClientOptions,
  type IPublishPacket,
  type MqttClient,
} from "mqtt";
import type { Logger } from "pino";
import { reasonOf } from "../errors.ts";

export interface Broker {
  url: string;
  options?: IClientOptions;
  /** Replaces MQTT.js's `connect`. */
  connect?(url: string, options: IClientOptions): MqttClient;
}

/**
 * MQTT does not signal the end of a queue. A broker sends it without pausing, so this much silence means that
 * the queue is empty.
 */
const DRAINED_MS = 3000;
const IDENTIFIER_REJECTED = 2;

interface SessionParts {
  clientId: string;
  /** The topic filters to subscribe to. Empty for a session that is only to be drained. */
  filters: string[];
  /** The message is acknowledged once this resolves. */
  receive(packet: IPublishPacket): Promise<void>;
  log: Logger;
}

/** One persistent session, in which the broker keeps messages while nobody is connected to it. */
export class BrokerSession {
  readonly client: MqttClient;
  /** Resolves once subscribed, or once the first attempt has failed. The client keeps retrying either way. */
  readonly started: Promise<void>;
  isSubscribed = false;
  private storing = Promise.resolve();
  private lastProblem: string | undefined;
  /** Counts connections and messages, so that `drained` can tell whether any came while it waited. */
  private activityCount = 0;

  constructor(
    private readonly broker: Broker,
    private readonly parts: SessionParts,
  ) {
    this.client = this.connect({
      clientId: parts.clientId,
      clean: false,
      resubscribe: false,
      reconnectOnConnackError: true,
      connectTimeout: 10_000,
    });
    this.client.on("error", (error) => this.complain(error));
    this.client.handleMessage = (packet, acknowledge) => this.handle(packet, acknowledge);
    this.started = new Promise((resolve) => {
      this.client.once("close", resolve);
      // Subscribes on every connection, because a broker that lost its data has lost the subscription too.
      this.client.on("connect", () => this.subscribe(resolve));
    });
  }

  async close(): Promise<void> {
    await this.client.endAsync(true);
    await this.storing;
  }

  /** Drains the messages that the broker has queued for this session, then deletes the session. */
  async retire(signal: AbortSignal): Promise<void> {
    // A broker that refuses the id has no such session.
    const noSuchSession = new AbortController();
    this.client.on("error", (error) => {
      if (error instanceof ErrorWithReasonCode && error.code === IDENTIFIER_REJECTED) noSuchSession.abort();
    });
    await this.drained(signal, noSuchSession.signal).finally(() => this.close());
    if (noSuchSession.signal.aborted) return;
    const cleaner = this.connect({ clientId: this.parts.clientId, clean: true, reconnectPeriod: 0 });
    await once(cleaner as never, "connect", { signal }).finally(() => cleaner.end(true));
  }

  private connect(options: IClientOptions): MqttClient {
    const { broker } = this;
    return (broker.connect ?? connect)(broker.url, { ...broker.options, ...options });
  }

  private async drained(signal: AbortSignal, noSuchSession: AbortSignal): Promise<void> {
    for (let isQuiet = false; !isQuiet && !noSuchSession.aborted; ) {
      await this.storing;
      const before = this.activityCount;
      await sleep(DRAINED_MS, undefined, { signal });
      // An answer to this no-op shows that the queue is empty, and not that the network is down.
      const answered = new Promise<boolean>((resolve) => {
        if (this.client.connected) this.client.unsubscribe("deckwatch", (error) => resolve(!error));
        setTimeout(resolve, DRAINED_MS, false).unref();
      });
      isQuiet = (await answered) && this.activityCount === before;
    }
  }

  private subscribe(done: () => void): void {
    this.activityCount++;
    if (this.parts.filters.length === 0) return;
    this.client.subscribe(this.parts.filters, { qos: 1 }, (error) => {
      if (error) this.complain(error);
      else if (this.lastProblem) this.parts.log.info("Receiving from the broker again.");
      if (!error) this.lastProblem = undefined;
      this.isSubscribed ||= !error;
      done();
    });
  }

  private handle(packet: IPublishPacket, acknowledge: () => void): void {
    const { client } = this;
    const { stream } = client;
    this.activityCount++;
    this.storing = this.parts.receive(packet).then(
      // On a later connection, the same packet id may stand for another message.
      () => void (client.stream === stream && client.connected && acknowledge()),
      (error: unknown) => {
        this.complain(error);
        // A broker repeats an unacknowledged message only on a new connection.
        stream.destroy();
      },
    );
  }

  private complain(error: unknown): void {
    const problem = reasonOf(error);
    if (problem !== this.lastProblem)
      this.parts.log.warn(`Not receiving from the broker: ${problem}. Retrying.`);
    this.lastProblem = problem;
  }
}
