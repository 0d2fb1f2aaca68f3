import { describe, expect, test, vi } from "vitest";
import { plainLog } from "../../agent/cli/wiring/process.ts";
import { weightsOf } from "../../agent/ledger/updates.ts";
import { splitUpdateFile } from "../../agent/protocol/update.ts";
import { Fetcher } from "../../agent/updates/fetcher.ts";
import { takeFile } from "../../agent/updates/intake.ts";
import { reportOf } from "../../agent/updates/report.ts";
import { updateSettings } from "../../agent/updates/settings.ts";
import type { UplinkParts } from "../../agent/uplink/uplink.ts";
import { addVessel } from "../../shore/receiving/vessels.ts";
import { act } from "../../shore/record/acts.ts";
import { assign, rollBack, updateFileOf } from "../../shore/updates/assigning.ts";
import { storeCheckIn, updateStandings } from "../../shore/updates/standing.ts";
import { SETUPS } from "../support/fleet.ts";
import { noise, seedEvents } from "../support/outbox.ts";
import { startProxy } from "../support/proxy.ts";
import { startReceiver, startReplica, VESSEL } from "../support/receiver.ts";
import { NEVER, openLedger, startMeddler, uplinkFor } from "../uplink/boat.ts";
import { DRAWING, newKey, updateBytes } from "./updates.ts";

// Nothing here tries a model, so any bytes serve as weights.
const MODEL = { name: "taught", weights: noise("weights", 300_000) };
const DAY_MS = 86_400_000;

/** A receiver with a key, and a box that trusts it. Each `boot` stands for a restart of the box. */
async function shoreAndBox(options?: Parameters<typeof startReceiver>[0]) {
  const [shore, ledger, key] = [await startReceiver(options), openLedger(), newKey()];
  const { database } = shore.store;
  const signer = { database, vessel: VESSEL, by: "reviewer-1", key };
  const requests: string[] = [];
  const watched = await startMeddler(shore.https.url, ({ method, url }) =>
    requests.push(`${method} ${url?.slice(0, 12)}`),
  );
  const intake = (updates: object = { key: key.publicKey }) => ({
    ledger,
    log: plainLog(() => {}),
    settings: { vessel: VESSEL, updates: updateSettings.parse(updates) },
  });
  async function boot({
    url = watched,
    profile = {},
    updates = undefined as object | undefined,
    parts = {} as Partial<UplinkParts>,
  } = {}) {
    const settings = { https: { ...shore.https, url }, profiles: { broadband: profile } };
    const uplink = await uplinkFor(ledger, settings, parts);
    const fetcher = Fetcher.over({ ...intake(updates), uplink, report: () => reportOf(ledger) }) as Fetcher;
    await fetcher.drain(NEVER);
    return { uplink, fetcher };
  }
  return {
    ...{ shore, database, ledger, key, signer, requests, intake, boot },
    report: () => reportOf(ledger),
    standing: async () => (await updateStandings(database)).get(VESSEL),
    draw: (drawing: object = DRAWING) =>
      act(signer, async () => [{ type: "camera", ...DRAWING, ...drawing }]),
    downloads: () => requests.filter((request) => request.startsWith("GET /v1/weights")).length,
  };
}

