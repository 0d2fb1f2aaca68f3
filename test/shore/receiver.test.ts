import { readdirSync } from "node:fs";
import path from "node:path";
import { sql } from "kysely";
import { describe, expect, onTestFinished, test } from "vitest";
import { plainLog } from "../../agent/cli/context.ts";
import type { Event } from "../../agent/protocol/event.ts";
import { RECEIPT_HEADER, ROUTES } from "../../agent/protocol/routes.ts";
import { startServer } from "../../shore/server.ts";
import { subscribe } from "../../shore/subscriber.ts";
import { addVessel } from "../../shore/vessels.ts";
import { listen, startBroker } from "../support/broker.ts";
import { put } from "../support/folders.ts";
import { noise, sampleEvent, sha256Of } from "../support/outbox.ts";
import { arrivedFiles, startReceiver } from "../support/receiver.ts";

const PATIENTLY = { timeout: 90_000 };
const TRACKS = noise("tracks", 1000);
const SHA256 = sha256Of(TRACKS);
const UPLOAD = `${ROUTES.uploads}/${SHA256}.tracks`;
const CHUNK = { "content-type": "application/offset+octet-stream" };

function clientFor({ url, token }: { url: string; token: string }) {
  const call = (method: string, route: string, headers = {}, body?: string | Buffer) =>
    fetch(url + route, {
      method,
      body,
      headers: { authorization: `Bearer ${token}`, "tus-resumable": "1.0.0", ...headers },
    });
  const post = (route: string, body: unknown) =>
    call("POST", route, { "content-type": "application/json" }, JSON.stringify(body));
  return {
    call,
    post,
    send: (...events: Event[]) =>
      post(ROUTES.messages, { messages: events.map((body) => ({ kind: "event", body })) }),
    create: (sha256 = SHA256, bytes = TRACKS.length) =>
      call("POST", ROUTES.uploads, {
        "upload-length": bytes,
        "upload-metadata": `kind ${btoa("tracks")},sha256 ${btoa(sha256)}`,
      }),
    patch: (offset: number, bytes: Buffer) =>
      call("PATCH", UPLOAD, { ...CHUNK, "upload-offset": offset }, bytes),
  };
}

async function setUp() {
  const receiver = await startReceiver();
  const token = await addVessel(receiver.store.database, "other");
  return { receiver, vessel: clientFor(receiver.https), other: clientFor({ ...receiver.https, token }) };
}

describe("over HTTP", () => {
  test("every route refuses a request without a known token", async () => {
    const { https } = await startReceiver();
    const routes = [
      ["GET", ROUTES.vessel],
      ...[ROUTES.messages, ROUTES.missing, ROUTES.uploads].map((route) => ["POST", route]),
      ...["HEAD", "PATCH"].map((method) => [method, UPLOAD]),
    ];
    for (const [method = "", route = ""] of routes) {
      expect((await fetch(https.url + route, { method })).status).toBe(401);
      expect((await clientFor({ ...https, token: "dw_0" }).call(method, route)).status).toBe(401);
    }
  });

  test("a file that comes in parts, before its event, gets a receipt only at its end", async () => {
    const { receiver, vessel } = await setUp();
    const created = await vessel.create();
    expect(new URL(created.headers.get("location") ?? "", created.url).pathname).toBe(UPLOAD);
    expect((await vessel.patch(0, TRACKS.subarray(0, 400))).headers.get(RECEIPT_HEADER)).toBeNull();
    expect((await vessel.call("HEAD", UPLOAD)).headers.get("upload-offset")).toBe("400");
    expect((await vessel.patch(0, TRACKS)).status).toBe(409);
    expect((await vessel.patch(400, TRACKS.subarray(400))).headers.get(RECEIPT_HEADER)).toBe(SHA256);
    expect((await vessel.call("HEAD", UPLOAD)).headers.get(RECEIPT_HEADER)).toBe(SHA256);

    await vessel.send(sampleEvent(0, { tracks: { bytes: TRACKS.length, sha256: SHA256 } }));
    expect((await receiver.events()).map(arrivedFiles)).toEqual([["tracks"]]);
  });

  test("a file with the wrong hash is dropped", async () => {
    const { receiver, vessel } = await setUp();
    await vessel.create();
    expect((await vessel.patch(0, Buffer.alloc(TRACKS.length))).status).toBe(460);
    expect((await vessel.call("HEAD", UPLOAD)).status).toBe(404);
    expect(readdirSync(path.join(receiver.data, "uploads"))).toEqual([]);
  });

  test("an upload abandoned for half a year is removed, and a recent one kept", async () => {
    const { receiver, vessel } = await setUp();
    await vessel.create();
    put(receiver.data, "uploads/abandoned", "x");
    put(
      receiver.data,
      "uploads/abandoned.json",
      JSON.stringify({ size: 9, offset: 0, creation_date: "2020-01-01" }),
    );
    onTestFinished((await startServer(receiver.store, { host: "127.0.0.1", port: 0 }, plainLog())).close);
    await expect.poll(() => readdirSync(path.join(receiver.data, "uploads")), PATIENTLY).toHaveLength(2);
    expect((await vessel.call("HEAD", UPLOAD)).status).toBe(200);
  });

  test("one vessel neither sees nor changes another's uploads, files and events", async () => {
    const { receiver, vessel, other } = await setUp();
    await vessel.create();
    expect((await other.patch(0, TRACKS)).status).toBe(404);
    await vessel.patch(0, TRACKS);
    await vessel.send(sampleEvent(0));
    expect((await other.call("HEAD", UPLOAD)).status).toBe(404);
    const items = [
      { kind: "event", id: "event-0", revision: 1 },
      { kind: "tracks", sha256: SHA256, bytes: TRACKS.length },
    ];
    expect(await (await other.post(ROUTES.missing, { items })).json()).toEqual({ missing: [0, 1] });

    await other.send(sampleEvent(0, { revision: 2, vessel: "example-1" }));
    expect(await receiver.events()).toMatchObject([
      { vessel: "example-1", revision: 1 },
      { vessel: "other", revision: 2 },
    ]);
  });

  test("requests of the wrong form or size are refused as such", async () => {
    const { vessel } = await setUp();
    const answers = await Promise.all([
      vessel.create("not a hash"),
      vessel.create(SHA256, 1e12),
      vessel.call("HEAD", `${ROUTES.uploads}/clip.mp4`),
      vessel.post(ROUTES.messages, { events: [] }),
      vessel.call("POST", ROUTES.messages, { "content-type": "application/json" }, "{"),
    ]);
    expect(answers.map(({ status }) => status)).toEqual([400, 413, 404, 400, 400]);
  });
});

