import { once } from "node:events";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { onTestFinished } from "vitest";
import { plainLog } from "../../agent/cli/wiring/process.ts";
import { settingsSchema } from "../../agent/cli/wiring/settings.ts";
import { loadDestinations } from "../../agent/cli/wiring/uplink.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import type { BrokerSession } from "../../agent/uplink/broker.ts";
import type { Destination, Transfer, VerifiedFile } from "../../agent/uplink/destination.ts";
import { KINDS_BY_VALUE } from "../../agent/uplink/sending/queue.ts";
import { Uplink, type UplinkParts } from "../../agent/uplink/uplink.ts";
import { tempFolder } from "../support/folders.ts";
import { VESSEL } from "../support/receiver.ts";

export const NEVER = new AbortController().signal;
/** For a drain that is bound to fail until it gives up. */
export const HURRIED = { firstWaitMs: 1 };
export const PATIENTLY = { timeout: 90_000 };

/** An empty ledger, until the test ends. */
export function openLedger() {
  const ledger = Ledger.openForWriting(tempFolder());
  onTestFinished(() => ledger.close());
  return ledger;
}

/** An uplink as the commands wire it from these `uplink` settings. A new one stands for a restart. */
export async function uplinkFor(ledger: Ledger, uplink: object, parts: Partial<UplinkParts> = {}) {
  const settings = settingsSchema(".").parse({ vessel: VESSEL, uplink });
  const log = plainLog(() => {});
  return new Uplink({
    ledger,
    log,
    settings: settings.uplink,
    ...(await loadDestinations(settings)),
    ...parts,
  });
}

export async function drain(...args: Parameters<typeof uplinkFor>) {
  return (await uplinkFor(...args)).drain(NEVER);
}

/** Runs the uplink as the service does. Returns a function that stops it, as the end of the test also does. */
export function keepRunning(uplink: Uplink, session?: BrokerSession) {
  const controller = new AbortController();
  const running = uplink.run(controller.signal, session);
  const stop = () => {
    controller.abort();
    return running;
  };
  onTestFinished(stop);
  return stop;
}

/** A destination across the link that notes what it is given, in order. */
export function notingDestination(beforeFile?: (file: VerifiedFile, transfer: Transfer) => unknown) {
  const got: string[] = [];
  const destination: Destination = {
    name: "noting",
    address: "noting",
    kinds: KINDS_BY_VALUE,
    metered: true,
    async deliverMessages(messages, transfer) {
      await transfer.spend(JSON.stringify(messages).length);
      got.push(...messages.map(({ kind, body }) => `${kind} ${body.id ?? body.day}`));
      return new Map();
    },
    async deliverFile(file, transfer) {
      await beforeFile?.(file, transfer);
      await transfer.spend(file.bytes);
      got.push(`${file.kind} ${file.event.id}`);
    },
    async check() {},
  };
  return { got, destination, destinations: [destination] };
}

/** An HTTP server in front of `target`. It passes on every request that `meddle` does not answer itself. */
export async function startMeddler(
  target: string,
  meddle: (request: IncomingMessage, response: ServerResponse) => unknown,
) {
  const server = createServer((incoming, response) => {
    meddle(incoming, response);
    if (response.headersSent) return;
    const { method, headers, url } = incoming;
    const onward = request(target + url, { method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode ?? 502, answer.headers)),
    );
    incoming.pipe(onward.on("error", () => response.destroy()));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
