import { existsSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { droppedTotals, type Prospects } from "../../agent/ledger/events/dropped-files.ts";
import { eventIdsInState } from "../../agent/ledger/events/events.ts";
import { absolutePath, filesOfEvent } from "../../agent/ledger/events/files.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { setDelivered } from "../../agent/ledger/outbox/deliveries.ts";
import { backlog, requestFiles } from "../../agent/ledger/outbox/outbox.ts";
import { Disk } from "../../agent/service/disk.ts";
import { tempFolder } from "../support/folders.ts";
import { sampleEvent, seedEvent, sha256Of } from "../support/outbox.ts";

function openLedger() {
  const ledger = Ledger.openForWriting(tempFolder());
  onTestFinished(() => ledger.close());
  return ledger;
}

/** An event of each label, with a still of 100 bytes and a clip of 1000, from recordings on source 1. */
function spoolOf(...labels: string[]) {
  const ledger = openLedger();
  ledger.run("INSERT INTO sources (id, key, root) VALUES (1, 'drive', '/drive')");
  for (const [index, label] of labels.entries()) {
    const [path, sha256] = [`${index}.mp4`, sha256Of(Buffer.of(index))];
    ledger.run(
      "INSERT INTO recordings (source_id, path, bytes, modified_ms, status, sha256) VALUES (1, ?, 1, 1, 'examined', ?)",
      ...[Buffer.from(path), sha256],
    );
    const event = sampleEvent(index, { label, recordings: [{ path, sha256, offsetMs: 0 }] });
    seedEvent(ledger, event, { still: 100, clip: 1000 });
  }
  ledger.run("UPDATE events SET cut_key = 'cut'");
  return {
    ledger,
    disk: (spoolBytes: number, prospects: Partial<Prospects>, priority = {}, minFreeBytes = 0) =>
      new Disk(
        ledger,
        { spoolBytes, minFreeBytes },
        { prospects: () => ({ leftOut: [], sourceIds: [], ...prospects }), priority, onFirstDrop: () => {} },
      ),
    having: (kind: string) =>
      [...labels.keys()].filter((index) =>
        filesOfEvent(ledger, `event-${index}`).some(
          (file) => file.kind === kind && existsSync(absolutePath(ledger, file) ?? ""),
        ),
      ),
  };
}

test("the oldest delivered files go first, no more than need be, and none that has yet to be sent and cannot be cut again", () => {
  const ledger = openLedger();
  for (const index of [0, 1, 2]) seedEvent(ledger, sampleEvent(index), { clip: 1000 });
  const later = ledger.all<{ id: number }>("SELECT id FROM outbox WHERE subject_id != 'event-0'");
  setDelivered(
    ledger,
    "https",
    later.map(({ id }) => id),
    true,
  );
  const clipPaths = () =>
    [0, 1, 2].map((index) => absolutePath(ledger, filesOfEvent(ledger, `event-${index}`)[0]));
  const paths = clipPaths().map(String);

  expect(new Disk(ledger, { spoolBytes: 2500, minFreeBytes: 0 }).makeRoom()).toBeUndefined();
  expect(paths.map(existsSync)).toEqual([true, false, true]);
  expect(new Disk(ledger, { spoolBytes: 2500, minFreeBytes: 2 ** 60 }).makeRoom()).toContain("minFreeBytes");
  expect(paths.map(existsSync)).toEqual([true, false, false]);
  expect(clipPaths()).toEqual([paths[0], null, null]);
});

test("clips that the profile leaves out are dropped though their drive has left: the crew's first, none that was asked for", () => {
  const { ledger, disk, having } = spoolOf("person", "fish", "person", "fish");
  const satellite = { leftOut: ["clip"] } as const;
  requestFiles(ledger, "event-3");
  expect(disk(3500, satellite).makeRoom()).toBeUndefined();
  expect(having("clip")).toEqual([0, 1, 3]);
  expect(disk(2500, satellite).makeRoom()).toBeUndefined();
  expect(having("clip")).toEqual([1, 3]);
  expect(disk(0, satellite).makeRoom()).toContain("spoolBytes");
  expect([having("clip"), having("still")]).toEqual([[3], [0, 1, 2, 3]]);
  expect(droppedTotals(ledger)).toEqual([{ kind: "clip", items: 3, bytes: 3000 }]);
  expect(backlog(ledger)).toContainEqual({ kind: "clip", items: 1, bytes: 1000 });
});

test("uplink.priority decides whose clips are dropped", () => {
  const { disk, having } = spoolOf("person", "bird");
  disk(1500, { leftOut: ["clip"] }, { person: 1 }).makeRoom();
  expect(having("clip")).toEqual([0]);
});

test("files that are to be sent are dropped only if they can be cut again, and one event stays", () => {
  const { ledger, disk, having } = spoolOf("fish", "fish", "fish");
  expect(disk(0, { sourceIds: [2] }).makeRoom()).toContain("spoolBytes");
  expect(having("clip")).toEqual([0, 1, 2]);

  ledger.run("UPDATE recordings SET gone = 1 WHERE id = 3");
  expect(disk(1100, { sourceIds: [1] }).makeRoom()).toBeUndefined();
  expect([having("clip"), having("still")]).toEqual([
    [0, 2],
    [0, 2],
  ]);
  expect(disk(9999, { sourceIds: [1] }, {}, 2 ** 60).makeRoom()).toContain("minFreeBytes");
  expect(having("clip")).toEqual([2]);
});

test("dropped files are cut again as far as they fit, and only if they are to be sent", () => {
  const { ledger, disk } = spoolOf("fish", "fish", "fish");
  const [satellite, broadband] = [{ sourceIds: [1], leftOut: ["clip"] } as const, { sourceIds: [1] }];
  const restored = (spoolBytes: number, prospects: Partial<Prospects>) => {
    disk(spoolBytes, prospects).restore();
    return eventIdsInState(ledger, "draft");
  };
  disk(200, satellite).makeRoom();
  expect([disk(0, satellite).needs(1), disk(0, broadband).needs(1), disk(0, broadband).needs(2)]).toEqual([
    false,
    true,
    false,
  ]);
  expect([restored(9999, satellite), restored(9999, {}), restored(1299, broadband)]).toEqual([[], [], []]);
  expect([restored(2300, broadband), restored(2300, broadband)]).toEqual([
    ["event-0", "event-1"],
    ["event-0", "event-1"],
  ]);
});
