// What routine traffic costs on a dear link, and what it leaves to catches. `scripts/bench link` runs a whole day.
import { readFileSync } from "node:fs";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { backlog, enqueue, queueLabelOf } from "../../agent/ledger/outbox/outbox.ts";
import type { Status } from "../../agent/protocol/status.ts";
import { Reporter } from "../../agent/service/status/reporter.ts";
import { Link } from "../../agent/uplink/link/link.ts";
import { Sender } from "../../agent/uplink/sending/sender.ts";
import { uplinkSettings } from "../../agent/uplink/settings.ts";
import { freePort } from "../../scripts/src/local-shore.ts";
import { examined } from "../evidence/box.ts";
import { listen, startBroker } from "../support/broker.ts";
import { makeCertificates } from "../support/certificates.ts";
import { sampleEvent, seedEvent, seedEvents } from "../support/outbox.ts";
import { startProxy } from "../support/proxy.ts";
import { startReceiver, VESSEL } from "../support/receiver.ts";
import { drain, NEVER, notingDestination, openLedger, PATIENTLY, uplinkFor } from "./boat.ts";

type Ledger = ReturnType<typeof openLedger>;
const HOUR_MS = 3_600_000;

function record(ledger: Ledger, from: number, count: number) {
  ledger.transaction(() => Array.from({ length: count }, (_, index) => examined(ledger, from + index)));
}

/** Gives a function that puts the monotonic clock forward. */
function skippableTime() {
  const real = performance.now.bind(performance);
  let skippedMs = 0;
  const now = vi.spyOn(performance, "now").mockImplementation(() => real() + skippedMs);
  onTestFinished(() => now.mockRestore());
  return (ms: number) => {
    skippedMs += ms;
  };
}

test("on a dear link the chain goes every four hours, and with any event", async () => {
  const [ledger, skip, { destination }] = [openLedger(), skippableTime(), notingDestination()];
  const link = new Link(ledger, uplinkSettings(".").parse({ profile: "satellite" }));
  const parts = { ledger, link, log: pino({ enabled: false }), priority: {}, privateLabels: undefined };
  const sender = new Sender(destination, { ...parts, isPaused: () => false, onProgress() {} });
  const hasSent = async () => {
    const before = sender.sent.items;
    while (await sender.sendNext(NEVER));
    return sender.sent.items > before;
  };
  const sentAtHours: number[] = [];
  for (let hour = 0; hour < 10; hour++, skip(HOUR_MS)) {
    record(ledger, hour * 2, 2);
    if (await hasSent()) sentAtHours.push(hour);
  }
  expect(sentAtHours).toEqual([0, 4, 8]);
  expect(backlog(ledger)).toMatchObject([{ kind: "chain" }]);
  seedEvents(ledger, 1);
  await hasSent();
  expect(backlog(ledger)).toEqual([]);
});

test.each(["https", "mqtt"])(
  "by %s, a day's chain takes under 150 kB, which the budget counts to 3%",
  async (route) => {
    const [ledger, port, { ca, server }] = [openLedger(), await freePort(), makeCertificates()];
    const broker = await startBroker([
      `listener ${port} 127.0.0.1`,
      `certfile ${server.cert}`,
      `keyfile ${server.key}`,
    ]);
    const tls = { cert: readFileSync(server.cert), key: readFileSync(server.key) };
    const receiver = await startReceiver({ tls, broker: broker.url });
    const { url, traffic, isIdle } = await startProxy(
      route === "mqtt" ? `mqtts://127.0.0.1:${port}` : receiver.https.url,
    );
    const address = route === "mqtt" ? { url, ca, packChain: true } : { ...receiver.https, url, ca };
    const uplink = await uplinkFor(ledger, { [route]: address, profile: "satellite" });
    record(ledger, 0, 4 * 288);

    const { budget } = await uplink.drain(NEVER);
    await expect.poll(isIdle, PATIENTLY).toBe(true);
    const wireBytes = traffic.sentBytes + traffic.receivedBytes;
    expect(wireBytes).toBeLessThan(150_000);
    expect(Math.abs(budget.dayBytes / wireBytes - 1)).toBeLessThan(0.03);
    const recordings = () => receiver.store.database.selectFrom("recordings").select("id").execute();
    await expect.poll(recordings, PATIENTLY).toHaveLength(4 * 288);
  },
);

test("the chain is plain at the broker unless the settings say otherwise", async () => {
  const [ledger, broker] = [openLedger(), await startBroker()];
  const { heard } = await listen(broker.url, `deckwatch/${VESSEL}/chain`);
  record(ledger, 0, 30);
  await drain(ledger, { mqtt: { url: broker.url }, profile: "satellite" });
  await expect.poll(() => heard.flatMap(({ payload }) => payload.entries), PATIENTLY).toHaveLength(30);
});

test("the chain, sightings and their stills each stop short of what a catch and its still need", async () => {
  const [ledger, { got, destinations }] = [openLedger(), notingDestination()];
  const settings = { profile: "satellite", profiles: { satellite: { dailyBytes: "200 kB" } } };
  const spent = async () => (await drain(ledger, settings, { destinations })).budget.dayBytes;
  const seedCatch = (index: number, sizes = {}) => {
    const { id } = seedEvent(ledger, sampleEvent(index), sizes);
    ledger.transaction(() => {
      for (const kind of ["event", ...Object.keys(sizes)] as ("event" | "still")[])
        enqueue(ledger, {
          kind,
          subjectId: id,
          label: queueLabelOf({ kind: "catch", label: "fish" }),
          bytes: 500,
        });
    });
  };

  record(ledger, 0, 600);
  expect(await spent()).toBeLessThan(150_000);
  seedEvents(ledger, 12, { still: 4000 });
  expect(await spent()).toBeLessThan(180_000);
  seedCatch(1000, { still: 7000 });
  await spent();
  expect(got.slice(-2)).toEqual(["event event-1000", "still event-1000"]);

  seedEvents(ledger, 200);
  expect(await spent()).toBeLessThan(190_000);
  seedCatch(1001);
  await spent();
  expect(got.at(-1)).toBe("event event-1001");
});

test.each([
  [false, 65],
  [true, 12],
])(
  "a recorder's comings and goings cost few statuses (budget spent: %s), and a fault is still told",
  async (isRoutineSpent, most) => {
    const [ledger, skip, stop, told] = [openLedger(), skippableTime(), new AbortController(), [] as Status[]];
    const LOOKS = 2 * 288;
    let looks = 0;
    const reporter: Reporter = new Reporter({
      ledger,
      log: pino({ enabled: false }),
      uplink: {
        isDear: true,
        isRoutineSpent,
        publish: async (_: string, status: Status) => told.push(status),
      } as never,
      intervalMs: undefined,
      pollMs: 1,
      status: () => {
        reporter.noteChange();
        skip((24 * HOUR_MS) / LOOKS);
        const isIdle = looks++ % 2 === 0;
        const sources = [{ root: "/recorder", state: isIdle ? "finished" : "working", safeToRemove: isIdle }];
        const state = looks > LOOKS ? "held" : isIdle ? "idle" : "working";
        if (state === "held") stop.abort();
        return { state, sources, link: {}, backlog: [] } as never;
      },
    });
    await reporter.run(stop.signal);
    expect(told.length).toBeLessThan(most);
    expect(told.at(-1)?.state).toBe("held");
  },
);
