import {
  appendFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { saveDueTime } from "../../agent/ledger/service.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { put, tempFolder } from "../support/folders.ts";
import { drawVideo, eventsIn, expectSoundClip, nameAt, near, secondsOf } from "../support/footage.ts";
import { sha256Of } from "../support/outbox.ts";
import { boxSettings, deliver, eventually, runService } from "./box.ts";

const drawn = tempFolder();
const [before, after] = [path.join(drawn, nameAt(0)), path.join(drawn, nameAt(8))];
beforeAll(async () => {
  await drawVideo(before, { seconds: 8, visits: [[4, 12]] });
  await drawVideo(after, { seconds: 8, visits: [[-4, 4]] });
});

test("a growing file waits, a late one joins its neighbour's event, and idle polls write nothing", async () => {
  const folder = path.join(tempFolder(), "share");
  const bytes = readFileSync(before);
  const growing = put(folder, nameAt(0), bytes.subarray(0, 1000));
  let written = 1000;
  const recorder = setInterval(() => appendFileSync(growing, bytes.subarray(written, ++written)), 20);
  // The state folder lies inside the source, where its clips must not be taken for recordings.
  const box = boxSettings({
    state: path.join(folder, "state"),
    sources: { folders: [folder], settleSeconds: 2 },
  });
  const service = await runService(box);
  await service.reaches({ sources: [{ state: "waiting", pending: 1 }] });
  await sleep(3000);
  expect(await service.status()).toMatchObject({
    sources: [{ pending: 1, problems: 0, safeToRemove: false }],
  });

  clearInterval(recorder);
  appendFileSync(growing, bytes.subarray(written));
  await service.reaches({ sources: [{ state: "finished", problems: 0 }], events: { sighting: 1 } });
  deliver(after, folder);
  await service.reaches({ sources: [{ state: "finished", recordings: 2 }] });
  const [event, ...others] = eventsIn(box.state);
  expect([event && secondsOf(event), event?.revision, others]).toEqual([[near(4), near(12)], 2, []]);
  await expectSoundClip(event);

  const writeTime = () => statSync(path.join(box.state, "ledger.sqlite-wal")).mtimeMs;
  const lastWrite = writeTime();
  await sleep(1000);
  expect(writeTime()).toBe(lastWrite);
  expect(await service.stop()).toMatchObject({ code: 0 });
  expect(await deckwatchJson("status", "--config", box.config)).toMatchObject({
    online: false,
    state: "stopped",
    sources: [{ root: folder, recordings: 2 }],
  });
});

test("a share that is missing, or suddenly empty, is waited for and loses nothing", async () => {
  const parent = tempFolder();
  const [folder, away] = [path.join(parent, "share [1]"), path.join(parent, "away")];
  // Longer than a socket's address may be.
  const box = boxSettings({
    state: path.join(tempFolder(), "long".repeat(40)),
    sources: { folders: [folder] },
  });
  const service = await runService(box);
  await service.reaches({ sources: [{ state: "absent", problem: expect.stringContaining("no such file") }] });
  deliver(before, folder);
  await service.reaches({ sources: [{ state: "finished" }], events: { sighting: 1 } });

  renameSync(folder, away);
  mkdirSync(folder);
  await service.reaches({ sources: [{ state: "empty", recordings: 1 }] });
  renameSync(away, folder);
  await service.reaches({ sources: [{ state: "finished", recordings: 1 }] });
  expect(eventsIn(box.state)).toMatchObject([{ revision: 1 }]);
});

test("a full spool stops no analysis: what is dropped keeps its source in use, and is sent in the end", async () => {
  const [folder, shore] = [tempFolder(), tempFolder()];
  deliver(before, folder);
  deliver(after, folder, nameAt(0, "BOW"));
  const box = boxSettings({ sources: { folders: [folder] }, disk: { spoolBytes: "1 kB", minFreeBytes: 0 } });
  const service = await runService(box);
  await service.reaches({
    state: "idle",
    events: { sighting: 2 },
    sources: [{ pending: 0, state: "waiting", safeToRemove: false }],
    disk: { dropped: ["clip", "still", "tracks"].map((kind) => ({ kind, items: 1 })) },
    lastProblem: { text: expect.stringContaining("dropped") },
  });
  expect((await deckwatch("status", "--config", box.config)).stdout).toMatch(
    /Dropped +1 clip .*lack of room/,
  );

  box.write({ uplink: { folder: shore } });
  service.child.kill("SIGHUP");
  const { disk } = await service.reaches({ backlog: [], sources: [{ safeToRemove: true }] });
  expect(disk.dropped).toBeUndefined();
  for (const { id, clip, revision } of eventsIn(box.state))
    expect([revision, sha256Of(readFileSync(path.join(shore, "events", id, "clip.mp4")))]).toEqual([
      1,
      clip?.sha256,
    ]);
});

test("SIGHUP keeps the old settings if the new are wrong, or name a model that does not load", async () => {
  const folder = tempFolder();
  const box = boxSettings({ sources: { folders: [folder] } });
  const service = await runService(box);
  for (const [wrong, named] of [
    [{ sorces: {} }, /line \d+: unknown key "sorces"/],
    [{ state: tempFolder() }, /state cannot change/],
    [{ detector: { model: "missing.yaml" } }, /missing\.yaml/],
  ] as const) {
    box.write(wrong);
    service.child.kill("SIGHUP");
    await service.reaches({ lastProblem: { text: expect.stringMatching(named) } });
  }
  deliver(before, folder);
  await service.reaches({ events: { sighting: 1 } });
  expect(await deckwatch("run", "--state", box.state, "--config", boxSettings().config)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("in use by another"),
  });
});

