import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { backlog, enqueue } from "../../agent/ledger/outbox/outbox.ts";
import type { Event } from "../../agent/protocol/event.ts";
import { freeTransfer } from "../../agent/uplink/link/link.ts";
import { startBroker } from "../support/broker.ts";
import { put, tempFolder } from "../support/folders.ts";
import { sampleEvent, seedEvent, seedEvents, sha256Of } from "../support/outbox.ts";
import { arrivedFiles, startReceiver } from "../support/receiver.ts";
import { drain, NEVER, openLedger, PATIENTLY, uplinkFor } from "./boat.ts";

/** The far end of a destination. */
interface FarEnd {
  uplink: object;
  events(): Promise<Event[]>;
  reports(): Promise<unknown[]>;
  hasClip(event: Event): Promise<boolean>;
  breakDown(): Promise<void>;
}

function viewOf({ store, events }: Awaited<ReturnType<typeof startReceiver>>) {
  return {
    events,
    reports: async () =>
      (await store.database.selectFrom("reports").select("body").execute()).map(({ body }) =>
        JSON.parse(body),
      ),
    hasClip: async ({ id }: Event) =>
      (await events()).some((event) => event.id === id && arrivedFiles(event).includes("clip")),
  };
}

const FAR_ENDS: Record<string, () => Promise<FarEnd>> = {
  async mqtt() {
    const broker = await startBroker();
    const receiver = await startReceiver({ broker: broker.url });
    return { uplink: { mqtt: { url: broker.url } }, ...viewOf(receiver), breakDown: () => broker.stop() };
  },
  async https() {
    const receiver = await startReceiver();
    return { uplink: { https: receiver.https }, ...viewOf(receiver), breakDown: receiver.server.close };
  },
  async folder() {
    const folder = path.join(tempFolder(), "out");
    const readAll = (below: string, file = "") =>
      readdirSync(path.join(folder, below)).map((name) =>
        JSON.parse(readFileSync(path.join(folder, below, name, file), "utf8")),
      );
    return {
      uplink: { folder },
      events: async () => readAll("events", "event.json"),
      reports: async () => readAll("reports"),
      async hasClip({ id, clip }) {
        const file = path.join(folder, "events", id, "clip.mp4");
        return existsSync(file) && sha256Of(readFileSync(file)) === clip?.sha256;
      },
      async breakDown() {
        rmSync(folder, { recursive: true, force: true });
        put(path.dirname(folder), "out", "a file where the folder should be");
      },
    };
  },
};

async function setUp(start: () => Promise<FarEnd>) {
  const [farEnd, ledger] = [await start(), openLedger()];
  const [destination] = (await uplinkFor(ledger, farEnd.uplink)).destinations;
  if (!destination) throw new Error("The settings name no destination.");
  return { farEnd, ledger, destination, sync: () => drain(ledger, farEnd.uplink) };
}

