import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { Readable } from "node:stream";
import { Upload } from "@tus/server";
import { pino } from "pino";
import { onTestFinished, vi } from "vitest";
import { fleetFrom } from "../../agent/cli/shore/environment.ts";
import { FILE_KINDS, type FileKind } from "../../agent/protocol/event.ts";
import { subscribe } from "../../shore/receiving/subscriber.ts";
import { addVessel } from "../../shore/receiving/vessels.ts";
import { type ServerOptions, startServer } from "../../shore/server.ts";
import { listEvents, type ShoreEvent, type ShoreFilter } from "../../shore/store/events.ts";
import { openStore, type Store } from "../../shore/store/store.ts";
import { start } from "./cli.ts";
import { tempFolder } from "./folders.ts";
import { sha256Of } from "./outbox.ts";

export const VESSEL = "example-1";

interface ReceiverOptions
  extends Pick<ServerOptions, "tls" | "review" | "requestsPerSecond" | "metricsToken"> {
  broker?: string;
  /** From `SETUPS` in fleet.ts. Receivers given the same one are replicas. */
  environment?: Record<string, string>;
}

/** The real receiver in this process, until the test ends. */
export async function startReplica({ broker, environment = {}, ...options }: ReceiverOptions = {}) {
  const data = tempFolder();
  const logged: string[] = [];
  const log = pino({}, { write: (line) => logged.push(JSON.parse(line).msg) });
  const store = await openStore(data, { create: true, fleet: fleetFrom(environment) });
  const subscriber = broker ? await subscribe(store, { url: broker }, log) : undefined;
  const server = await startServer(store, { host: "127.0.0.1", port: 0, ...options, subscriber }, log);
  onTestFinished(async () => {
    await Promise.all([server.close(), subscriber?.close()]);
    await store.close();
  });

  async function events(filter?: ShoreFilter) {
    const listed: ShoreEvent[] = [];
    for await (const event of listEvents(store, filter)) listed.push(event);
    return listed;
  }
  return { data, store, server, subscriber, logged, events };
}

/** As `startReplica`, with a token for `VESSEL`. */
export async function startReceiver(options?: ReceiverOptions) {
  const replica = await startReplica(options);
  const https = { url: replica.server.url, token: await addVessel(replica.store.database, VESSEL) };
  return { ...replica, https };
}

/** Puts a file in the store, as if a vessel had sent it. */
export async function holdFile({ files }: Store, vessel: string, kind: FileKind, content: Buffer) {
  const key = { kind, sha256: sha256Of(content) };
  const { id } = await files.uploads.create(
    new Upload({ id: randomUUID(), size: content.length, offset: 0, metadata: key }),
  );
  await files.uploads.write(Readable.from([content]), id, 0);
  await files.accept(vessel, key, id);
  return key;
}

/** `deckwatch shore serve` as a process of its own, once it is listening. */
export async function serveShore(data: string, ...args: string[]) {
  const running = start(["shore", "serve", "--data", data, ...args]);
  const url = await vi.waitFor(
    () => {
      const printed = /^Listening on (\S+)\n/.exec(running.output.stdout)?.[1];
      if (!printed) throw new Error(`The receiver has not started: ${running.output.stderr}`);
      return printed;
    },
    { timeout: 90_000 },
  );
  return { ...running, url };
}

/** The kinds of an event's files that have arrived with the right hash. */
export function arrivedFiles(event: ShoreEvent) {
  return FILE_KINDS.filter((kind) => {
    const file = event[kind];
    return file?.path && sha256Of(readFileSync(file.path)) === file.sha256;
  });
}
