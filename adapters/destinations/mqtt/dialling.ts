// What comes before MQTT itself: the socket to the broker, the client id, ALPN, and the wait between tries.
import { createHash } from "node:crypto";
import { isIP, type Socket, connect as tcpConnect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { type ConnectionOptions, connect as tlsConnect } from "node:tls";
import { connect, type IClientOptions, type MqttClient } from "mqtt";
import { DeliveryError, type Transfer } from "../../../agent/uplink/destination.ts";
import { proxyFor, targetOf, tunnelThrough } from "../proxy.ts";

const HTTPS_PORT = 443;
/** The longest client id that the standard obliges a broker to accept. */
const MAX_ID_LENGTH = 23;
const ID_HASH_LENGTH = 8;
/** On a costly link, the backoff grows until useless handshakes cost a byte a second: 86 kB a day. */
const DEAR_MS_PER_BYTE = 1000;
const LONGEST_CHEAP_WAIT_MS = 5 * 60_000;
const SHORT_WAIT_MS = 15_000;

/** The id itself if it fits, and otherwise its beginning and a hash. */
export function shortId(id: string): string {
  if (id.length <= MAX_ID_LENGTH) return id;
  const hash = createHash("sha256").update(id).digest("base64url").replace(/[-_]/g, "");
  return id.slice(0, MAX_ID_LENGTH - ID_HASH_LENGTH) + hash.slice(0, ID_HASH_LENGTH);
}

/**
 * A server that shares port 443 with HTTPS tells MQTT by ALPN. AWS IoT has its own name for it, with a
 * certificate.
 */
export function alpnFor(url: string, { alpn, cert }: { alpn?: string; cert?: string }): string[] {
  if (alpn) return [alpn];
  if (new URL(url).protocol !== "mqtts:" || targetOf(url).port !== HTTPS_PORT) return [];
  return cert ? ["x-amzn-mqtt-ca", "mqtt"] : ["mqtt"];
}

/** Matches the message, since the code is a plain EPROTO when a write meets the refusal. */
export function isAlpnRefusal(error: unknown): boolean {
  return error instanceof Error && error.message.includes("no application protocol");
}

/**
 * MQTT.js's `connect`. Some TLS proxies, such as Traefik, refuse an ALPN name that they do not know, but
 * accept a client that offers none. So a refusal empties the list of names, which later connections share.
 */
export function createClient(url: string, options: IClientOptions): MqttClient {
  const offered = options.ALPNProtocols;
  return connect(url, options).on("error", (error) => {
    if (isAlpnRefusal(error) && Array.isArray(offered)) offered.length = 0;
  });
}

/**
 * Connects a client that was made with `manualConnect`. Returns the raw socket beneath any TLS, whose byte
 * counts are what crossed the link.
 */
export async function startClient(client: MqttClient, url: string, signal: AbortSignal): Promise<Socket> {
  const { options } = client;
  if (options.protocol === "mqtt") return client.connect().stream as Socket;

  const target = targetOf(url);
  // Web proxies refuse MQTT's own ports unless they are set up for them.
  const proxy = options.protocol === "mqtts" && target.port !== HTTPS_PORT ? undefined : proxyFor(url);
  const socket = proxy
    ? await tunnelThrough(proxy, target, signal)
    : tcpConnect({ ...target, noDelay: true });
  const servername = isIP(target.host) ? undefined : target.host;
  const createConnection = (tls: ConnectionOptions): Socket =>
    options.protocol === "wss" ? tlsConnect({ ...tls, path: undefined, socket, servername }) : socket;
  Object.assign(options, { socket, wsOptions: { createConnection } });
  client.connect();
  return socket;
}

/**
 * Backs off after connections that cost bytes and delivered nothing. The wait starts at 1 ms for each wasted
 * byte, and doubles each time.
 */
export class WastedHandshakes {
  private last: { count: number; bytes: number; atMs: number; failure: DeliveryError } | undefined;

  note(bytes: number, failure: DeliveryError): void {
    const count = (this.last?.count ?? 0) + 1;
    if (bytes > 0) this.last = { count, bytes, atMs: performance.now(), failure };
  }

  clear(): void {
    this.last = undefined;
  }

  /** How long the next try has yet to wait. */
  waitMs(isDear = false): number {
    if (!this.last) return 0;
    const { count, bytes, atMs } = this.last;
    const longestMs = isDear ? bytes * DEAR_MS_PER_BYTE : LONGEST_CHEAP_WAIT_MS;
    return Math.max(0, atMs + Math.min(longestMs, bytes * 2 ** (count - 1)) - performance.now());
  }

  /**
   * Sleeps through a short wait. During a long one it throws the last failure, and the caller retries later.
   */
  async takeTurn({ isDear, signal }: Transfer): Promise<void> {
    const [waitMs, failure] = [this.waitMs(isDear), this.last?.failure];
    if (!failure) return;
    if (waitMs > SHORT_WAIT_MS)
      throw new DeliveryError(
        failure.blame === "settings" ? "settings" : "link",
        failure.message,
        SHORT_WAIT_MS,
      );
    await sleep(waitMs, undefined, { signal });
  }
}
