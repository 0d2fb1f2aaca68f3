import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import type { Duplex } from "node:stream";
import { HttpProxyAgent } from "http-proxy-agent";
import type { Tls } from "../../agent/uplink/endpoint.ts";
import { proxyFor, targetOf, tunnelThrough, type WebProxy } from "./proxy.ts";

const CONNECT_MS = 30_000;
/** Node gives each of a host's addresses 250 ms, which is less than a satellite's round trip. */
const EACH_ADDRESS_MS = 3000;

/** Runs TLS over sockets from `dial`, which count the real traffic. A TLS socket counts only plain text. */
class SecureAgent extends https.Agent {
  constructor(
    tls: Tls,
    private readonly dial: () => Promise<net.Socket>,
  ) {
    super({ keepAlive: true, ...tls });
  }

  override createConnection(
    options: https.RequestOptions,
    done: (error: Error | null, socket: Duplex) => void,
  ) {
    this.dial()
      .then((socket) => super.createConnection({ ...options, socket } as https.RequestOptions) as Duplex)
      .then(
        (secure) => done(null, secure),
        (error: Error) => done(error, undefined as never),
      );
    return undefined;
  }
}

/**
 * The connections to one web address, straight or through a proxy, and the count of the bytes that cross
 * them.
 */
export class Wire {
  private readonly isSecure: boolean;
  private currentWay: { agent: http.Agent; proxy: WebProxy | undefined } | undefined;
  /** How many of each socket's bytes `takeBytes` has already reported. */
  private readonly taken = new Map<net.Socket, number>();
  private readonly dialling = new Set<AbortController>();

  constructor(
    private readonly address: string,
    private readonly tls: Tls,
  ) {
    this.isSecure = address.startsWith("https:");
  }

  /** Chosen at the first request, so that a wrong proxy stops sending and not the whole service. */
  get way(): { agent: http.Agent; proxy: WebProxy | undefined } {
    if (this.currentWay) return this.currentWay;
    const proxy = proxyFor(this.address);
    const plain = (): http.Agent =>
      proxy ? new HttpProxyAgent(proxy.url, { keepAlive: true }) : new http.Agent({ keepAlive: true });
    this.currentWay = {
      proxy,
      agent: this.isSecure ? new SecureAgent(this.tls, () => this.dial(proxy)) : plain(),
    };
    return this.currentWay;
  }

  /** Call with the socket that a request is given, once it has connected. */
  noteSocket(socket: net.Socket): void {
    if (!this.isSecure && !this.taken.has(socket)) this.taken.set(socket, 0);
  }

  /**
   * The bytes sent and received since the last call, with those of handshakes and of connections that failed.
   */
  takeBytes(): number {
    let bytes = 0;
    for (const [socket, taken] of this.taken) {
      const total = socket.bytesRead + socket.bytesWritten;
      bytes += total - taken;
      if (socket.destroyed) this.taken.delete(socket);
      else this.taken.set(socket, total);
    }
    return bytes;
  }

  stopDialling(): void {
    for (const attempt of this.dialling) attempt.abort();
  }

  closeIdle(): void {
    for (const socket of Object.values(this.currentWay?.agent.freeSockets ?? {}).flat()) socket?.destroy();
  }

  private async dial(proxy: WebProxy | undefined): Promise<net.Socket> {
    const attempt = new AbortController();
    const late = Object.assign(new Error("no connection"), { code: "ETIMEDOUT" });
    const timer = setTimeout(() => attempt.abort(late), CONNECT_MS);
    this.dialling.add(attempt);
    try {
      const target = targetOf(this.address);
      const { signal } = attempt;
      const socket = proxy
        ? await tunnelThrough(proxy, target, signal)
        : net.connect({ ...target, signal, noDelay: true, autoSelectFamilyAttemptTimeout: EACH_ADDRESS_MS });
      if (socket.connecting)
        await once(socket, "connect").catch((error) =>
          Promise.reject(signal.aborted ? signal.reason : error),
        );
      this.taken.set(socket, 0);
      return socket;
    } finally {
      clearTimeout(timer);
      this.dialling.delete(attempt);
    }
  }
}
