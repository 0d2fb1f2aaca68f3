import { ErrorWithReasonCode, type IClientOptions } from "mqtt";
import { MESSAGE_KINDS, type Message, type MessageKind } from "../../../agent/protocol/messages.ts";
import { bundleOf } from "../../../agent/protocol/packing.ts";
import { MESSAGE_TOPICS, type Topic, topicOf } from "../../../agent/protocol/topics.ts";
import type { Attendance, Broker, TrialMessages } from "../../../agent/uplink/broker.ts";
import { DeliveryError, NO_SUBSCRIBER, type Transfer } from "../../../agent/uplink/destination.ts";
import { addressOf } from "../../../agent/uplink/endpoint.ts";
import type { MqttSettings } from "../../../agent/uplink/settings.ts";
import {
  clientOptions,
  dialAsVisitor,
  LASTING_SESSION,
  MqttConnection,
  UNKNOWN_PROTOCOL,
} from "./connection.ts";
import { shortId, WastedHandshakes } from "./dialling.ts";
import { rehearseAsVisitor, rehearseOn, subscribeToCommands } from "./rehearsal.ts";

/** Set aside for a message's topic, framing and acknowledgement, until the socket has counted them. */
const PACKET_BYTES = 150;
/**
 * A connection that is lost sooner than this, with nothing delivered, was a waste, as when two boxes share a
 * name.
 */
const SOUND_CONNECTION_MS = 60_000;
/** Messages in flight. Mosquitto's own limit is 20, and 10 in later versions. */
const WINDOW = 8;
/** The least saving for which the chain is compressed. Plain JSON is of more use to other subscribers. */
const WORTH_PACKING_BYTES = 1500;
const QUOTA_EXCEEDED = 151;

interface Parcel {
  kind: MessageKind;
  holds: Message[];
  payload: object;
}

/** The broker: every kind of message at QoS 1, on a connection that the service shares. */
export class MqttDestination implements Broker {
  readonly name = "mqtt";
  readonly kinds = MESSAGE_KINDS;
  readonly metered = true;
  readonly address: string;
  private readonly options: IClientOptions;
  private connection: MqttConnection | undefined;
  /** Counts what the connection has carried since its last message: pings, commands and its end. */
  private countRest: (() => void) | undefined;
  private attendance: Attendance | undefined;
  private readonly wasted = new WastedHandshakes();
  /** The cost and time of the latest handshake, until its connection has delivered something. */
  private unproven: { bytes: number; atMs: number } | undefined;
  /** The broker's refusal of the service's subscription, if it made one. */
  private subscribed: Promise<string | undefined> | undefined;

  constructor(
    private readonly settings: MqttSettings,
    private readonly vessel: string,
  ) {
    this.address = addressOf(settings.url);
    this.options = clientOptions(settings);
  }

  get connected(): boolean {
    return this.connection?.client.connected === true && !this.connection.failed;
  }

  get idleMs(): number {
    return this.connection?.idleMs ?? Infinity;
  }

  attend(attendance: Attendance): void {
    this.attendance = attendance;
  }

  forgive(): void {
    this.wasted.clear();
  }

  async connect(transfer: Transfer): Promise<void> {
    await this.open(transfer);
  }

  async deliverMessages(messages: readonly Message[], transfer: Transfer): Promise<Map<Message, string>> {
    const connection = await this.open(transfer);
    const parcels = parcelsOf(messages, this.settings.packChain ? connection.maxPacketBytes : 0);
    const refusals = new Map<Message, string>();
    const rest = parcels.values();
    const sendRest = async () => {
      for (const { kind, holds, payload } of rest) {
        const refusal = await this.send(connection, MESSAGE_TOPICS[kind], payload, transfer.signal);
        if (refusal) for (const message of holds) refusals.set(message, refusal);
        this.noteSound();
      }
    };
    const bytes = parcels.reduce((sum, { payload }) => sum + costOf(payload), 0);
    await paying(connection, bytes, transfer, () => Promise.all(Array.from({ length: WINDOW }, sendRest)));
    return refusals;
  }

  async publish(topic: Topic, payload: object, transfer: Transfer): Promise<void> {
    const connection = await this.open(transfer);
    const refusal = await paying(connection, costOf(payload), transfer, () =>
      this.send(connection, topic, payload, transfer.signal),
    );
    // A status is retained, and whoever missed a result gets it again by repeating the command.
    if (refusal && refusal !== NO_SUBSCRIBER) throw new DeliveryError("item", refusal);
  }

  async check({ signal }: Transfer): Promise<void> {
    const connection = this.dialAsVisitor();
    await connection.opened(signal).finally(() => connection.close());
  }

  async rehearse(messages: TrialMessages, { signal }: Transfer): Promise<string> {
    const { settings, vessel } = this;
    const [connection, subscribed] = [this.connection, this.subscribed];
    // A second connection can use MQTT 5, which reports denials where 3.1.1 does not. It is safe only without
    // a log-in, since a broker that keys sessions by log-in would disconnect the service.
    const mayVisit = settings.version !== 5 && !settings.username && !settings.cert;
    if (!connection || !subscribed || !this.connected || mayVisit)
      return rehearseAsVisitor(settings.url, this.options, { vessel, messages }, signal);
    return rehearseOn(connection, { vessel, subscribed, messages, isService: true }, signal);
  }

