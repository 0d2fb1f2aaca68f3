import { connect, type IClientOptions, type IPublishPacket, type MqttClient } from "mqtt";
import type { Logger } from "pino";
import { reasonOf } from "./errors.ts";

export interface Broker {
  url: string;
  options?: IClientOptions;
}

interface SessionParts {
  clientId: string;
  filters: string[];
  /** The message is acknowledged once this resolves. */
  receive(packet: IPublishPacket): Promise<void>;
  log: Logger;
}

/** One persistent session, in which the broker keeps messages while nobody is connected to it. */
export class BrokerSession {
  readonly client: MqttClient;
  /** Resolves once subscribed, or once the first attempt has failed; it goes on trying either way. */
  readonly started: Promise<void>;
  #storing = Promise.resolve();
  #lastProblem: string | undefined;

  constructor(
    broker: Broker,
    private readonly parts: SessionParts,
  ) {
    this.client = connect(broker.url, {
      ...broker.options,
      clientId: parts.clientId,
      clean: false,
      resubscribe: false,
      reconnectOnConnackError: true,
      connectTimeout: 10_000,
    });
    this.client.on("error", (error) => this.#complain(error));
    this.client.handleMessage = (packet, acknowledge) => this.#handle(packet, acknowledge);
    this.started = new Promise((resolve) => {
      this.client.once("close", resolve);
      // On every connection, because a broker that lost its data has lost the subscription too.
      this.client.on("connect", () => this.#subscribe(resolve));
    });
  }

  async close(): Promise<void> {
    await this.client.endAsync(true);
    await this.#storing;
  }

  #subscribe(done: () => void): void {
    this.client.subscribe(this.parts.filters, { qos: 1 }, (error) => {
      if (error) this.#complain(error);
      else if (this.#lastProblem) this.parts.log.info("Receiving from the broker again.");
      if (!error) this.#lastProblem = undefined;
      done();
    });
  }

  #handle(packet: IPublishPacket, acknowledge: () => void): void {
    const { client } = this;
    const { stream } = client;
    this.#storing = this.parts.receive(packet).then(
      // On a later connection, the same packet id may stand for another message.
      () => void (client.stream === stream && client.connected && acknowledge()),
      (error: unknown) => {
        this.#complain(error);
        // A broker repeats an unacknowledged message only on a new connection.
        stream.destroy();
      },
    );
  }

  #complain(error: unknown): void {
    const problem = reasonOf(error);
    if (problem !== this.#lastProblem)
      this.parts.log.warn(`Not receiving from the broker: ${problem}. Retrying.`);
    this.#lastProblem = problem;
  }
}