describe.each(SETUPS)("on $name", ({ newEnvironment }) => {
  test("an update comes whole from any replica, and its weights are for its own vessel alone", async () => {
    const environment = await newEnvironment();
    const { shore, signer, database, ledger, boot, standing } = await shoreAndBox({ environment });
    const { model } = await assign(signer, { model: MODEL });
    expect(await standing()).toMatchObject({ assigned: { version: 1, model: "taught" }, state: "waiting" });
    const { url } = shore.store.shared ? (await startReplica({ environment })).server : shore.server;
    await boot({ url });
    expect(weightsOf(ledger, 1).equals(MODEL.weights)).toBe(true);
    expect(await standing()).toMatchObject({ running: null, state: "ready" });
    expect(splitUpdateFile((await updateFileOf(database, VESSEL)).file).weights.equals(MODEL.weights)).toBe(
      true,
    );

    const statusFor = async (token: string, range: string) =>
      (
        await fetch(`${url}/v1/weights/${model?.sha256}`, {
          headers: { authorization: `Bearer ${token}`, range },
        })
      ).status;
    expect(await statusFor(await addVessel(database, "example-2"), "bytes=0-9")).toBe(404);
    expect(await statusFor(shore.https.token, "bytes=300000-")).toBe(416);
  });

  test("assignments made at once get a version each, and each rollback goes one further back", async () => {
    const { signer, draw } = await shoreAndBox({ environment: await newEnvironment() });
    await Promise.all([draw(), draw({ camera: "RAIL" })]);
    const both = await Promise.all(["DECK", "RAIL"].map((only) => assign(signer, { cameras: { only } })));
    expect(both.map(({ version, cameras }) => [version, cameras.length]).sort()).toEqual([
      [1, 1],
      [2, 2],
    ]);
    expect(await assign(signer, { model: MODEL })).toMatchObject({ cameras: [{}, {}] });
    expect(await assign(signer, { cameras: false })).toMatchObject({
      model: { name: "taught" },
      cameras: [],
    });

    const restored = [];
    for (const _ of [1, 2, 3, 4]) restored.push(await rollBack(signer));
    expect(restored.map(({ version, model, cameras }) => [version, model?.name, cameras.length])).toEqual([
      [5, "taught", 2],
      [6, undefined, 2],
      [7, undefined, 1],
      [8, undefined, 0],
    ]);
    await expect(rollBack(signer)).rejects.toThrow("nothing to roll back");
  });
});

test("a new drawing does not bring back a model that the box gave up, and a restored shore numbers above the box", async () => {
  const { signer, database, draw } = await shoreAndBox();
  await draw();
  await assign(signer, { model: MODEL });
  const latest = { version: 7, state: "failed", cause: "it crashed", heldBytes: 0, bytes: 0 };
  await storeCheckIn(database, VESSEL, {
    time: "2025-03-26T14:40:00.000Z",
    report: { running: null, latest, refusal: null },
  });
  expect(await assign(signer, { cameras: {} })).toMatchObject({
    version: 8,
    model: null,
    cameras: [DRAWING],
  });
});

test("a download goes on from the bytes held after each cut, and weights on board are not sent again", async () => {
  const { shore, signer, boot, draw, report, downloads } = await shoreAndBox();
  await assign(signer, { model: MODEL });
  const cutAtBytes = [100_000, 200_000, 300_000];
  const link = await startProxy(shore.https.url, {
    onAnswer: (receivedBytes) => receivedBytes > cutAtBytes[0] && cutAtBytes.shift() && link.cut(),
  });
  const { uplink } = await boot({ url: link.url });
  expect([report().latest?.state, cutAtBytes]).toEqual(["ready", []]);
  expect(link.traffic.receivedBytes).toBeLessThan(300_000 + 3 * 64_000 + 10_000);
  expect(uplink.terms.budget.dayBytes).toBeGreaterThan(link.traffic.receivedBytes);

  await draw();
  await assign(signer, { cameras: {} });
  await boot();
  expect([report().latest, downloads()]).toMatchObject([
    { version: 2, state: "ready", heldBytes: 300_000 },
    0,
  ]);
});

test("weights come through a gateway that cuts every answer over 20 kB", async () => {
  const { shore, signer, boot, report } = await shoreAndBox();
  await assign(signer, { model: MODEL });
  let cuts = 0;
  const url = await startMeddler(shore.https.url, ({ headers }, response) => {
    const [first, last] = headers.range?.match(/\d+/g)?.map(Number) ?? [0, 0];
    if (last - first > 20_000 && ++cuts) response.writeHead(206).destroy();
  });
  await boot({ url });
  expect(report().latest?.state).toBe("ready");
  expect(cuts).toBeLessThan(5);
});

