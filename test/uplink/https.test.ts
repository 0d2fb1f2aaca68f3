import { readdirSync, renameSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { retryAfterMs } from "../../adapters/destinations/https/shore-answers.ts";
import { backlog } from "../../agent/ledger/outbox/outbox.ts";
import { RECEIPT_HEADER } from "../../agent/protocol/routes.ts";
import { freePort } from "../../scripts/src/local-shore.ts";
import { addVessel } from "../../shore/receiving/vessels.ts";
import { put } from "../support/folders.ts";
import { noise, sampleEvent, seedEvent, seedEvents } from "../support/outbox.ts";
import { type ProxyOptions, startProxy } from "../support/proxy.ts";
import { arrivedFiles, startReceiver, VESSEL } from "../support/receiver.ts";
import { drain, HURRIED, openLedger, startMeddler, uplinkFor } from "./boat.ts";

async function setUp(clipBytes: number) {
  const [receiver, ledger] = [await startReceiver(), openLedger()];
  const event = seedEvent(ledger, sampleEvent(0), { clip: clipBytes });
  const via = (url: string) => ({ https: { ...receiver.https, url } });
  const proxied = async (options: ProxyOptions) => {
    const proxy = await startProxy(receiver.https.url, options);
    return { ...proxy, uplink: via(proxy.url) };
  };
  const meddled = async (meddle: Parameters<typeof startMeddler>[1]) =>
    via(await startMeddler(receiver.https.url, meddle));
  const arrived = async () => (await receiver.events()).flatMap(arrivedFiles);
  return { receiver, ledger, event, via, proxied, meddled, arrived };
}

test("at 352 kbit/s, cut every few seconds, a clip completes with under 10% of its bytes resent", async () => {
  const clipBytes = 450_000;
  const { ledger, proxied, arrived } = await setUp(clipBytes);
  // 110 kB take two and a half seconds. Counting bytes keeps the cuts the same on a busy machine.
  const { uplink, cut, traffic } = await proxied({
    kilobitsPerSecond: 352,
    onSegment: (segment, sentBytes) => sentBytes % 110_000 < segment.length && cut(),
  });

  const { budget } = await drain(ledger, uplink);
  expect(await arrived()).toEqual(["clip"]);
  expect(traffic.connections).toBeGreaterThan(4);
  expect(traffic.sentBytes).toBeLessThan(clipBytes * 1.1);
  expect(budget.dayBytes).toBeGreaterThan(traffic.sentBytes + traffic.receivedBytes);
});

test("after a restart, an upload resumes at the receiver's offset", async () => {
  const { ledger, proxied, arrived } = await setUp(1_000_000);
  const stop = new AbortController();
  const { uplink, traffic } = await proxied({
    onSegment: (_, sentBytes) => sentBytes > 600_000 && stop.abort(),
  });
  await expect((await uplinkFor(ledger, uplink)).drain(stop.signal)).rejects.toMatchObject({
    name: "AbortError",
  });
  expect(await arrived()).toEqual([]);

  await drain(ledger, uplink);
  expect(await arrived()).toEqual(["clip"]);
  expect(traffic.sentBytes).toBeLessThan(1_400_000);
});

test("on a sound link, a small file takes two requests and a larger one repeats none", async () => {
  const { ledger, meddled } = await setUp(40_000);
  seedEvent(ledger, sampleEvent(1), { still: 20_000 });
  const requests: string[] = [];
  await drain(
    ledger,
    await meddled(({ method, headers }) => requests.push(`${method}${headers["upload-offset"] ?? ""}`)),
  );
  expect(requests).toEqual(["POST", "HEAD", "POST", "HEAD", "POST", "PATCH0", "PATCH32000"]);
});

test("a byte that changes on the way fails the hash, and the file goes again", async () => {
  const { ledger, proxied, arrived } = await setUp(200_000);
  const { uplink, traffic } = await proxied({
    onSegment(segment, sentBytes) {
      const at = 20_000 - (sentBytes - segment.length);
      if (at >= 0 && at < segment.length) segment.writeUInt8(segment.readUInt8(at) ^ 1, at);
    },
  });
  await drain(ledger, uplink);
  expect(await arrived()).toEqual(["clip"]);
  expect(traffic.sentBytes).toBeGreaterThan(400_000);
});

test("a receiver that died after the last byte verifies the file without its being sent again", async () => {
  const { receiver, ledger, event, proxied, arrived } = await setUp(300_000);
  const sha256 = event.clip?.sha256;
  const id = `${VESSEL}~${sha256}.clip`;
  put(receiver.data, `uploads/${id}`, noise("event-0 1 clip", 300_000));
  put(
    receiver.data,
    `uploads/${id}.json`,
    JSON.stringify({ size: 300_000, metadata: { kind: "clip", sha256 } }),
  );

  const { uplink, traffic } = await proxied({});
  await drain(ledger, uplink);
  expect(await arrived()).toEqual(["clip"]);
  expect(traffic.sentBytes).toBeLessThan(5000);
  expect(readdirSync(path.join(receiver.data, "uploads"))).toEqual([]);
});

test("an upload that is complete but has no receipt for its hash does not count", async () => {
  const { ledger, meddled } = await setUp(1000);
  const uplink = await meddled(({ url }, response) => {
    const headers = { "upload-offset": 1000, [RECEIPT_HEADER]: "0".repeat(64) };
    if (url?.includes("uploads")) response.writeHead(204, headers).end();
  });
  const { destinations } = await drain(ledger, uplink, HURRIED);
  expect(destinations[0]?.problem).toMatch(/no receipt/);
  expect(backlog(ledger)).toMatchObject([{ kind: "clip" }]);
});

test("a harbour's log-in page is not taken for the receiver", async () => {
  const { ledger, meddled } = await setUp(1000);
  const uplink = await meddled((_, response) => response.writeHead(200).end("<h1>Welcome</h1>"));
  const { destinations } = await drain(ledger, uplink, HURRIED);
  expect(destinations).toMatchObject([
    { unsentItems: 2, problem: expect.stringMatching(/not a Deckwatch receiver/) },
  ]);
});

test("no request goes before Retry-After has passed", async () => {
  const { ledger, meddled, arrived } = await setUp(1000);
  const timesMs: number[] = [];
  const uplink = await meddled((_, response) => {
    if (timesMs.push(performance.now()) === 1) response.writeHead(429, { "retry-after": "1" }).end();
  });
  await drain(ledger, uplink);
  expect(await arrived()).toEqual(["clip"]);
  expect((timesMs[1] ?? 0) - (timesMs[0] ?? 0)).toBeGreaterThanOrEqual(1000);
});

test("a long Retry-After ends the drain", async () => {
  const { ledger, meddled } = await setUp(1000);
  let requests = 0;
  const uplink = await meddled((_, response) => {
    requests++;
    response.writeHead(503, { "retry-after": "3600" }).end();
  });
  expect((await drain(ledger, uplink)).destinations[0]?.problem).toMatch(/503/);
  expect(requests).toBe(1);
});

test("a Retry-After date is read against the server's clock", () => {
  const date = "Wed, 26 Mar 2025 10:00:00 GMT";
  expect(retryAfterMs({ date, "retry-after": "Wed, 26 Mar 2025 10:02:00 GMT" })).toBe(120_000);
  expect(retryAfterMs({ date, "retry-after": "soon" })).toBeUndefined();
});

test("an event that the receiver refuses does not take its batch with it", async () => {
  const [receiver, ledger] = [await startReceiver(), openLedger()];
  seedEvents(ledger, 3);
  ledger.run("UPDATE events SET message = json_set(message, '$.start', 'noon') WHERE id = 'event-1'");
  const { destinations } = await drain(ledger, { https: receiver.https });
  expect(await receiver.events()).toMatchObject([{ id: "event-0" }, { id: "event-2" }]);
  expect(destinations[0]?.problem).toMatch(/^event event-1 was not delivered: body\.start/);
});

test("a wrong token, or another vessel's, is explained and costs no item", async () => {
  const { receiver, ledger } = await setUp(1000);
  const problemWith = async (token: string) =>
    (await drain(ledger, { https: { ...receiver.https, token } })).destinations[0]?.problem;
  expect(await problemWith("wrong")).toMatch(/401 \(The token is not known\); check the token/);
  expect(await problemWith(await addVessel(receiver.store.database, "other"))).toMatch(
    /belongs to the vessel other/,
  );
  expect(backlog(ledger)).toHaveLength(2);
  expect(await receiver.events()).toEqual([]);
});

test("a receiver that cannot store a file gives no receipt, and takes it once it can", async () => {
  const { receiver, ledger, via, arrived } = await setUp(1000);
  const obstacle = put(receiver.data, "files", "");
  await drain(ledger, via(receiver.https.url), HURRIED);
  expect(backlog(ledger)).toMatchObject([{ kind: "clip" }]);
  expect(receiver.logged.join()).toMatch(/ENOTDIR/);

  renameSync(obstacle, `${obstacle}.moved`);
  await drain(ledger, via(receiver.https.url));
  expect(await arrived()).toEqual(["clip"]);
});

test("attempts that never connect cost nothing from the budget", async () => {
  const { ledger, via } = await setUp(1000);
  const { budget, destinations } = await drain(ledger, via(`http://127.0.0.1:${await freePort()}`), HURRIED);
  expect(destinations[0]?.problem).toMatch(/connection was refused/);
  expect(budget.dayBytes).toBe(0);
});
