import { cpSync } from "node:fs";
import { expect, test } from "vitest";
import { chainMessagesAfter, singleBatches } from "../../agent/ledger/chain/chain.ts";
import { keyFile } from "../../agent/ledger/chain/signing-key.ts";
import type { Ledger } from "../../agent/ledger/ledger.ts";
import { removeRecording, updateRecording } from "../../agent/ledger/recordings/recordings.ts";
import type { ChainBatch } from "../../agent/protocol/chain.ts";
import type { Message } from "../../agent/protocol/messages.ts";
import { acceptKey, chainProblems, chainSummaries } from "../../shore/evidence/state.ts";
import { readMessage, storeMessages } from "../../shore/receiving/messages.ts";
import { startBroker } from "../support/broker.ts";
import { deckwatch } from "../support/cli.ts";
import { fleetEnvironment, SETUPS } from "../support/fleet.ts";
import { sampleEvent } from "../support/outbox.ts";
import { startReceiver, startReplica, VESSEL } from "../support/receiver.ts";
import { drain, NEVER, openLedger, PATIENTLY, uplinkFor } from "../uplink/boat.ts";
import { examined, linesOf, MINUTE_MS, published } from "./box.ts";

async function startShore(options?: Parameters<typeof startReceiver>[0]) {
  const receiver = await startReceiver(options);
  const { database } = receiver.store;
  const placed = database
    .selectFrom("recordings")
    .select("start_ms")
    .where("start_ms", ">=", 0)
    .orderBy("start_ms");
  return {
    ...receiver,
    database,
    take: (...batches: ChainBatch[]) =>
      storeMessages(
        database,
        VESSEL,
        batches.map((body) => ({ kind: "chain", body })),
      ),
    summary: async () => (await chainSummaries(database)).get(VESSEL),
    problems: async () => linesOf(await chainProblems(database, VESSEL)),
    minutes: async () => (await placed.execute()).map((row) => Number(row.start_ms) / MINUTE_MS),
  };
}

function ledgerOf(recordings: number, ledger: Ledger = openLedger()) {
  for (let index = 0; index < recordings; index++) examined(ledger, index);
  return ledger;
}

test.each(SETUPS)(
  "on $name, batches may repeat, overlap and come in any order; a gap shows until it is filled",
  async ({ newEnvironment }) => {
    const [ledger, shore] = [ledgerOf(3), await startShore({ environment: await newEnvironment() })];
    updateRecording(ledger, 1, { status: "duplicate" });
    removeRecording(ledger, 2);
    const singles = singleBatches(ledger);
    await shore.take(...singles.slice(3).reverse(), ...singles.slice(0, 1));
    expect(await shore.summary()).toEqual({ state: "incomplete", entries: 3, problems: 1 });
    expect(await shore.problems()).toEqual([expect.stringMatching(/^missing chain \w+, entries 2 to 3/)]);

    await storeMessages(shore.database, VESSEL, chainMessagesAfter(ledger, 0));
    await shore.take(...singles);
    expect(await shore.summary()).toEqual({ state: "sound", entries: 5, problems: 0 });
    expect(await shore.minutes()).toEqual([2]);
  },
);

test("two replicas that take the same batches at once count each entry once, and accept one key", async () => {
  const environment = await fleetEnvironment();
  const [shore, other] = [await startShore({ environment }), await startReplica({ environment })];
  const [ledger, stranger] = [ledgerOf(20), ledgerOf(1)];
  await Promise.all([
    ...singleBatches(ledger).map((batch) => shore.take(batch)),
    storeMessages(other.store.database, VESSEL, [
      ...chainMessagesAfter(stranger, 0),
      ...chainMessagesAfter(ledger, 0),
    ]),
  ]);
  expect(await shore.summary()).toEqual({ state: "unaccepted", entries: 21, problems: 1 });
  for (const { signingKey } of [ledger, stranger])
    await acceptKey(shore.database, VESSEL, signingKey.publicKey);
  expect(await shore.problems()).toEqual([]);
});

test("the chain arrives through a broker alone", async () => {
  const { url } = await startBroker();
  const shore = await startShore({ broker: url });
  await drain(ledgerOf(30), { mqtt: { url } });
  await expect.poll(shore.summary, PATIENTLY).toEqual({ state: "sound", entries: 30, problems: 0 });
});

