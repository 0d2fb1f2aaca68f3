import { rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { backlog, enqueue } from "../../agent/ledger/outbox/outbox.ts";
import type { ResyncOptions } from "../../agent/uplink/resync.ts";
import { startBroker } from "../support/broker.ts";
import { noise, seedEvents } from "../support/outbox.ts";
import { arrivedFiles, startReceiver } from "../support/receiver.ts";
import { drain, keepRunning, NEVER, openLedger, PATIENTLY, uplinkFor } from "./boat.ts";

const BOTH = ["still", "clip"];

/** Three events, with their files and a report, that have all gone ashore. */
async function setUp() {
  const [receiver, ledger] = [await startReceiver(), openLedger()];
  seedEvents(ledger, 3, { still: 100, clip: 1000 });
  enqueue(ledger, { kind: "report", subjectId: "2025-03-26", body: { day: "2025-03-26" } });
  await drain(ledger, { https: receiver.https });

  async function resync(options: ResyncOptions = {}, { https } = receiver) {
    const uplink = await uplinkFor(ledger, { https });
    const [result] = await uplink.resync(options, NEVER);
    return { ...result, sentItems: (await uplink.drain(NEVER)).destinations[0]?.sentItems };
  }
  const clipAshore = async (index: number) => (await receiver.events())[index]?.clip?.path ?? "";
  const arrived = async ({ events } = receiver) => (await events()).map(arrivedFiles);
  return { receiver, ledger, resync, clipAshore, arrived };
}

test("a wiped receiver gets everything back", async () => {
  const { resync, arrived } = await setUp();
  const wiped = await startReceiver();
  expect(await resync({}, wiped)).toMatchObject({ checkedItems: 10, missingItems: 10, sentItems: 10 });
  expect(await arrived(wiped)).toEqual([BOTH, BOTH, BOTH]);
});

test("only what the receiver really lacks is sent", async () => {
  const { receiver, resync, clipAshore, arrived } = await setUp();
  rmSync(await clipAshore(0));
  writeFileSync(await clipAshore(1), "cut short");
  await receiver.store.database.deleteFrom("events").where("id", "=", "event-2").execute();
  expect(await resync()).toMatchObject({ missingItems: 3, sentItems: 3 });
  expect(await arrived()).toEqual([BOTH, BOTH, BOTH]);
  expect(await resync()).toMatchObject({ missingItems: 0, sentItems: 0 });
});

test("a dry run counts and changes nothing", async () => {
  const { ledger, resync } = await setUp();
  expect(await resync({ dryRun: true }, await startReceiver())).toMatchObject({
    missingItems: 10,
    sentItems: 0,
  });
  expect(backlog(ledger)).toEqual([]);
});

test("since leaves out earlier events, but not that day's report", async () => {
  const { resync } = await setUp();
  const wiped = await startReceiver();
  expect(await resync({ sinceMs: Date.parse("2025-03-26T00:02Z") }, wiped)).toMatchObject({ sentItems: 4 });
  expect(await wiped.events()).toMatchObject([{ id: "event-2" }]);
});

test("all has the receiver check its files again, which mends one that has rotted", async () => {
  const { resync, clipAshore, arrived } = await setUp();
  writeFileSync(await clipAshore(1), Buffer.alloc(1000));
  await resync({ all: true });
  expect(await arrived()).toEqual([BOTH, BOTH, BOTH]);
});

test.each([false, true])(
  "a pruned clip that shore lacks is cut again if it can be (all: %s)",
  async (all) => {
    const { ledger, resync, clipAshore, arrived } = await setUp();
    ledger.run("UPDATE event_files SET path = NULL WHERE kind = 'clip'");
    rmSync(await clipAshore(0));
    rmSync(await clipAshore(1));
    const asked: string[] = [];
    async function recut({ event: { id: eventId } }) {
      asked.push(eventId);
      if (eventId !== "event-1") return false;
      writeFileSync(path.join(ledger.stateFolder, "recut"), noise("event-1 1 clip", 1000));
      ledger.run("UPDATE event_files SET path = 'recut' WHERE event_id = ? AND kind = 'clip'", eventId);
      return true;
    }
    expect(await resync({ all, recut })).toMatchObject({ unavailableItems: 1 });
    expect(asked).toEqual(["event-0", "event-1"]);
    expect(await arrived()).toEqual([["still"], BOTH, BOTH]);
    expect(backlog(ledger)).toEqual([]);
  },
);

test("a running uplink sends what a resync finds", async () => {
  const { ledger, arrived } = await setUp();
  const wiped = await startReceiver();
  const uplink = await uplinkFor(ledger, { https: wiped.https });
  keepRunning(uplink);
  await uplink.resync({}, NEVER);
  await expect.poll(() => arrived(wiped), PATIENTLY).toEqual([BOTH, BOTH, BOTH]);
});

test("a receiver that is down, and a broker, which cannot be asked, are reported as such", async () => {
  const { receiver, ledger } = await setUp();
  await receiver.server.close();
  const uplink = await uplinkFor(ledger, { mqtt: { url: (await startBroker()).url }, https: receiver.https });
  expect(await uplink.resync({}, NEVER)).toMatchObject([
    { name: "mqtt", compared: false, problem: null },
    { name: "https", checkedItems: 0, problem: expect.stringMatching(/refused/) },
  ]);
});