test("a damaged ledger is set aside with its spool, and doctor says how to rebuild", async () => {
  const folder = tempFolder();
  deliver(before, folder);
  const box = boxSettings({ sources: { folders: [folder] } });
  await deckwatch("scan", folder, "--config", box.config);
  const [event] = eventsIn(box.state);
  const file = path.join(box.state, "ledger.sqlite");
  const damaged = readFileSync(file).fill(0x55, 8192, 16_384);
  writeFileSync(file, damaged);
  expect((await deckwatch("doctor", "--config", box.config)).stdout).toMatch(/FAULT +ledger .* is damaged/);

  const service = await runService(box);
  const { disk } = await service.reaches({ events: { sighting: 1 }, disk: { setAside: expect.any(String) } });
  const aside = disk.setAside ?? "";
  expect(readFileSync(path.join(aside, "ledger.sqlite")).equals(damaged)).toBe(true);
  expect(statSync(path.join(aside, path.relative(box.state, event?.clip?.path ?? ""))).size).toBe(
    event?.clip?.bytes,
  );
  expect(eventsIn(box.state)).toEqual([event]);
  expect((await deckwatch("doctor", "--config", box.config)).stdout).toContain("To rebuild");
});

test("a position log places the events beside it, and a report and a resync that fell due are caught up", async () => {
  const [folder, ashore] = [tempFolder(), tempFolder()];
  deliver(before, folder);
  put(folder, "gps.csv", "time,lat,lon\n2025-03-26T14:39:00Z,-41,174\n2025-03-26T14:41:00Z,-41,174\n");
  const box = boxSettings({ sources: { folders: [folder] }, uplink: { folder: ashore } });
  const service = await runService(box);
  await service.reaches({ sources: [{ state: "finished" }], events: { sighting: 1 }, backlog: [] });
  expect(eventsIn(box.state)).toMatchObject([{ position: { lat: -41, lon: 174 } }]);
  await service.stop();

  rmSync(path.join(ashore, "events"), { recursive: true });
  const ledger = Ledger.openForWriting(box.state);
  for (const job of ["report", "resync"]) saveDueTime(ledger, job, Date.now() - 1000);
  ledger.close();
  await runService(box);
  await eventually(() => expect(readdirSync(path.join(ashore, "reports"))).toEqual(["2025-03-26.json"]));
  const restored = path.join(ashore, "events", eventsIn(box.state)[0]?.id ?? "");
  await eventually(() =>
    expect(readdirSync(restored)).toEqual(expect.arrayContaining(["event.json", "clip.mp4"])),
  );
});
