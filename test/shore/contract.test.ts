import { readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { sql } from "kysely";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { fleetFrom } from "../../agent/cli/shore/environment.ts";
import { MAX_BATCH_ITEMS, RECEIPT_HEADER, ROUTES } from "../../agent/protocol/routes.ts";
import { PART_BYTES } from "../../shore/fleet/bucket.ts";
import { addVessel, revokeVessel } from "../../shore/receiving/vessels.ts";
import { openStore } from "../../shore/store/store.ts";
import { SETUPS } from "../support/fleet.ts";
import { noise, sampleEvent, sha256Of } from "../support/outbox.ts";
import { arrivedFiles, holdFile, VESSEL } from "../support/receiver.ts";
import { CHUNK, clientFor, PATIENTLY, SHA256, TRACKS, twoVessels, UPLOAD } from "./client.ts";

describe.each(SETUPS)("on $name", ({ newEnvironment }) => {
  const setUp = async () => twoVessels({ environment: await newEnvironment() });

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
    expect(await receiver.store.files.find(VESSEL, { kind: "tracks", sha256: SHA256 })).toBeUndefined();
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

  test.each([0, 2 * PART_BYTES, 2 * PART_BYTES + 7])("a file of %i bytes is kept whole", async (bytes) => {
    const { receiver, vessel } = await setUp();
    const content = noise("large", bytes);
    const key = { kind: "tracks", sha256: sha256Of(content) } as const;
    const last = await vessel.create(key.sha256, bytes, content);
    expect(last.headers.get(RECEIPT_HEADER)).toBe(key.sha256);
    expect(await receiver.store.files.find(VESSEL, key)).toMatchObject({ bytes });
    expect(sha256Of(await buffer(await receiver.store.files.read(VESSEL, key)))).toBe(key.sha256);
  });

  test("a large file with a wrong last byte is not kept, and does not replace the right one", async () => {
    const { receiver, vessel } = await setUp();
    const content = noise("large", PART_BYTES + 7);
    const key = await holdFile(receiver.store, VESSEL, "tracks", content);
    const wrong = Buffer.concat([content.subarray(0, -1), Buffer.from([~(content.at(-1) ?? 0)])]);
    await vessel.create(key.sha256, wrong.length, wrong);
    expect(await receiver.store.files.vouchFor(VESSEL, key)).toBe(content.length);
  });

  test("a file is read by range or as a local copy, and only under its own vessel", async () => {
    const { store } = (await setUp()).receiver;
    const key = await holdFile(store, VESSEL, "tracks", TRACKS);
    const range = await store.files.read(VESSEL, key, { start: 10, end: 19 });
    expect(await buffer(range)).toEqual(TRACKS.subarray(10, 20));
    expect(readFileSync((await store.files.localCopy(VESSEL, key)) ?? "")).toEqual(TRACKS);
    expect(await store.files.localCopy("other", key)).toBeUndefined();
    await expect(store.files.read("other", key)).rejects.toThrow();
  });

  test("the bytes of a request that broke off are kept", async () => {
    const { receiver, vessel } = await setUp();
    await vessel.create();
    const write = vi.spyOn(receiver.store.files.uploads, "write");
    const cut = vessel.begin("PATCH", UPLOAD, { ...CHUNK, "upload-offset": 0, "content-length": 1000 });
    cut.write(TRACKS.subarray(0, 400));
    await vi.waitUntil(() => write.mock.calls.length > 0, PATIENTLY);
    expect((await vessel.call("HEAD", UPLOAD)).headers.get("upload-offset")).toBe("400");
    expect((await vessel.patch(400, TRACKS.subarray(400))).headers.get(RECEIPT_HEADER)).toBe(SHA256);
  });

  test("an upload abandoned for half a year is removed, and a recent one kept", async () => {
    const { receiver, vessel, other } = await setUp();
    onTestFinished(() => void vi.useRealTimers());
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - 181 * 86_400_000 });
    await vessel.create();
    vi.useRealTimers();
    await other.create();
    await receiver.store.files.sweep();
    expect((await vessel.call("HEAD", UPLOAD)).status).toBe(404);
    expect((await other.call("HEAD", UPLOAD)).status).toBe(200);
  });

  test("the same events sent at once, in opposite orders, are each stored once at their highest revision", async () => {
    const { receiver, vessel } = await setUp();
    const batch = (revision: number) =>
      Array.from({ length: 100 }, (_, index) => sampleEvent(index, { revision }));
    const answers = await Promise.all(
      [batch(1), batch(3).reverse(), batch(2)].map((all) => vessel.send(...all)),
    );
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200]);
    expect((await receiver.events()).map(({ revision }) => revision)).toEqual(Array(100).fill(3));
  });

  test("a batch may be as long as the limit, and hold two revisions of an event", async () => {
    const { receiver, vessel } = await setUp();
    const rest = Array.from({ length: MAX_BATCH_ITEMS - 1 }, (_, index) => sampleEvent(index));
    await vessel.send(...rest, sampleEvent(0, { revision: 2, label: "bird" }));
    expect(await receiver.events({ label: "bird" })).toMatchObject([{ id: "event-0", revision: 2 }]);
  });

  test("a long listing holds every event once, even where they all start together", async () => {
    const { receiver, vessel, other } = await setUp();
    const events = Array.from({ length: 501 }, (_, index) => sampleEvent(0, { id: `e${index}` }));
    await Promise.all([
      vessel.send(...events),
      other.send(...events),
      vessel.send(sampleEvent(0, { id: "a" })),
    ]);
    const listed = (await receiver.events()).map(({ vessel, id }) => `${vessel} ${id}`);
    expect([listed.length, new Set(listed).size]).toEqual([1003, 1003]);
  });

  test("any text comes back as it was sent, and what no store could hold is refused alone", async () => {
    const { receiver, vessel } = await setUp();
    const label = "'; -- \0 \ud800 🐟";
    const deep = JSON.parse("[".repeat(100) + "]".repeat(100));
    const answer = await vessel.send(
      sampleEvent(0, { camera: "é".repeat(300) }),
      sampleEvent(1, { label }),
      sampleEvent(2, { deep }),
    );
    expect(await answer.json()).toEqual({
      refused: [
        { index: 0, reason: "body.camera: longer than 512 bytes" },
        { index: 2, reason: "the message: nested too deeply" },
      ],
    });
    expect(await receiver.events({ label })).toMatchObject([{ label }]);
  });

  test("a revoked token stops working at once, the vessel's data stays, and it can be given another", async () => {
    const { receiver, vessel, other } = await setUp();
    const { database } = receiver.store;
    await vessel.send(sampleEvent(0));
    await expect(addVessel(database, VESSEL)).rejects.toThrow(/has a token already/);
    await revokeVessel(database, VESSEL);
    const renewed = clientFor({ ...receiver.https, token: await addVessel(database, VESSEL) });
    const answers = await Promise.all([vessel, other, renewed].map(({ call }) => call("GET", ROUTES.vessel)));
    expect(answers.map(({ status }) => status)).toEqual([401, 200, 200]);
    expect(await receiver.events()).toHaveLength(1);
  });

  test("a database from a newer release is refused", async () => {
    const environment = await newEnvironment();
    const { data, store } = (await twoVessels({ environment })).receiver;
    await sql`INSERT INTO kysely_migration VALUES ('999-future', '2099-01-01')`.execute(store.database);
    await expect(openStore(data, { create: true, fleet: fleetFrom(environment) })).rejects.toThrow(
      /newer release/,
    );
  });
});