test("resync sends a receiver the batches that it lacks, and no others", async () => {
  const [ledger, lost, shore] = [ledgerOf(20), await startShore(), await startShore()];
  await drain(ledger, { https: lost.https });
  await storeMessages(shore.database, VESSEL, chainMessagesAfter(ledger, 0).slice(1));
  const uplink = await uplinkFor(ledger, { https: shore.https });
  expect(await uplink.resync({}, NEVER)).toMatchObject([{ checkedItems: 2, missingItems: 1 }]);
  await uplink.drain(NEVER);
  expect(await shore.summary()).toEqual({ state: "sound", entries: 20, problems: 0 });
});

test("an altered entry is shown, is not believed, and does not keep the true one out", async () => {
  const [ledger, shore] = [ledgerOf(1), await startShore()];
  const [sound] = singleBatches(ledger) as [ChainBatch];
  await shore.take({ ...sound, entries: [{ ...(sound.entries[0] as object), startMs: MINUTE_MS }] }, sound);
  expect(await shore.problems()).toEqual([expect.stringMatching(/entry 1: the signature does not match/)]);
  expect(await shore.minutes()).toEqual([0]);
});

test.each(["before", "after"])("an altered event is shown when it comes %s its entry", async (order) => {
  const [ledger, shore] = [openLedger(), await startShore()];
  const id = published(ledger, 0);
  const messages = [
    { kind: "event", body: sampleEvent(0, { id, label: "bird" }) } as const,
    ...chainMessagesAfter(ledger, 0),
  ];
  for (const message of order === "before" ? messages : messages.reverse())
    await storeMessages(shore.database, VESSEL, [message]);
  expect(await shore.problems()).toEqual([`altered event ${id}: it is not what the vessel signed`]);
});

test("an event with inner fields of a later release is kept as it was signed", async () => {
  const shore = await startShore();
  const body = { ...sampleEvent(0), position: { lat: 57, lon: -9.5, accuracyMetres: 4 } };
  await storeMessages(shore.database, VESSEL, [readMessage({ kind: "event", body }) as Message]);
  const stored = await shore.database.selectFrom("events").select("body").executeTakeFirstOrThrow();
  expect(JSON.parse(stored.body)).toEqual(body);
});

test("a tail that was cut off on board shows ashore with the next entry", async () => {
  const [ledger, shore] = [ledgerOf(3), await startShore()];
  await drain(ledger, { https: shore.https });
  ledger.run("DELETE FROM chain WHERE number = 3");
  ledger.run("DELETE FROM recordings WHERE id = 3");
  examined(ledger, 9);
  await drain(ledger, { https: shore.https });
  expect(await shore.problems()).toEqual([expect.stringMatching(/entry 3: it was signed twice/)]);
  expect(await shore.minutes()).toEqual([0, 1, 2, 9]);
});

test.each([
  ["box", "it is signed with a new key"],
  ["ledger", "the vessel has begun a new ledger"],
])("a new %s is heard, and flagged until an operator accepts it", async (replaced, cause) => {
  const [old, fresh, shore] = [ledgerOf(2), openLedger(), await startShore()];
  await drain(old, { https: shore.https });
  if (replaced === "ledger") cpSync(keyFile(old.stateFolder), keyFile(fresh.stateFolder));
  published(ledgerOf(3, fresh), 0);
  await drain(fresh, { https: shore.https });
  expect(await shore.events()).toHaveLength(1);
  expect(await shore.minutes()).toEqual([0, 1, 2]);
  expect(await shore.summary()).toEqual({ state: "unaccepted", entries: 6, problems: 1 });
  expect(await deckwatch("verify", "--data", shore.data)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(cause),
  });

  const accept = (key: string) => deckwatch("shore", "accept-key", VESSEL, key, "--data", shore.data);
  expect(await accept("0".repeat(64))).toMatchObject({ code: 2 });
  expect(await accept(fresh.signingKey.publicKey)).toMatchObject({ code: 0 });
  expect(await shore.summary()).toMatchObject({ state: "sound" });
});
