import { rmSync } from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { prunableFiles } from "../../agent/ledger/events/files.ts";
import { backlog, enqueue } from "../../agent/ledger/outbox/outbox.ts";
import { DeliveryError } from "../../agent/uplink/destination.ts";
import { backoffMs } from "../../agent/uplink/sending/backoff.ts";
import { tempFolder } from "../support/folders.ts";
import { sampleEvent, seedEvent, seedEvents } from "../support/outbox.ts";
import { drain, HURRIED, NEVER, notingDestination, openLedger, uplinkFor } from "./boat.ts";

const SMALL = { still: 10, clip: 10 };

describe("order", () => {
  test("events go first, then reports, stills, tracks, previews and clips", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 2, { clip: 1, preview: 1, tracks: 1, still: 1 });
    enqueue(ledger, { kind: "report", subjectId: "2025-03-26", body: { day: "2025-03-26" } });
    const { got, destinations } = notingDestination();
    await drain(ledger, {}, { destinations });
    const both = (kind: string) => [`${kind} event-0`, `${kind} event-1`];
    const files = ["still", "tracks", "preview", "clip"].flatMap(both);
    expect(got).toEqual([...both("event"), "report 2025-03-26", ...files]);
  });

  test("within a kind, labels go by their priority", async () => {
    const ledger = openLedger();
    for (const [index, label] of ["boat", "person", "bird"].entries()) {
      seedEvent(ledger, sampleEvent(index, { id: label, label }), { clip: 1 });
    }
    const { got, destinations } = notingDestination();
    await drain(ledger, { priority: { bird: 5, boat: -1 } }, { destinations });
    expect(got).toEqual([
      "event bird",
      "event person",
      "event boat",
      "clip bird",
      "clip person",
      "clip boat",
    ]);
  });

  test("a new event and its still overtake a clip that is under way", async () => {
    const ledger = openLedger();
    seedEvent(ledger, sampleEvent(0), { clip: 10 });
    const { got, destinations } = notingDestination(() => {
      if (got.length === 1) seedEvent(ledger, sampleEvent(1), { still: 10 });
    });
    await drain(ledger, {}, { destinations });
    expect(got).toEqual(["event event-0", "event event-1", "still event-1", "clip event-0"]);
  });
});

describe("what counts as delivered", () => {
  test("the receipt for a clip does not cover the one that replaced it meanwhile", async () => {
    const ledger = openLedger();
    const events = [seedEvent(ledger, sampleEvent(0), { clip: 10 })];
    const hashes: string[] = [];
    const { destination, destinations } = notingDestination();
    destination.deliverFile = async ({ sha256 }) => {
      if (hashes.push(sha256) === 1)
        events.push(seedEvent(ledger, sampleEvent(0, { revision: 2 }), { clip: 10 }));
    };
    await drain(ledger, {}, { destinations });
    expect(hashes).toEqual(events.map(({ clip }) => clip?.sha256));
  });

  test("a file may be pruned only once every destination for it holds it", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 1, SMALL);
    const prunable = () => prunableFiles(ledger, 10).map(({ kind }) => kind);
    expect(prunable()).toEqual([]);

    const folder = { folder: tempFolder() };
    await drain(ledger, folder);
    expect(prunable()).toEqual(["still", "clip"]);

    const { destinations } = notingDestination();
    await drain(ledger, { ...folder, profile: "satellite" }, { destinations });
    expect(prunable()).toEqual(["still"]);
    expect(backlog(ledger)).toEqual([{ kind: "clip", items: 1, bytes: 10 }]);
  });

  test("a destination added later gets what the box still has, and is not owed pruned files", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 1, SMALL);
    await drain(ledger, { folder: tempFolder() });
    ledger.run("UPDATE event_files SET path = NULL WHERE kind = 'clip'");
    const { got, destinations } = notingDestination();
    await drain(ledger, {}, { destinations });
    expect(got).toEqual(["event event-0", "still event-0"]);
    expect(backlog(ledger)).toEqual([]);
  });

  test("a destination that takes only clips gets each with its event, and nothing else", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 1, SMALL);
    const { got, destination } = notingDestination();
    const status = await drain(ledger, {}, { destinations: [{ ...destination, kinds: ["clip"] }] });
    expect(got).toEqual(["clip event-0"]);
    expect(status.destinations).toMatchObject([{ unsentItems: 0 }]);
  });
});

describe("failures", () => {
  test.each(["item", "unknown"] as const)(
    "an item that fails (%s) blocks no other, and goes later",
    async (blame) => {
      const ledger = openLedger();
      seedEvents(ledger, 2, SMALL);
      let refusing = true;
      const { got, destinations } = notingDestination(({ kind, event }) => {
        if (refusing && kind === "still" && event.id === "event-0") throw new DeliveryError(blame, "no room");
      });
      const first = await drain(ledger, {}, { destinations, ...HURRIED });
      expect(got.splice(0).slice(2)).toEqual(["still event-1", "clip event-0", "clip event-1"]);
      expect(first.destinations).toMatchObject([
        { unsentItems: 1, problem: "still event-0 was not delivered: no room" },
      ]);

      refusing = false;
      await drain(ledger, {}, { destinations });
      expect(got).toEqual(["still event-0"]);
    },
  );

  test("a refusal is not given as the problem once that item has gone", async () => {
    const ledger = openLedger();
    seedEvent(ledger, sampleEvent(0), { clip: 10 });
    const refusals = [new DeliveryError("item", "no room")];
    const { destinations } = notingDestination(() => refusals.length > 0 && Promise.reject(refusals.pop()));
    const uplink = await uplinkFor(ledger, {}, { destinations });
    await uplink.drain(NEVER);
    expect(uplink.problem).toBe("noting: clip event-0 was not delivered: no room");
    await uplink.drain(NEVER);
    seedEvent(ledger, sampleEvent(1));
    expect(uplink.problem).toBeUndefined();
  });

  test("a spooled file that has vanished is named, and the rest go", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 2, { clip: 10 });
    rmSync(path.join(ledger.stateFolder, "spool/event-0.1.clip"));
    const { destinations } = await drain(ledger, { folder: tempFolder() });
    expect(destinations).toMatchObject([{ sentItems: 3, unsentItems: 1 }]);
    expect(destinations[0]?.problem).toMatch(/event-0\.1\.clip cannot be read: it does not exist.*resync/);
  });

  test("a destination that is down holds up no other", async () => {
    const ledger = openLedger();
    seedEvents(ledger, 1, SMALL);
    const down = notingDestination(() => Promise.reject(new DeliveryError("settings", "wrong token")));
    const up = notingDestination();
    const destinations = [{ ...down.destination, name: "down" }, up.destination];
    expect((await drain(ledger, {}, { destinations })).destinations).toMatchObject([
      { unsentItems: 2, problem: "wrong token" },
      { unsentItems: 0, problem: null },
    ]);
  });

  test("waits double up to five minutes, are spread by jitter, and come on top of Retry-After", () => {
    const cut = new Error("cut");
    expect([1, 2, 3, 2000].map((failures) => backoffMs(failures, cut, 1))).toEqual([250, 500, 1000, 300_000]);
    expect(backoffMs(3, cut, 0)).toBe(500);
    expect(backoffMs(1, new DeliveryError("link", "busy", 7000), 0)).toBe(7125);
    expect(backoffMs(1, new DeliveryError("settings", "wrong token"), 1)).toBe(300_000);
  });
});