test("an update larger than a day's budget comes over several days, each within it", async () => {
  const { shore, signer, boot, report } = await shoreAndBox();
  await assign(signer, { model: MODEL });
  const link = await startProxy(shore.https.url);
  const states = [];
  for (const day of [0, 1, 2]) {
    const { sentBytes, receivedBytes } = link.traffic;
    const now = () => Date.UTC(2025, 2, 26) + day * DAY_MS;
    await boot({ url: link.url, profile: { dailyBytes: 140_000 }, parts: { now } });
    expect(link.traffic.sentBytes - sentBytes + link.traffic.receivedBytes - receivedBytes).toBeLessThan(
      140_000,
    );
    states.push([report().latest?.state, report().latest?.cause]);
  }
  const waiting = ["downloading", "the daily budget of the broadband profile is used up"];
  expect(states).toEqual([waiting, waiting, ["ready", null]]);
});

test("nothing is asked while no window is open, or while the uplink is paused", async () => {
  const { signer, boot, requests, report } = await shoreAndBox();
  await assign(signer, { model: MODEL });
  let nowMs = Date.UTC(2025, 2, 26, 3);
  const { uplink, fetcher } = await boot({
    profile: { windows: [{ start: "0 6 * * *", minutes: 20 }] },
    parts: { now: () => nowMs },
  });
  expect([fetcher.problem, requests]).toEqual([expect.stringContaining("no upload window"), []]);
  nowMs += 3 * 3_600_000;
  uplink.setPaused(true);
  await fetcher.drain(NEVER);
  expect([fetcher.problem, requests]).toEqual(["the uplink is paused", []]);
  uplink.setPaused(false);
  await fetcher.drain(NEVER);
  expect(report().latest?.state).toBe("ready");
});

test("a box does not poll: it hears of an update in the answer to its next message", async () => {
  const { signer, ledger, boot, requests, report } = await shoreAndBox();
  const { uplink, fetcher } = await boot();
  await assign(signer, { model: MODEL });
  await fetcher.drain(NEVER);
  expect(requests).toEqual(["POST /v1/update"]);
  seedEvents(ledger, 1);
  await uplink.drain(NEVER);
  await fetcher.drain(NEVER);
  expect(report().latest?.state).toBe("ready");
});

test("a box with nothing to send still asks, once its hours have passed", async () => {
  const { signer, boot, report } = await shoreAndBox();
  const { fetcher } = await boot();
  await assign(signer, { model: MODEL });
  const now = performance.now.bind(performance);
  vi.spyOn(performance, "now").mockImplementation(() => now() + 6 * 3_600_000);
  await fetcher.drain(NEVER);
  expect(report().latest?.state).toBe("ready");
});

test("a box with no key asks nothing, says so once an update is on offer, and takes it when given the key", async () => {
  const { signer, ledger, boot, requests, report, standing, downloads } = await shoreAndBox();
  await assign(signer, { model: MODEL });
  const { uplink, fetcher } = await boot({ updates: {} });
  expect(requests).toEqual([]);
  seedEvents(ledger, 1);
  await uplink.drain(NEVER);
  await fetcher.drain(NEVER);
  expect([await standing(), downloads()]).toMatchObject([
    { state: "refused", cause: expect.stringContaining("no updates.key") },
    0,
  ]);
  await boot();
  expect(report()).toMatchObject({ latest: { state: "ready" }, refusal: null });
});

test("a receiver of an earlier release is asked once, and is no problem", async () => {
  const { shore, boot } = await shoreAndBox();
  let asked = 0;
  const url = await startMeddler(shore.https.url, (_request, response) => [
    asked++,
    response.writeHead(404).end(),
  ]);
  const { fetcher } = await boot({ url });
  await fetcher.drain(NEVER);
  expect([asked, fetcher.problem]).toEqual([1, undefined]);
});