  async disconnect(): Promise<void> {
    const connection = this.connection;
    const session = this.attendance?.session;
    const countRest = this.countRest;
    this.countRest = undefined;
    if (this.connected) this.noteSound();
    this.connection = undefined;
    // A broker drops the last will of a client that says goodbye.
    const farewell = session && (() => JSON.stringify(session.offlineStatus()));
    const topic = topicOf(this.vessel, "status");
    await connection?.close(
      farewell && (() => connection.client.publishAsync(topic, farewell(), { qos: 1, retain: true })),
    );
    countRest?.();
  }

  private async open(transfer: Transfer): Promise<MqttConnection> {
    transfer.signal.throwIfAborted();
    const isDown = (): boolean => !this.connection || this.connection.failed;
    // Another caller may try, and fail, while this one waits.
    while (isDown() && this.wasted.waitMs(transfer.isDear) > 0) await this.wasted.takeTurn(transfer);
    if (isDown())
      await this.dial(transfer).catch((error: unknown) => {
        // The second try offers no ALPN name.
        if (error instanceof DeliveryError && error.message === UNKNOWN_PROTOCOL) return this.dial(transfer);
        throw error;
      });
    const connection = this.connection;
    if (!connection) throw new DeliveryError("link", "the connection was closed");
    await connection.opened(transfer.signal);
    return connection;
  }

  /** Counts the handshake, whether or not it succeeds. */
  private async dial(transfer: Transfer): Promise<void> {
    const attendance = this.attendance;
    const connection = attendance ? this.dialAsService(attendance) : this.dialAsVisitor();
    this.countRest?.();
    this.connection = connection;
    this.countRest = () => transfer.adjust(connection.takeWireBytes());
    try {
      await connection.opened(transfer.signal);
    } finally {
      const bytes = connection.takeWireBytes();
      transfer.adjust(bytes);
      if (attendance && connection.refusedId) attendance.keepsClientId = false;
      this.unproven = { bytes, atMs: performance.now() };
      connection.onFailure((failure) => connection === this.connection && this.noteLoss(failure));
    }
  }

  private noteSound(): void {
    this.unproven = undefined;
    this.wasted.clear();
  }

  private noteLoss(failure: DeliveryError): void {
    const handshake = this.unproven;
    if (handshake && performance.now() - handshake.atMs < SOUND_CONNECTION_MS)
      this.wasted.note(handshake.bytes, failure);
    else this.noteSound();
  }

  private dialAsVisitor(): MqttConnection {
    return dialAsVisitor(this.settings.url, this.options, `deckwatch-${this.vessel}-visitor`);
  }

  private dialAsService({ session, onClose, keepsClientId }: Attendance): MqttConnection {
    const id = `deckwatch-${this.vessel}`;
    const payload = Buffer.from(JSON.stringify(session.offlineStatus()));
    const connection = new MqttConnection(this.settings.url, {
      ...this.options,
      ...LASTING_SESSION,
      clientId: keepsClientId ? id : shortId(id),
      will: { topic: topicOf(this.vessel, "status"), payload, qos: 1, retain: true },
    });
    const { client } = connection;
    client.handleMessage = (packet, acknowledge) => {
      try {
        session.onCommand(Buffer.from(packet.payload), packet.retain);
        acknowledge();
      } catch (error) {
        // Left unacknowledged, the command comes again on the next connection.
        client.emit("error", error instanceof Error ? error : new Error(String(error)));
      }
    };
    client.once("connect", () => {
      client.once("close", () => connection === this.connection && onClose());
      this.subscribed = subscribeToCommands(connection, this.vessel);
      session.onConnect();
    });
    return connection;
  }

  /** Resolves with the reason if the broker refuses the message. */
  private async send(connection: MqttConnection, topic: Topic, payload: object, signal: AbortSignal) {
    if (costOf(payload) > connection.maxPacketBytes) return "it is larger than the broker's packet limit";
    const name = topicOf(this.vessel, topic);
    try {
      const isHeard = await connection.publish(name, JSON.stringify(payload), topic === "status", signal);
      return isHeard ? undefined : NO_SUBSCRIBER;
    } catch (error) {
      if (!(error instanceof ErrorWithReasonCode) || error.code === QUOTA_EXCEEDED) throw error;
      return `the broker said "${error.message}" for ${name}`;
    }
  }
}

function costOf(payload: object): number {
  return Buffer.byteLength(JSON.stringify(payload)) + PACKET_BYTES;
}

/**
 * One payload for each message. The chain's messages are compressed into a single payload instead, if that
 * saves enough and fits in `mostPackedBytes`.
 */
function parcelsOf(messages: readonly Message[], mostPackedBytes: number): Parcel[] {
  const plain = messages.map((message) => ({ kind: message.kind, holds: [message], payload: message.body }));
  const chain = messages.filter(({ kind }) => kind === "chain");
  if (mostPackedBytes === 0 || chain.length === 0) return plain;
  const bodies = chain.map(({ body }) => body);
  const payload = bundleOf(bodies);
  if (costOf(payload) > Math.min(mostPackedBytes, costOf(bodies) - WORTH_PACKING_BYTES)) return plain;
  return [...plain.filter(({ kind }) => kind !== "chain"), { kind: "chain", holds: chain, payload }];
}

/** Spends an estimate first, and then puts the socket's own count in its place. */
async function paying<T>(
  connection: MqttConnection,
  bytes: number,
  transfer: Transfer,
  send: () => Promise<T>,
): Promise<T> {
  await transfer.spend(bytes);
  return send().finally(() => transfer.adjust(connection.takeWireBytes() - bytes));
}
