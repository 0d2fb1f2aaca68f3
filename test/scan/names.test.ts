import { existsSync, mkdirSync, statSync, truncateSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { allRecordings, updateRecording } from "../../agent/ledger/recordings/recordings.ts";
import { digestOf } from "../../agent/pipeline/analysis.ts";
import { namingSettings } from "../../agent/sources/settings.ts";
import { DRAWN_H264 } from "../../scripts/src/drawn-video.ts";
import { deckwatchJson } from "../support/cli.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import { drawVideo, expectSoundClip, nameAt, scan, secondsOf } from "../support/footage.ts";

const AUCKLAND = ["--timezone", "Pacific/Auckland"];

test("a file in local time waits for a zone, and is taken up once it is set", async () => {
  const folder = tempFolder();
  await drawVideo(path.join(folder, "port/2025-01-10-08-15-30.mp4"), { seconds: 3 });
  const waiting = await scan(folder);
  expect([waiting.code, waiting.recordings[0].status, waiting.stderr]).toEqual([
    1,
    "unnamed",
    expect.stringContaining("--timezone"),
  ]);
  const named = await scan(folder, { state: waiting.state, flags: AUCKLAND });
  expect([named.code, named.recordings]).toMatchObject([
    0,
    [{ status: "examined", camera: "port", start: "2025-01-09T19:15:30.000Z" }],
  ]);
});

test("a plain name that an earlier release left unnamed is taken up, with the same settings", async () => {
  const folder = tempFolder();
  await drawVideo(path.join(folder, "cam1_20250326-124459Z.mp4"), { seconds: 1 });
  const { state } = await scan(folder, { flags: ["--preset", "tnc"] });
  const ledger = Ledger.openForWriting(state);
  const [stored] = allRecordings(ledger);
  expect(stored?.status).toBe("unnamed");
  updateRecording(ledger, stored?.id ?? 0, { namingKey: digestOf(namingSettings.parse({})) });
  ledger.close();
  expect((await scan(folder, { state })).recordings).toMatchObject([
    { status: "examined", camera: "cam1", start: "2025-03-26T12:44:59.000Z", preset: "plain" },
  ]);
});

test("both passes of the repeated hour are kept, and a lesser stream is not examined beside its main one", async () => {
  const folder = tempFolder();
  const names = [
    "a/port/2025-04-06-02-30-00",
    "b/port/2025-04-06-02-30-00",
    "bow/RecM02_20250610_000740_000804_1_2",
    "bow/RecS02_20250610_000739_000804_1_2",
  ];
  for (const [index, name] of names.entries())
    await drawVideo(path.join(folder, `${name}.mp4`), { seconds: 5 + index / 10 });
  const { recordings } = await scan(folder, { flags: AUCKLAND });
  expect(recordings.map(({ start, status, note }) => [start, status, note])).toEqual([
    ["2025-04-05T13:30:00.000Z", "examined", expect.stringContaining("occurs twice")],
    ["2025-04-05T14:30:00.000Z", "examined", expect.stringContaining("occurs twice")],
    ["2025-06-09T12:07:39.000Z", "duplicate", null],
    ["2025-06-09T12:07:40.000Z", "examined", expect.stringContaining("lasts 5 s, but its name says 24 s")],
  ]);
});

test("a lesser stream stands in for a damaged main one, and very slow video gives events", async () => {
  const folder = tempFolder();
  const stream = (name: string) => path.join(folder, `Deck_ch1_${name}_20250326144000_20250326144012.mp4`);
  const scene = {
    seconds: 12,
    visits: [[7, 10]],
    encoding: [...DRAWN_H264, "-movflags", "faststart"],
  } as const;
  await drawVideo(stream("main"), scene);
  truncateSync(stream("main"), Math.floor(statSync(stream("main")).size / 4));
  await drawVideo(stream("extra1"), { ...scene, filters: "scale=480:270" });
  await drawVideo(path.join(folder, nameAt(0, "slow")), {
    seconds: 20,
    visits: [[0, 20]],
    standsStill: true,
    filters: "fps=1/5",
  });
  const { events } = await scan(folder, { flags: ["--timezone", "UTC"] });
  expect(events.map((event) => [event.camera, event.kind, ...secondsOf(event)])).toEqual([
    ["slow", "sighting", 0, 15],
    ["Deck_ch1", "sighting", 7, 9.5],
  ]);
});

test("other footage under a used name does not erase what was found before", async () => {
  const folder = tempFolder();
  await drawVideo(path.join(folder, nameAt(0)), { seconds: 5, visits: [[0, 3]] });
  const before = await scan(folder);
  await drawVideo(path.join(folder, nameAt(0)), { seconds: 6 });
  const after = await scan(folder, { state: before.state });
  expect([after.sightings.length, after.sightings[0]?.id, after.recordings.map(({ gone }) => gone)]).toEqual([
    1,
    before.sightings[0]?.id,
    [true, false],
  ]);
});

test("a card file that is reused in a ring keeps its earlier recording", async () => {
  const folder = tempFolder();
  const state = tempFolder();
  for (const hour of ["08", "09"]) {
    const encoding = ["-preset", "ultrafast", "-metadata", `creation_time=2025-01-10T${hour}:00:00Z`];
    await drawVideo(path.join(folder, "bow/hiv00007.mp4"), { seconds: 2, encoding });
    await scan(folder, { state });
  }
  expect(await deckwatchJson("recordings", "--state", state)).toMatchObject([
    {
      camera: "bow",
      start: "2025-01-10T08:00:00.000Z",
      timeSource: "container",
      status: "examined",
      gone: true,
    },
    {
      camera: "bow",
      start: "2025-01-10T09:00:00.000Z",
      timeSource: "container",
      status: "examined",
      gone: false,
    },
  ]);
});

test("a clock offset set later moves the events, without a new analysis", async () => {
  const folder = tempFolder();
  await drawVideo(path.join(folder, nameAt(0)), { seconds: 8, visits: [[2, 5]] });
  const before = await scan(folder);
  const naming = { aliases: { DECK: "stern" }, clockOffsetSeconds: { stern: 100 } };
  const after = await scan(folder, { state: before.state, flags: ["--config", settingsFile({ naming })] });
  expect(after.events.map((event) => [event.camera, ...secondsOf(event)])).toEqual([["stern", 102, 104.5]]);
  expect(after.stdout).toContain("nothing new");
  await expectSoundClip(after.events[0]);
});

test("a dry run shows what each name gives, and changes nothing", async () => {
  const [folder, state] = [tempFolder(), path.join(tempFolder(), "state")];
  for (const name of [nameAt(0), "port/2025-01-10-08-15-30.mp4"]) put(folder, name, "not opened");
  expect(await deckwatchJson("scan", folder, "--dry-run", "--state", state)).toMatchObject([
    { camera: "DECK", start: "2025-03-26T14:40:00.000Z", preset: "importer", problem: null },
    { camera: null, status: "unnamed", problem: expect.stringContaining("--timezone") },
  ]);
  expect(existsSync(state)).toBe(false);
});

test("a folder nested beyond the limit is reported, not passed over", async () => {
  const folder = tempFolder();
  mkdirSync(path.join(folder, "d/".repeat(70)), { recursive: true });
  const { code, stderr } = await scan(folder);
  expect([code, stderr]).toEqual([1, expect.stringContaining("more than 64 folders deep")]);
});