const KEY = newKey();
const WEIGHTS = MODEL.weights.subarray(0, 1000);
const altered = (file: Buffer, from: string, to: string) =>
  Buffer.from(file.toString("latin1").replace(from, to), "latin1");

const REFUSED = {
  "altered in its settings": [
    altered(updateBytes(KEY, { version: 9, cameras: [DRAWING] }), "0.4", "0.9"),
    "altered after it was signed",
  ],
  "given a higher version": [
    altered(updateBytes(KEY), '"version":1', '"version":9'),
    "altered after it was signed",
  ],
  "signed with another key": [
    updateBytes(newKey(), { version: 9, weights: WEIGHTS }),
    "is signed with the key",
  ],
  "made for another vessel": [updateBytes(KEY, { version: 9, vessel: "example-2" }), "it is for example-2"],
  "that names a path": [
    updateBytes(KEY, { version: 9, python: "/tmp/run" }),
    "other than weights, lines and masks",
  ],
  "that is older": [updateBytes(KEY, { version: 4 }), "has had version 5"],
  "that takes a used version": [updateBytes(KEY, { version: 5, cameras: [DRAWING] }), "has had version 5"],
} as const;

test.each(Object.entries(REFUSED))(
  "an update %s is refused by link and from a file, and shore hears why",
  async (_, [file, words]) => {
    const { database, intake, boot, report, standing, downloads } = await shoreAndBox();
    const updates = { key: KEY.publicKey };
    takeFile(intake(updates), updateBytes(KEY, { version: 5 }));
    const { head } = splitUpdateFile(file);
    const row = { vessel: VESSEL, version: 1, head, assigned_by: "reviewer-1", assigned_ms: 0 };
    await database.insertInto("updates").values(row).execute();
    await boot({ updates });
    const cause = expect.stringContaining(words);
    expect([report(), downloads()]).toMatchObject([{ latest: { version: 5 }, refusal: { cause } }, 0]);
    expect(JSON.stringify(await standing())).toContain(words);
    expect(takeFile(intake(updates), file)).toMatchObject({ cause });

    // What it claimed to be does not stand in the way of the real thing.
    expect(takeFile(intake(updates), updateBytes(KEY, { version: 6 }))).toBeUndefined();
  },
);

test.each([
  ["cut short", updateBytes(KEY, { weights: WEIGHTS }).subarray(0, -1), "not those that were signed"],
  ["with something added", Buffer.concat([updateBytes(KEY), WEIGHTS]), "not those that were signed"],
  ["that is empty", Buffer.alloc(0), "not an update"],
  ["of noise", WEIGHTS, "not an update"],
])("a file %s is refused", (_, file, words) => {
  const settings = { vessel: VESSEL, updates: updateSettings.parse({ key: KEY.publicKey }) };
  const ledger = openLedger();
  expect(takeFile({ ledger, settings, log: plainLog(() => {}) }, file)?.cause).toContain(words);
  expect(reportOf(ledger).latest).toBeNull();
});

test("weights that were tampered with are refused, and not downloaded again until someone asks", async () => {
  const { signer, database, boot, report, standing, downloads } = await shoreAndBox();
  await assign(signer, { model: MODEL });
  const store = (content: Buffer) => database.updateTable("update_weights").set({ content }).execute();
  await store(noise("other weights", 300_000));
  await boot();
  expect(await standing()).toMatchObject({
    state: "refused",
    cause: "its weights are not those that were signed",
  });

  await store(MODEL.weights);
  const before = downloads();
  const { fetcher } = await boot();
  expect(downloads()).toBe(before);
  fetcher.ask();
  await fetcher.drain(NEVER);
  expect(report()).toMatchObject({ latest: { state: "ready" }, refusal: null });
});
