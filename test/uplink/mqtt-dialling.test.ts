import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { createServer as createTlsServer, type TLSSocket } from "node:tls";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { alpnFor, shortId, WastedHandshakes } from "../../adapters/destinations/mqtt/dialling.ts";
import { MqttDestination } from "../../adapters/destinations/mqtt/mqtt.ts";
import { DeliveryError } from "../../agent/uplink/destination.ts";
import { freeTransfer } from "../../agent/uplink/link/link.ts";
import { freePort } from "../../scripts/src/local-shore.ts";
import { listen, startBroker } from "../support/broker.ts";
import { makeCertificates } from "../support/certificates.ts";
import { seedEvents } from "../support/outbox.ts";
import { startProxy } from "../support/proxy.ts";
import { VESSEL } from "../support/receiver.ts";
import { drain, HURRIED, keepRunning, NEVER, openLedger, PATIENTLY, uplinkFor } from "./boat.ts";

async function portOf(server: Server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

function join(near: Socket, port: number | string, head = Buffer.alloc(0)) {
  const far = connect(Number(port), "127.0.0.1");
  far.write(head);
  for (const socket of [near, far]) socket.on("error", () => {});
  near.pipe(far).pipe(near);
}

/** Mosquitto, with somebody listening, behind a TLS front that notes each client's protocol. */
async function startFront(ALPNProtocols: string[] | undefined, lines: string[] = []) {
  const [broker, { ca, server }] = [await startBroker(lines), makeCertificates()];
  if (lines.length === 0) await listen(broker.url, "#");
  const named: TLSSocket["alpnProtocol"][] = [];
  const front = createTlsServer(
    { cert: readFileSync(server.cert), key: readFileSync(server.key), ALPNProtocols },
    (socket) => {
      named.push(socket.alpnProtocol);
      join(socket, new URL(broker.url).port);
    },
  );
  const port = await portOf(front);
  return { url: `mqtts://127.0.0.1:${port}`, port, ca, server, named };
}

async function sendOne(mqtt: object) {
  const ledger = openLedger();
  seedEvents(ledger, 1);
  return (await drain(ledger, { mqtt }, HURRIED)).destinations[0];
}

test.each([
  ["mqtts://shore.example:443", {}, ["mqtt"]],
  ["mqtts://shore.example:443", { cert: "box.pem" }, ["x-amzn-mqtt-ca", "mqtt"]],
  ["mqtts://shore.example", {}, []],
  ["wss://shore.example", {}, []],
])("%s with %j offers %j", (url, settings, offered) => {
  expect(alpnFor(url, settings)).toEqual(offered);
});

test.each([
  [["h2", "mqtt"], "mqtt"],
  [["h2"], false],
])("a front that knows %j is given the protocol %j", async (known, given) => {
  const { url, ca, named } = await startFront(known);
  expect(await sendOne({ url, ca, alpn: "mqtt" })).toMatchObject({ sentItems: 1 });
  expect(named).toEqual([given]);
});

test.each(["mqtts://shore.example:443", "wss://shore.example"])(
  "%s is reached through HTTPS_PROXY",
  async (url) => {
    const [webPort, { ca, server }] = [await freePort(), makeCertificates()];
    const broker = await startBroker([
      `listener ${webPort} 127.0.0.1`,
      `protocol ${url.startsWith("wss") ? "websockets" : "mqtt"}`,
      "socket_domain ipv4",
      `certfile ${server.cert}`,
      `keyfile ${server.key}`,
    ]);
    await listen(broker.url, "#");
    const asked: unknown[] = [];
    const proxy = createHttpServer().on("connect", (request, socket: Socket) => {
      asked.push(request.url);
      socket.write("HTTP/1.1 200 OK\r\n\r\n");
      join(socket, webPort);
    });
    vi.stubEnv("https_proxy", `http://127.0.0.1:${await portOf(proxy)}`);
    expect(await sendOne({ url, ca })).toMatchObject({ sentItems: 1 });
    expect(asked).toEqual(["shore.example:443"]);
  },
);

test("a handshake that fails is counted as the wire saw it, and is not repeated at once", async () => {
  const { url, ca } = await startFront(undefined, ["allow_anonymous false"]);
  const [proxy, charges] = [await startProxy(url), [] as number[]];
  const broker = new MqttDestination({ url: proxy.url, ca, version: 5, allowPlain: false }, VESSEL);
  const transfer = { ...freeTransfer(NEVER), adjust: (bytes: number) => void charges.push(bytes) };
  const later = vi.spyOn(performance, "now").mockReturnValue(performance.now());
  await expect(broker.connect(transfer)).rejects.toThrow(/Not authorized/);
  await expect(broker.connect({ ...transfer, signal: AbortSignal.timeout(300) })).rejects.toThrow(/abort/);
  later.mockRestore();
  await expect.poll(proxy.isIdle, PATIENTLY).toBe(true);
  const { connections, sentBytes, receivedBytes } = proxy.traffic;
  expect(connections).toBe(1);
  expect(charges.reduce((sum, bytes) => sum + bytes) / (sentBytes + receivedBytes)).toBeCloseTo(1, 1);
});

test.each([
  { isDear: true, tries: 24 },
  { isDear: false, tries: 293 },
])(
  "a day of failing handshakes of 6 kB is $tries tries, where bytes are dear: $isDear",
  ({ isDear, tries }) => {
    const [wasted, now] = [new WastedHandshakes(), vi.spyOn(performance, "now")];
    let made = 0;
    for (let atMs = 0; atMs < 86_400_000; atMs += 6000) {
      now.mockReturnValue(atMs);
      if (wasted.waitMs(isDear) > 0) continue;
      wasted.note(6000, new DeliveryError("link", "cut"));
      made++;
    }
    expect(made).toBe(tries);
  },
);

describe("the service's client id", () => {
  const NAME = "a-vessel-with-a-long-name";
  const LONG_ID = `deckwatch-${NAME}`;

  /** The ids that the service gives until it is connected, to a broker that refuses those over `maxLength`. */
  async function idsOf({ isUpgraded = false, maxLength = Infinity }) {
    const [broker, ledger, ids] = [await startBroker(), openLedger(), [] as string[]];
    if (isUpgraded) ledger.run("INSERT INTO keeps_client_id VALUES ('mqtt')");
    const front = createServer((socket) =>
      socket.once("data", (head) => {
        const id = /deckwatch-[\w-]+/.exec(head.toString("latin1"))?.[0] ?? "";
        ids.push(id);
        // CONNACK, with "client identifier not valid".
        if (id.length > maxLength) socket.end(Buffer.from([0x20, 3, 0, 133, 0]));
        else join(socket, new URL(broker.url).port, head);
      }),
    );
    const settings = {
      url: `mqtt://127.0.0.1:${await portOf(front)}`,
      version: 5,
      allowPlain: false,
    } as const;
    const uplink = await uplinkFor(ledger, {}, { broker: new MqttDestination(settings, NAME) });
    const stop = keepRunning(uplink, { offlineStatus: () => ({}), onConnect() {}, onCommand() {} });
    await expect.poll(() => uplink.connectedBroker, PATIENTLY).toBeDefined();
    await stop();
    return ids;
  }

  test("is the released one where that fits, and otherwise short and still the vessel's own", async () => {
    expect(shortId("deckwatch-example-1")).toBe("deckwatch-example-1");
    expect(shortId(`${LONG_ID}-1`)).not.toBe(shortId(`${LONG_ID}-2`));
    expect(await idsOf({})).toEqual([expect.stringMatching(/^deckwatch-\S{13}$/)]);
  });

  test("stays long on an upgraded box, for whose commands the broker keeps it, unless it is refused", async () => {
    expect(await idsOf({ isUpgraded: true })).toEqual([LONG_ID]);
    expect(await idsOf({ isUpgraded: true, maxLength: 23 })).toEqual([LONG_ID, shortId(LONG_ID)]);
  });
});
