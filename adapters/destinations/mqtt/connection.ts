import type { Socket } from "node:net";
import { ErrorWithReasonCode, type IClientOptions, type MqttClient } from "mqtt";
import { DeliveryError } from "../../../agent/uplink/destination.ts";
import { readSecret, readTls } from "../../../agent/uplink/endpoint.ts";
import type { MqttSettings } from "../../../agent/uplink/settings.ts";
import { explainNetworkError } from "../network-errors.ts";
import { alpnFor, createClient, isAlpnRefusal, shortId, startClient } from "./dialling.ts";

const ANSWER_MS = 30_000;
const GOODBYE_MS = 2000;
/** A ping costs about 200 bytes with its packets, so this is 150 kB on an idle day. */
const KEEPALIVE_SECONDS = 120;

const SESSION_NEVER_EXPIRES = 0xffff_ffff;
export const LASTING_SESSION = { clean: false, properties: { sessionExpiryInterval: SESSION_NEVER_EXPIRES } };

const REFUSALS = [
  { codes: [1, 132], hint: "set version: 3.1.1" },
  {
    codes: [4, 5, 134, 135, 138],
    hint: "check the username, password or certificate, and the broker's rules",
  },
];

/** Reasons for hanging up that point at a message: not allowed, too large, wrongly formed. */
const MESSAGE_FAULTS = [131, 135, 149, 153];
const MALFORMED_PACKET = 129;
const NO_MATCHING_SUBSCRIBERS = 16;
const BAD_CLIENT_ID = [2, 133];
export const UNKNOWN_PROTOCOL =
  "it does not know the protocol's name given in TLS (ALPN); check the alpn setting";

/** How to reach and log in to the broker, for any MQTT.js client. */
export function clientOptions(settings: MqttSettings): IClientOptions {
  return {
    ...readTls(settings),
    ALPNProtocols: alpnFor(settings.url, settings),
    username: settings.username,
    password: settings.password && readSecret(settings.password, "uplink.mqtt.password"),
    protocolVersion: settings.version === 5 ? 5 : 4,
  };
}

function explain(error: unknown): DeliveryError {
  if (error instanceof DeliveryError) return error;
  if (isAlpnRefusal(error)) return new DeliveryError("link", UNKNOWN_PROTOCOL);
  if (!(error instanceof ErrorWithReasonCode)) return explainNetworkError(error);
  // Mosquitto refuses a message over `message_size_limit` with a code that MQTT.js will not parse.
  if (error.code === MALFORMED_PACKET)
    return new DeliveryError("unknown", "the broker did not take it; it may be too large");
  const refusal = REFUSALS.find(({ codes }) => codes.includes(error.code));
  const message = `the broker said "${error.message}"`;
  return refusal
    ? new DeliveryError("settings", `${message}; ${refusal.hint}`)
    : new DeliveryError("link", message);
}

/**
 * One network connection to the broker. MQTT.js would reconnect by itself, queue in memory meanwhile and
 * leave its callers waiting for ever; here a cut fails whatever is under way, and the outbox is the queue.
 */
export class MqttConnection {
  readonly client: MqttClient;
  /** The largest packet that the broker takes. It answers a larger one by hanging up. */
  maxPacketBytes = Infinity;
  /** Whether the broker already had a session, and gave it to this connection. */
  hasOldSession = false;
  /** Whether the broker would not take the client id. */
  refusedId = false;
  private failure: DeliveryError | undefined;
  private socket: Socket | undefined;
  private hasConnected = false;
  private takenBytes = 0;
  /** The reason codes of acknowledgements, by message id. MQTT.js passes on only those of errors. */
  private readonly reasonCodes = new Map<number | undefined, number | undefined>();
  private readonly ended = new AbortController();
  private heardAtMs = performance.now();
  private readonly waiting = new Set<(error: unknown) => void>();

  constructor(url: string, options: IClientOptions) {
    const fixed = { reconnectPeriod: 0, connectTimeout: ANSWER_MS, keepalive: KEEPALIVE_SECONDS };
    this.client = createClient(url, { ...options, ...fixed, manualConnect: true });
    startClient(this.client, url, this.ended.signal).then(
      (socket) => {
        this.socket = socket.on("error", (error) => this.fail(explain(error)));
        this.hasConnected = !socket.connecting;
        socket.once("connect", () => {
          this.hasConnected = true;
        });
        if (this.failed) this.hangUp();
      },
      (error: unknown) => this.fail(explain(error)),
    );
    this.client.on("error", (error) => this.fail(explain(error)));
    this.client.on("close", () => this.fail(new DeliveryError("link", "the connection was cut")));
    this.client.on("disconnect", ({ reasonCode = 0 }) => {
      const blame = MESSAGE_FAULTS.includes(reasonCode) ? "unknown" : "link";
      this.fail(new DeliveryError(blame, `the broker hung up with reason code ${reasonCode}`));
    });
    this.client.on("packetreceive", (packet) => {
      if (packet.cmd !== "pingresp") this.heardAtMs = performance.now();
      if (packet.cmd === "puback") this.reasonCodes.set(packet.messageId, packet.reasonCode);
      if (packet.cmd !== "connack") return;
      this.refusedId = BAD_CLIENT_ID.includes(packet.reasonCode ?? packet.returnCode ?? 0);
      this.maxPacketBytes = packet.properties?.maximumPacketSize ?? Infinity;
      this.hasOldSession = packet.sessionPresent;
    });
  }

