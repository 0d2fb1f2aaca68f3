// Which proxy the environment names for an address, and the way through it.
import { EventEmitter } from "node:events";
import { type ClientRequest, STATUS_CODES } from "node:http";
import { BlockList, isIP, type Socket } from "node:net";
import { unescape as percentDecoded } from "node:querystring";
import { HttpsProxyAgent } from "https-proxy-agent";
import { DeliveryError } from "../../agent/uplink/destination.ts";
import { isLoopback } from "../../agent/uplink/endpoint.ts";
import { explainNetworkError } from "./network-errors.ts";

export interface WebProxy {
  /** Holds the credentials, so never put it in a message. */
  url: URL;
  /** For messages: "the proxy http://gateway:3128 (HTTPS_PROXY)". */
  name: string;
}

interface Target {
  /** An IPv6 address has no brackets. */
  host: string;
  port: number;
}

const DEFAULT_PORTS: Record<string, number> = {
  "https:": 443,
  "wss:": 443,
  "mqtts:": 8883,
  "http:": 80,
  "ws:": 80,
  "mqtt:": 1883,
};

export function targetOf(address: string): Target {
  const { hostname, port, protocol } = new URL(address);
  return { host: hostname.replace(/^\[|\]$/g, ""), port: Number(port || DEFAULT_PORTS[protocol]) };
}

/** As with curl, the lower-case variable comes first. */
function lookUp(
  name: string,
  environment: NodeJS.ProcessEnv,
): { variable: string; value: string } | undefined {
  return [name.toLowerCase(), name]
    .map((variable) => ({ variable, value: environment[variable]?.trim() ?? "" }))
    .find(({ value }) => value);
}

/**
 * Whether one entry of NO_PROXY covers the target: `*`, a domain, an address or a network, with or without a
 * port.
 */
function isExempt(entry: string, { host, port }: Target): boolean {
  const [, name = entry, onlyPort] =
    /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (onlyPort && Number(onlyPort) !== port) return false;
  if (name === "*") return true;
  const [address = "", bits] = name.split("/");
  if (!isIP(address) || isIP(address) !== isIP(host)) {
    const dotted = (domain: string): string => `.${domain.toLowerCase().replace(/^\*?\.|\.$/g, "")}`;
    return !isIP(host) && dotted(host).endsWith(dotted(name));
  }
  const [family, allBits] = isIP(host) === 4 ? (["ipv4", 32] as const) : (["ipv6", 128] as const);
  if (bits !== undefined && !(/^\d+$/.test(bits) && Number(bits) <= allBits)) return false;
  const network = new BlockList();
  network.addSubnet(address, Number(bits ?? allBits), family);
  return network.check(host, family);
}

/**
 * HTTP_PROXY for `http:` and `ws:`, HTTPS_PROXY for the rest, and none for what NO_PROXY lists. Loopback
 * never has one, since a proxy's loopback is not the box's. A variable that cannot be used is a
 * `DeliveryError`.
 */
export function proxyFor(address: string, environment = process.env): WebProxy | undefined {
  const target = targetOf(address);
  const found = lookUp(/^(http|ws):/i.test(address) ? "HTTP_PROXY" : "HTTPS_PROXY", environment);
  const exemptions = lookUp("NO_PROXY", environment)?.value.split(/[\s,]+/) ?? [];
  if (!found || isLoopback(target.host) || exemptions.some((entry) => isExempt(entry, target)))
    return undefined;

  const { variable, value } = found;
  const text = /^[a-z\d]+:\/\//i.test(value) ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // A bare / or # in a password ends the host early, and part of the password would be shown in its place.
  if (
    !url ||
    !["http:", "https:"].includes(url.protocol) ||
    `${url.pathname}${url.search}${url.hash}`.includes("@")
  ) {
    throw new DeliveryError(
      "settings",
      `${variable} does not name an HTTP proxy; write it like http://USER:PASSWORD@gateway:3128, ` +
        `with any / ? or # in the password percent-encoded, or add ${target.host} to NO_PROXY`,
    );
  }
  // The agents throw on a % that stands for itself.
  for (const part of ["username", "password"] as const)
    url[part] = encodeURIComponent(percentDecoded(url[part]));
  return { url, name: `the proxy ${url.origin} (${variable})` };
}

/** The error for a proxy's own refusal. */
export function refusalBy({ name }: WebProxy, status: number): DeliveryError {
  const answer = `${name} answered ${status} (${STATUS_CODES[status] ?? "unknown"})`;
  if (status === 407 || status === 401)
    return new DeliveryError("settings", `${answer}; check the user and password in that variable`);
  return status === 403
    ? new DeliveryError(
        "settings",
        `${answer}; have it allow this host and port, or add the host to NO_PROXY`,
      )
    : new DeliveryError("link", `${answer}; it may be unable to reach the far end`);
}

/** The error for a proxy that could not be reached, or did not keep to HTTP. */
export function failureOf({ name }: WebProxy, error: unknown): DeliveryError {
  const { blame, message } = explainNetworkError(error);
  return new DeliveryError(blame, `${name} failed: ${message}`);
}

/**
 * A plain connection to the target by CONNECT, or a `DeliveryError`. The signal destroys it, then or later.
 */
export async function tunnelThrough(proxy: WebProxy, target: Target, signal: AbortSignal): Promise<Socket> {
  let status = 0;
  // The agent tells its request what the proxy answered, and asks nothing else of it.
  const request = new EventEmitter().once("proxyConnect", ({ statusCode }) => {
    status = statusCode;
  });
  const socket = await new HttpsProxyAgent(proxy.url, { signal, noDelay: true })
    .connect(request as ClientRequest, { ...target, secureEndpoint: false })
    .catch((error: unknown) => {
      throw failureOf(proxy, signal.aborted ? signal.reason : error);
    });
  if (status !== 200) throw refusalBy(proxy, status);
  return socket;
}
