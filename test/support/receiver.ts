import { readFileSync } from "node:fs";
import { pino } from "pino";
import { onTestFinished, vi } from "vitest";
import { FILE_KINDS } from "../../agent/protocol/event.ts";
import { listEvents, type ShoreEvent, type ShoreFilter } from "../../shore/events.ts";
import { type ServerOptions, startServer } from "../../shore/server.ts";
import { openStore } from "../../shore/store.ts";
import { subscribe } from "../../shore/subscriber.ts";
import { addVessel } from "../../shore/vessels.ts";
import { start } from "./cli.ts";
import { tempFolder } from "./folders.ts";
import { sha256Of } from "./outbox.ts";

export const VESSEL = "example-1";

/** The real receiver in this process, with a token for `VESSEL`, until the test ends. */
export async function startReceiver({ broker, tls }: { broker?: string; tls?: ServerOptions["tls"] } = {}) {
  const data = tempFolder();
  const logged: string[] = [];
  const log = pino({}, { write: (line) => logged.push(JSON.parse(line).msg) });
  const store = await openStore(data, { create: true });
  const subscriber = broker ? await subscribe(store, { url: broker }, log) : undefined;
  const server = await startServer(store, { host: "127.0.0.1", port: 0, tls, subscriber }, log);
  onTestFinished(async () => {
    await Promise.all([server.close(), subscriber?.close()]);
    await store.close();
  });

  async function events(filter?: ShoreFilter) {
    const listed: ShoreEvent[] = [];
    for await (const event of listEvents(store, filter)) listed.push(event);
    return listed;
  }
  const https = { url: server.url, token: await addVessel(store.database, VESSEL) };
  return { data, store, server, subscriber, https, logged, events };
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