test("listings filter as on board, and hide what was withdrawn or replaced", async () => {
  const { receiver, vessel, other } = await setUp();
  await vessel.send(
    sampleEvent(0, { camera: "bow" }),
    sampleEvent(1, { label: "bird", analysis: "new" }),
    sampleEvent(2, { analysis: "old", replacedBy: "new" }),
    sampleEvent(3, { revision: 2, withdrawn: true }),
    sampleEvent(3),
  );
  await other.send(sampleEvent(4, { kind: "gap" }));
  const minute = (index: number) => Date.parse(sampleEvent(index).start);
  const cases = [
    [{}, "014"],
    [{ camera: "bow" }, "0"],
    [{ label: "bird" }, "1"],
    [{ kind: "gap" }, "4"],
    [{ vessel: "other" }, "4"],
    [{ sinceMs: minute(1), untilMs: minute(4) }, "1"],
    [{ analysis: "old" }, "2"],
    [{ analysis: "all" }, "0124"],
  ] as const;
  for (const [filter, indexes] of cases) {
    expect((await receiver.events(filter)).map(({ id }) => id.at(-1)).join("")).toBe(indexes);
  }
});

describe("over MQTT", () => {
  async function setUpBroker() {
    const broker = await startBroker();
    const receiver = await startReceiver({ broker: broker.url });
    async function publish(payload: unknown, vessel = "example-1") {
      const { client } = await listen(broker.url, "nothing");
      await client.publishAsync(`deckwatch/${vessel}/events`, JSON.stringify(payload), { qos: 1 });
      await client.endAsync();
    }
    return { broker, receiver, publish };
  }

  test("what is published while the receiver is away arrives on its return", async () => {
    const { broker, receiver, publish } = await setUpBroker();
    await receiver.subscriber?.close();
    await publish(sampleEvent(0));
    const returned = await subscribe(receiver.store, broker, plainLog());
    onTestFinished(returned.close);
    await expect.poll(receiver.events, PATIENTLY).toHaveLength(1);
  });

  test("a message is not acknowledged until it is stored", async () => {
    const { receiver, publish } = await setUpBroker();
    await sql`PRAGMA query_only = ON`.execute(receiver.store.database);
    await publish(sampleEvent(0));
    await expect.poll(() => receiver.logged.join(), PATIENTLY).toMatch(/readonly/);
    await sql`PRAGMA query_only = OFF`.execute(receiver.store.database);
    await expect.poll(receiver.events, PATIENTLY).toHaveLength(1);
  });

  test("wrong messages are logged, and block nothing", async () => {
    const { receiver, publish } = await setUpBroker();
    await publish("hello");
    await publish(sampleEvent(0), "two words");
    await publish(sampleEvent(1), "no-token");
    await expect.poll(receiver.events, PATIENTLY).toMatchObject([{ id: "event-1", vessel: "no-token" }]);
    expect(receiver.logged).toEqual([
      expect.stringMatching(/expected object/),
      expect.stringMatching(/not a vessel's name/),
    ]);
  });

  test("it subscribes again to a broker that has lost its sessions", async () => {
    const { broker, receiver, publish } = await setUpBroker();
    await broker.stop("SIGKILL");
    await expect.poll(() => receiver.logged.join(), PATIENTLY).toMatch(/Not receiving/);
    await broker.start();
    await expect.poll(() => receiver.logged.at(-1), PATIENTLY).toMatch(/Receiving from the broker again/);
    await publish(sampleEvent(0));
    await expect.poll(receiver.events, PATIENTLY).toHaveLength(1);
  });
});