  get failed(): boolean {
    return this.failure !== undefined;
  }

  /** Calls back once the connection has ended, which may be at once. */
  onFailure(hear: (failure: DeliveryError) => void): void {
    const { signal } = this.ended;
    if (signal.aborted) hear(signal.reason);
    else signal.addEventListener("abort", () => hear(signal.reason));
  }

  /**
   * The bytes sent and received since the last call, TLS overhead included. Bytes written to a socket that
   * never connected are not counted.
   */
  takeWireBytes(): number {
    const { bytesRead = 0, bytesWritten = 0 } = this.socket ?? {};
    const bytes = this.hasConnected ? Math.max(0, bytesRead + bytesWritten - this.takenBytes) : 0;
    this.takenBytes += bytes;
    return bytes;
  }

  get idleMs(): number {
    return this.waiting.size > 0 ? 0 : performance.now() - this.heardAtMs;
  }

  async opened(signal: AbortSignal): Promise<void> {
    if (this.client.connected) return;
    await this.answer(new Promise((resolve) => this.client.once("connect", resolve)), signal);
  }

  /** Publishes at QoS 1. False if the broker says that nobody subscribes, which MQTT 3.1.1 cannot. */
  async publish(topic: string, payload: string, retain: boolean, signal: AbortSignal): Promise<boolean> {
    const sent = await this.answer(this.client.publishAsync(topic, payload, { qos: 1, retain }), signal);
    const code = this.reasonCodes.get(sent?.messageId);
    this.reasonCodes.delete(sent?.messageId);
    return code !== NO_MATCHING_SUBSCRIBERS;
  }

  /** Waits for the broker's answer, for as long as the connection lasts and the broker says anything. */
  answer<T>(pending: Promise<T>, signal: AbortSignal): Promise<T> {
    const askedAtMs = performance.now();
    const watch = setInterval(() => {
      if (performance.now() - Math.max(askedAtMs, this.heardAtMs) < ANSWER_MS) return;
      this.fail(new DeliveryError("link", "it did not answer in time; the link may be down"));
    }, 1000);
    let giveUp: (error: unknown) => void;
    const abort = () => giveUp(signal.reason);
    return new Promise<T>((resolve, reject) => {
      giveUp = reject;
      pending.then(resolve, reject);
      this.waiting.add(giveUp);
      signal.addEventListener("abort", abort);
      if (this.failure || signal.aborted) reject(this.failure ?? signal.reason);
    }).finally(() => {
      clearInterval(watch);
      this.waiting.delete(giveUp);
      signal.removeEventListener("abort", abort);
    });
  }

  /** Runs `lastWords` and disconnects cleanly. After `GOODBYE_MS`, it drops the connection instead. */
  async close(lastWords?: () => Promise<unknown>): Promise<void> {
    if (this.client.connected && !this.failed) {
      const goodbye = Promise.resolve(lastWords?.()).then(() => this.client.endAsync());
      await this.answer(goodbye, AbortSignal.timeout(GOODBYE_MS)).catch(() => {});
    }
    this.fail(new DeliveryError("link", "the connection was closed"));
  }

  private fail(failure: DeliveryError): void {
    if (this.failure) return;
    this.failure = failure;
    for (const giveUp of this.waiting) giveUp(failure);
    this.ended.abort(failure);
    this.hangUp();
  }

  private hangUp(): void {
    if (!this.socket) return;
    this.client.end(true);
    this.client.stream.destroy();
    this.socket.destroy();
  }
}

/**
 * Connects as a visitor: any client on the box other than the service. A broker that keys sessions by log-in
 * gives a visitor the service's session, whatever its client id. So a visitor neither clears the session nor
 * acknowledges commands. On other brokers, its fixed id leaves only one empty session behind.
 */
export function dialAsVisitor(url: string, options: IClientOptions, clientId: string): MqttConnection {
  const connection = new MqttConnection(url, { ...options, ...LASTING_SESSION, clientId: shortId(clientId) });
  // Given an error, MQTT.js sends no acknowledgement and reads on.
  connection.client.handleMessage = (_packet, done) => done(new Error("it is for the service"));
  return connection;
}
