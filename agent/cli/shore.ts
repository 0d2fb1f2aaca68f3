import { once } from "node:events";
import path from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { z } from "zod";
import { ShoreError } from "../../shore/errors.ts";
import { listEvents } from "../../shore/events.ts";
import { acceptKey } from "../../shore/evidence/state.ts";
import { openStore, type Store } from "../../shore/store.ts";
import { addVessel, revokeVessel } from "../../shore/vessels.ts";
import { UsageError } from "../platform/errors.ts";
import { vesselSchema } from "../protocol/event.ts";
import { isLoopback, readTls, SCHEMES, urlProblem } from "../uplink/endpoint.ts";
import { type CommonOptions, plainLog, stopSignal, withCommonOptions } from "./context.ts";
import { type FilterOptions, filterFrom, printEvents, withFilterOptions } from "./event-listing.ts";
import { printJson } from "./output.ts";
import { fleetFrom, variable } from "./shore-environment.ts";
import { defineReviewing } from "./shore-review.ts";

interface ShoreOptions extends CommonOptions {
  data: string;
}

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
  mqttCa?: string;
  mqttCert?: string;
  mqttKey?: string;
}

export function define(shore: Command): void {
  shore.addHelpText("after", "\nExample:\n  deckwatch shore serve --data shore-data");
  const subcommand = (name: string, summary: string, example: string) =>
    withCommonOptions(shore.command(name), `deckwatch shore ${name} ${example}`)
      .description(summary)
      .requiredOption("--data <dir>", "the receiver's data folder");

  subcommand("serve", "run the receiver", "--data shore-data --port 8080 --mqtt mqtt://localhost")
    .option("--port <n>", "port to listen on; 0 takes a free one", parsePort, 8080)
    .option("--host <address>", "address to listen on", "127.0.0.1")
    .option("--tls-cert <file>", "serve HTTPS with this certificate")
    .option("--tls-key <file>", "that certificate's key")
    .option("--tls-client-ca <file>", "require client certificates from this authority")
    .option(
      "--mqtt <url>",
      "take events from this broker (log-in: $DECKWATCH_MQTT_USERNAME, $DECKWATCH_MQTT_PASSWORD)",
    )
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

  subcommand("add-vessel", "print a new vessel's token", "example-1 --data shore-data")
    .argument("<name>", "the vessel's name, as in its settings", parseVessel)
    .option("--replace", "end the vessel's present token and print a new one")
    .action((vessel: string, options: ShoreOptions & { replace?: boolean }) =>
      withStore(options, { create: true }, async ({ database }) => {
        const token = await addVessel(database, vessel, options);
        if (options.json) printJson({ vessel, token });
        else console.log(token);
      }),
    );

  subcommand("revoke-vessel", "end a vessel's token", "example-1 --data shore-data")
    .argument("<name>", "the vessel's name", parseVessel)
    .action((vessel: string, options: ShoreOptions) =>
      withStore(options, { create: false }, async ({ database }) => {
        await revokeVessel(database, vessel);
        if (options.json) printJson({ vessel, revoked: true });
        else
          console.log(
            `The token of ${vessel} no longer works. If it logs in to a broker, remove it there too.`,
          );
      }),
    );

  subcommand(
    "accept-key",
    "trust a vessel's new signing key or ledger",
    "example-1 5be1... --data shore-data",
  )
    .argument("<vessel>", "the vessel's name", parseVessel)
    .argument("<key>", 'its public key, as "deckwatch verify" prints it on the box')
    .action((vessel: string, key: string, options: ShoreOptions) =>
      withStore(options, { create: false }, async ({ database }) => {
        await acceptKey(database, vessel, key.trim().toLowerCase());
        if (options.json) printJson({ vessel, key });
        else console.log(`What ${vessel} has signed with that key is now trusted.`);
      }),
    );

  withFilterOptions(subcommand("events", "list the events that have arrived", "--data shore-data --json"))
    .option("--vessel <name>", "events of this vessel")
    .action((options: ShoreOptions & FilterOptions & { vessel?: string }) =>
      withStore(options, { create: false }, (store) =>
        printEvents(
          listEvents(store, { ...filterFrom(options), vessel: options.vessel }, { fetchFiles: false }),
          options,
        ),
      ),
    );

  defineReviewing({ subcommand, withStore });
}

export function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) < 65_536) return Number(text);
  throw new InvalidArgumentError("Give a number from 0 to 65535.");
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

function parseVessel(name: string): string {
  const { error } = vesselSchema.safeParse(name);
  if (error) throw new InvalidArgumentError(`Please ${error.issues[0]?.message}.`);
  return name;
}

export async function withStore(
  { data }: ShoreOptions,
  mode: { create: boolean },
  work: (store: Store) => Promise<void>,
): Promise<void> {
  try {
    const store = await openStore(data, { ...mode, fleet: fleetFrom(process.env) });
    await work(store).finally(() => store.close());
  } catch (error) {
    throw error instanceof ShoreError ? new UsageError(error.message) : error;
  }
}

function tlsFrom({ host, allowPlain, tlsCert, tlsKey, tlsClientCa }: ServeOptions) {
  if (tlsCert || tlsKey) return readTls({ cert: tlsCert, key: tlsKey, ca: tlsClientCa });
  if (tlsClientCa) throw new UsageError("--tls-client-ca needs --tls-cert and --tls-key.");
  if (isLoopback(host) || allowPlain) return undefined;
  throw new UsageError(
    `On ${host}, tokens would cross the network unencrypted. Give --tls-cert and --tls-key, or --allow-plain behind a proxy.`,
  );
}

function brokerFrom({ mqtt: url, mqttCa, mqttCert, mqttKey, allowPlain = false }: ServeOptions) {
  if (url === undefined) return undefined;
  const problem = urlProblem(url, SCHEMES.mqtt, allowPlain, "give --allow-plain");
  if (problem) throw new UsageError(`--mqtt: ${problem}.`);
  const username = variable(process.env, "DECKWATCH_MQTT_USERNAME");
  const password = variable(process.env, "DECKWATCH_MQTT_PASSWORD");
  return { url, options: { username, password, ...readTls({ ca: mqttCa, cert: mqttCert, key: mqttKey }) } };
}

async function serve(options: ServeOptions): Promise<void> {
  const { host, port, rateLimit: requestsPerSecond, trustProxy } = options;
  const metricsToken = variable(process.env, "DECKWATCH_METRICS_TOKEN");
  const serving = { host, port, requestsPerSecond, metricsToken, trustProxy, tls: tlsFrom(options) };
  const broker = brokerFrom(options);
  const log = plainLog();
  const stopped = once(stopSignal(), "abort");
  // Loaded here, so that listing events does not wait for a web server and an MQTT client to load.
  const { startServer } = await import("../../shore/server.ts");
  const { subscribe } = await import("../../shore/subscriber.ts");
  const { openReviewTools } = await import("./review-tools.ts");
  const { ffmpeg } = (await import("./settings.ts")).loadSettings(options);
  await withStore(options, { create: true }, async (store) => {
    const tools = await openReviewTools(ffmpeg, path.join(store.folder, "review-scratch"));
    const subscriber = broker && (await subscribe(store, broker, log));
    try {
      const server = await startServer(store, { ...serving, subscriber, review: { tools } }, log);
      console.log(options.json ? JSON.stringify({ url: server.url }) : `Listening on ${server.url}`);
      await stopped;
      await server.close();
    } finally {
      await Promise.all([subscriber?.close(), tools.close()]);
    }
  });
}
