import { once } from "node:events";
import path from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { z } from "zod";
import { UsageError } from "../../platform/errors.ts";
import { isLoopback, readTls, SCHEMES, urlProblem } from "../../uplink/endpoint.ts";
import { parsePort } from "../options.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { brokerLogin, variable } from "./environment.ts";
import { type ShoreOptions, withStore } from "./store.ts";
import { updateKeyOf } from "./updates.ts";

interface ServeOptions extends ShoreOptions {
  host: string;
  port: number;
  rateLimit?: number;
  trustProxy?: string[];
  allowPlain?: boolean;
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
  mqtt?: string;
  mqttAlpn?: string;
  mqttCa?: string;
  mqttCert?: string;
  mqttKey?: string;
}

export function defineServe(command: Command): void {
  command
    .option("--port <n>", "port to listen on; 0 takes a free one", parsePort, 8080)
    .option("--host <address>", "address to listen on", "127.0.0.1")
    .option("--tls-cert <file>", "serve HTTPS with this certificate")
    .option("--tls-key <file>", "that certificate's key")
    .option("--tls-client-ca <file>", "require client certificates from this authority")
    .option(
      "--mqtt <url>",
      "take events from this broker (log-in: $DECKWATCH_MQTT_USERNAME, $DECKWATCH_MQTT_PASSWORD)",
    )
    .option("--mqtt-alpn <name>", "the protocol's name to give in TLS, if the broker wants its own")
    .option("--mqtt-ca <file>", "the broker's private authority")
    .option("--mqtt-cert <file>", "client certificate for the broker")
    .option("--mqtt-key <file>", "that certificate's key")
    .option("--rate-limit <n>", "requests a second that each vessel may make (default: 200)", parseRate)
    .option(
      "--trust-proxy <addresses>",
      "believe X-Forwarded headers from these, such as 10.0.0.0/8",
      parseNetworks,
    )
    .option("--allow-plain", "allow unencrypted HTTP and MQTT beyond this machine")
    .action(serve);
}

function parseRate(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number, 1 or more.");
}

function parseNetworks(text: string): string[] {
  const networks = text.split(",").map((network) => network.trim());
  const schema = z.union([z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()]);
  if (networks.every((network) => schema.safeParse(network).success && !network.endsWith("/0")))
    return networks;
  throw new InvalidArgumentError("Give the proxies' own addresses or networks, such as 10.0.0.0/8,::1.");
}

function tlsFrom({ host, allowPlain, tlsCert, tlsKey, tlsClientCa }: ServeOptions) {
  if (tlsCert || tlsKey) return readTls({ cert: tlsCert, key: tlsKey, ca: tlsClientCa });
  if (tlsClientCa) throw new UsageError("--tls-client-ca needs --tls-cert and --tls-key.");
  if (isLoopback(host) || allowPlain) return undefined;
  throw new UsageError(
    `On ${host}, tokens would cross the network unencrypted. Give --tls-cert and --tls-key, or --allow-plain behind a proxy.`,
  );
}

async function brokerFrom({
  mqtt: url,
  mqttAlpn,
  mqttCa,
  mqttCert,
  mqttKey,
  allowPlain = false,
}: ServeOptions) {
  if (url === undefined) return undefined;
  const problem = urlProblem(url, SCHEMES.mqtt, allowPlain, "give --allow-plain");
  if (problem) throw new UsageError(`--mqtt: ${problem}.`);
  const { alpnFor, createClient } = await import("../../../adapters/destinations/mqtt/dialling.ts");
  const ALPNProtocols = alpnFor(url, { alpn: mqttAlpn, cert: mqttCert });
  return {
    url,
    connect: createClient,
    options: {
      ALPNProtocols,
      ...brokerLogin(process.env),
      ...readTls({ ca: mqttCa, cert: mqttCert, key: mqttKey }),
    },
  };
}

async function serve(options: ServeOptions): Promise<void> {
  const { host, port, rateLimit: requestsPerSecond, trustProxy } = options;
  const metricsToken = variable(process.env, "DECKWATCH_METRICS_TOKEN");
  const serving = { host, port, requestsPerSecond, metricsToken, trustProxy, tls: tlsFrom(options) };
  const broker = await brokerFrom(options);
  const log = plainLog();
  const stopped = once(stopSignal(), "abort");
  // Loaded here, so that listing events does not wait for a web server and an MQTT client to load.
  const { startServer } = await import("../../../shore/server.ts");
  const { subscribe } = await import("../../../shore/receiving/subscriber.ts");
  const { openReviewTools } = await import("../../review/tools.ts");
  const { ffmpeg } = (await import("../wiring/settings.ts")).loadSettings(options);
  await withStore(options, { create: true }, async (store) => {
    const tools = await openReviewTools(ffmpeg, path.join(store.folder, "review-scratch"));
    const subscriber = broker && (await subscribe(store, broker, log));
    try {
      const review = { tools, updateKey: () => updateKeyOf(store) };
      const server = await startServer(store, { ...serving, subscriber, review }, log);
      console.log(options.json ? JSON.stringify({ url: server.url }) : `Listening on ${server.url}`);
      await stopped;
      await server.close();
    } finally {
      await Promise.all([subscriber?.close(), tools.close()]);
    }
  });
}