describe.each(Object.entries(FAR_ENDS))("%s", (name, start) => {
  test("events arrive as they are, with fields that the far end does not know", async () => {
    const { farEnd, ledger, sync } = await setUp(start);
    const event = seedEvent(ledger, sampleEvent(0, { camera: 'pont "arrière"\n', depthMetres: 40 }));
    await sync();
    await expect.poll(farEnd.events, PATIENTLY).toMatchObject([event]);
    expect(backlog(ledger)).toEqual([]);
  });

  test("a backlog of many batches arrives once each, also when it is all sent again", async () => {
    const { farEnd, ledger, sync } = await setUp(start);
    const ids = seedEvents(ledger, 150).map(({ id }) => id);
    await sync();
    await (await uplinkFor(ledger, farEnd.uplink)).resync({ all: true }, NEVER);
    ids.push(seedEvent(ledger, sampleEvent(150)).id);
    expect((await sync()).destinations).toMatchObject([{ sentItems: 151, unsentItems: 0 }]);
    await expect
      .poll(async () => (await farEnd.events()).map(({ id }) => id).sort(), PATIENTLY)
      .toEqual(ids.sort());
  });

  test("the highest revision stands, whichever comes last", async () => {
    const { farEnd, ledger, sync } = await setUp(start);
    for (const revision of [1, 3, 2]) {
      seedEvent(ledger, sampleEvent(0, { revision }));
      await sync();
    }
    seedEvent(ledger, sampleEvent(1));
    await sync();
    await expect.poll(farEnd.events, PATIENTLY).toMatchObject([{ revision: 3 }, { id: "event-1" }]);
  });

  test("a day's later report replaces the earlier", async () => {
    const { farEnd, ledger, sync } = await setUp(start);
    for (const body of [1, 2].map((sightings) => ({ day: "2025-03-26", sightings }))) {
      enqueue(ledger, { kind: "report", subjectId: body.day, body });
      await sync();
    }
    await expect.poll(farEnd.reports, PATIENTLY).toMatchObject([{ day: "2025-03-26", sightings: 2 }]);
  });

  test("its check passes while it is up; once it is down, a delivery fails with a cause", async () => {
    const { farEnd, destination } = await setUp(start);
    await destination.check(freeTransfer(NEVER));
    await farEnd.breakDown();
    const cause = /connection was refused|cannot be written/;
    await expect(destination.check(freeTransfer(NEVER))).rejects.toThrow(cause);
    const delivery = destination.deliverMessages?.(
      [{ kind: "event", body: sampleEvent(0) }],
      freeTransfer(NEVER),
    );
    await expect(delivery).rejects.toThrow(cause);
  });

  test("a delivery can be stopped", async () => {
    const { destination } = await setUp(start);
    const stopped = freeTransfer(AbortSignal.abort());
    const delivery = destination.deliverMessages?.([{ kind: "event", body: sampleEvent(0) }], stopped);
    await expect(delivery).rejects.toMatchObject({ name: "AbortError" });
  });

  describe.runIf(name !== "mqtt")("files", () => {
    test.each([0, 1, 32_000, 700_001])("a clip of %i bytes arrives with its hash", async (bytes) => {
      const { farEnd, ledger, sync } = await setUp(start);
      const event = seedEvent(ledger, sampleEvent(0), { clip: bytes });
      await sync();
      expect(await farEnd.hasClip(event)).toBe(true);
      expect(backlog(ledger)).toEqual([]);
    });

    test("bytes that do not match their hash are never delivered", async () => {
      const { farEnd, ledger, destination, sync } = await setUp(start);
      const event = seedEvent(ledger, sampleEvent(0), { clip: 100_000 });
      const wrong = put(ledger.stateFolder, "spool/event-0.1.clip", Buffer.alloc(100_000));
      const file = {
        kind: "clip",
        event,
        path: wrong,
        bytes: 100_000,
        sha256: event.clip?.sha256 ?? "",
      } as const;
      await expect(destination.deliverFile?.(file, freeTransfer(NEVER))).rejects.toThrow(/does not match/);
      expect((await sync()).destinations[0]?.problem).toMatch(/has changed since it was cut/);
      expect((await farEnd.events())[0]?.clip?.path ?? null).toBeNull();
      expect(await farEnd.hasClip(event)).toBe(false);
    });

    test("it tells what it lacks", async () => {
      const { ledger, destination, sync } = await setUp(start);
      const [event = sampleEvent(0)] = seedEvents(ledger, 1, { clip: 10 });
      await sync();
      const clip = { kind: "clip", event, bytes: 10, sha256: event.clip?.sha256 ?? "" } as const;
      const held = [{ kind: "event", body: event }, clip] as const;
      const lacking = [
        { kind: "event", body: { ...event, revision: 2 } },
        { kind: "report", body: { day: "2025-03-26", revision: 1 } },
        { ...clip, sha256: "0".repeat(64) },
      ] as const;
      expect(await destination.missing?.([...held, ...lacking], freeTransfer(NEVER))).toEqual(lacking);
    });
  });
});
