import { execFileSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { enqueue } from "../../agent/ledger/outbox/outbox.ts";
import type { BrokerSession } from "../../agent/uplink/broker.ts";
import { listen, startBroker } from "../support/broker.ts";
import { put, tempFolder } from "../support/folders.ts";
import { sampleEvent, seedEvent, seedEvents } from "../support/outbox.ts";
import { startProxy } from "../support/proxy.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";
import {
  drain,
  HURRIED,
  keepRunning,
  NEVER,
  openLedger,
  PATIENTLY,
  startMeddler,
  uplinkFor,
} from "./boat.ts";

describe("a single drain", () => {
  test.each([5, "3.1.1"])(
    "publishes each event once, at QoS 1, on the vessel's topic (MQTT %s)",
    async (version) => {
      const [{ url }, ledger] = [await startBroker(), openLedger()];
      const { heard } = await listen(url, "#");
      const events = seedEvents(ledger, 2, { clip: 10 });
      const { kept } = await drain(ledger, { mqtt: { url, version } });
      const topic = `deckwatch/${VESSEL}/events`;
      await expect
        .poll(() => heard, PATIENTLY)
        .toEqual(events.map((payload) => ({ topic, payload, qos: 1, retained: false })));
      expect(kept).toEqual([{ kind: "clip", items: 2, bytes: 20, reason: "no-destination" }]);
    },
  );

  test("events that the broker relays do not cross the link a second time", async () => {
    const [{ url }, ledger] = [await startBroker(), openLedger()];
    const receiver = await startReceiver({ broker: url });
    seedEvents(ledger, 3);
    await drain(ledger, { mqtt: { url } });
    await expect.poll(receiver.events, PATIENTLY).toHaveLength(3);

    const routes: unknown[] = [];
    const https = {
      ...receiver.https,
      url: await startMeddler(receiver.https.url, ({ url }) => routes.push(url)),
    };
    expect((await drain(ledger, { mqtt: { url }, https })).destinations).toMatchObject([
      { sentItems: 0 },
      { sentItems: 3 },
    ]);
    expect(routes).toEqual(["/v1/missing"]);
  });

  test("events that the broker accepts and loses reach the receiver all the same", async () => {
    const [{ url }, receiver, ledger] = [await startBroker(), await startReceiver(), openLedger()];
    seedEvents(ledger, 3);
    expect((await drain(ledger, { mqtt: { url }, https: receiver.https })).destinations).toMatchObject([
      { sentItems: 0, unsentItems: 0 },
      { sentItems: 3 },
    ]);
    expect(await receiver.events()).toHaveLength(3);
  });

  test("events that nobody subscribes to stay on board, and go once somebody does", async () => {
    const [{ url }, ledger] = [await startBroker(), openLedger()];
    seedEvents(ledger, 3);
    expect((await drain(ledger, { mqtt: { url } })).destinations).toMatchObject([
      { sentItems: 0, unsentItems: 3, problem: expect.stringMatching(/nobody subscribes.*--mqtt/) },
    ]);
    const { heard } = await listen(url, "deckwatch/+/events");
    expect((await drain(ledger, { mqtt: { url } })).destinations).toMatchObject([
      { sentItems: 3, unsentItems: 0, problem: null },
    ]);
    await expect.poll(() => heard, PATIENTLY).toHaveLength(3);
  });

  test("for a program that reads only the events, the rest is kept, and is no failure", async () => {
    const [{ url }, ledger] = [await startBroker(), openLedger()];
    await listen(url, "deckwatch/+/events");
    seedEvents(ledger, 1);
    enqueue(ledger, { kind: "report", subjectId: "2025-03-26", body: { day: "2025-03-26" } });
    expect(await drain(ledger, { mqtt: { url } })).toMatchObject({
      destinations: [{ sentItems: 1, unsentItems: 0, problem: null }],
      kept: [{ kind: "report", items: 1, reason: "no-subscriber" }],
    });
  });

  test.each(["max_packet_size 2000", "message_size_limit 2000"])(
    "an event over %s blocks no other",
    async (limit) => {
      const [{ url }, ledger] = [await startBroker([limit]), openLedger()];
      await listen(url, "#");
      seedEvent(ledger, sampleEvent(0, { note: "x".repeat(3000) }));
      seedEvent(ledger, sampleEvent(1));
      const { destinations } = await drain(ledger, { mqtt: { url } }, HURRIED);
      expect(destinations).toMatchObject([
        { sentItems: 1, unsentItems: 1, problem: expect.stringMatching(/^event event-0/) },
      ]);
    },
  );

  test("an event that the broker's rules forbid stays in the outbox", async () => {
    const rules = put(tempFolder(), "acl", "topic readwrite deckwatch/other/#\n");
    const [{ url }, ledger] = [await startBroker([`acl_file ${rules}`]), openLedger()];
    seedEvents(ledger, 1);
    const { destinations } = await drain(ledger, { mqtt: { url } });
    expect(destinations).toMatchObject([
      { unsentItems: 1, problem: expect.stringMatching(/Not authorized/) },
    ]);
  });

  test("it logs in with a password from a file or the URL, and shows neither", async () => {
    const passwords = put(tempFolder(), "passwords", "");
    execFileSync("mosquitto_passwd", ["-b", passwords, "boat", "s3cret"]);
    const [{ url }, ledger] = [await startBroker([`password_file ${passwords}`]), openLedger()];
    await listen(url, "#", { username: "boat", password: "s3cret" });
    const logins = [
      { url, username: "boat", password: { file: put(tempFolder(), "password", "s3cret\r\n") } },
      { url: url.replace("//", "//boat:s3cret@") },
      { url: url.replace("//", "//boat:s3cret-not@") },
    ];
    const problems = [];
    for (const [index, mqtt] of logins.entries()) {
      seedEvent(ledger, sampleEvent(index));
      const status = await drain(ledger, { mqtt });
      expect(JSON.stringify(status)).not.toContain("s3cret");
      problems.push(status.destinations[0]?.problem);
    }
    expect(problems).toEqual([null, null, expect.stringMatching(/Not authorized.*check the username/)]);
  });
});

describe("in the service", () => {
  async function setUp(settings: object = {}, brokerLines: string[] = []) {
    const [broker, ledger] = [await startBroker(brokerLines), openLedger()];
    const proxy = await startProxy(broker.url);
    const shore = await listen(broker.url, `deckwatch/${VESSEL}/#`, {
      username: "_shore",
      clientId: "shore",
      clean: false,
    });
    const commands: string[] = [];
    async function startService() {
      const uplink = await uplinkFor(ledger, { mqtt: { url: proxy.url, username: VESSEL }, ...settings });
      const session: BrokerSession = {
        offlineStatus: () => ({ online: false }),
        onConnect: () => void uplink.publish("status", { online: true }, NEVER),
        onCommand: (payload) => void commands.push(payload.toString()),
      };
      return { uplink, stop: keepRunning(uplink, session) };
    }
    const on = (name: string) =>
      shore.heard.filter(({ topic }) => topic.endsWith(name)).map(({ payload }) => payload);
    const online = () => on("status").map((status) => status.online);
    return { broker, ledger, proxy, shore, commands, startService, on, online };
  }

  test("status, results and new events share one connection", async () => {
    const { ledger, proxy, startService, on, online } = await setUp();
    const { uplink } = await startService();
    await expect.poll(online, PATIENTLY).toEqual([true]);
    expect(await uplink.publish("results", { id: "7", state: "done" }, NEVER)).toBe(true);
    seedEvents(ledger, 1);
    uplink.wake();
    await expect.poll(() => [on("results").length, on("events").length], PATIENTLY).toEqual([1, 1]);
    expect(proxy.traffic.connections).toBe(1);
  });

  test("a cut sets the last will and is mended; a stop leaves the offline status retained", async () => {
    const { broker, proxy, startService, online } = await setUp();
    const { stop } = await startService();
    await expect.poll(online, PATIENTLY).toEqual([true]);
    proxy.cut();
    await expect.poll(online, PATIENTLY).toEqual([true, false, true]);
    await stop();
    const { heard } = await listen(broker.url, "deckwatch/+/status");
    await expect.poll(() => heard, PATIENTLY).toMatchObject([{ payload: { online: false }, retained: true }]);
  });

  test.each(["use_username_as_clientid false", "use_username_as_clientid true"])(
    "a command sent while the vessel is away arrives on its return, even after a sync (%s)",
    async (line) => {
      const { broker, ledger, shore, commands, startService, online } = await setUp({}, [line]);
      const { stop } = await startService();
      await expect.poll(online, PATIENTLY).toEqual([true]);
      await stop();
      await shore.client.publishAsync(`deckwatch/${VESSEL}/commands`, '{"id":"7"}', { qos: 1 });
      seedEvents(ledger, 1);
      const { destinations } = await drain(ledger, { mqtt: { url: broker.url, username: VESSEL } });
      expect(destinations).toMatchObject([{ sentItems: 1 }]);
      await startService();
      await expect.poll(() => commands, PATIENTLY).toEqual(['{"id":"7"}']);
    },
  );

  test("events found while the broker is down go once it is back", async () => {
    const { broker, ledger, startService } = await setUp();
    await broker.stop();
    seedEvents(ledger, 2);
    const { uplink } = await startService();
    await expect.poll(() => uplink.status().destinations[0]?.problem, PATIENTLY).toMatch(/cut/);
    expect(await uplink.publish("results", {}, NEVER)).toBe(false);
    await broker.start();
    await expect
      .poll(() => uplink.status().destinations, PATIENTLY)
      .toMatchObject([{ sentItems: 2, problem: null }]);
  });

  test("where idle connections are billed, it connects, drains and disconnects", async () => {
    const { ledger, proxy, startService, on, online } = await setUp({
      profiles: { broadband: { stayConnected: false } },
    });
    const { uplink } = await startService();
    await expect.poll(online, PATIENTLY).toEqual([true, false]);
    await expect.poll(proxy.isIdle, PATIENTLY).toBe(true);
    seedEvents(ledger, 1);
    uplink.wake();
    await expect.poll(() => on("events"), PATIENTLY).toHaveLength(1);
    expect(proxy.traffic.connections).toBe(2);
  });
});
