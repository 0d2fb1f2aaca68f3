import { existsSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import { drawVideo, EPOCH, eventsIn, nameAt } from "../support/footage.ts";
import { at, NOON, trackCsv } from "./boat.ts";

const START = EPOCH - NOON / 1000;

test("a scan takes in a drive's logs, names one that it cannot read, and a later import updates its events", async () => {
  const [drive, state] = [tempFolder(), tempFolder()];
  await drawVideo(path.join(drive, nameAt(0)), { seconds: 8, visits: [[2, 6]] });
  put(drive, "README.txt", "Drive 2 of 3.\n");
  put(
    drive,
    "gps/track.csv",
    trackCsv([
      [START - 60, 47.5, -3.5],
      [START + 60, 47.5, -3.5],
    ]),
  );
  expect(await deckwatchJson("scan", drive, "--state", state)).toMatchObject({
    complete: true,
    logs: { loaded: 1 },
  });
  const [first] = eventsIn(state);
  expect(first).toMatchObject({ revision: 1, position: { lat: 47.5, lon: -3.5 }, speedKnots: 0 });

  put(drive, "gps/old.csv", "time,lat,lon\n03/04/2025 12:00,1,1\n");
  for (const flags of [[], ["--dry-run"]]) {
    const { code, stderr } = await deckwatch("scan", drive, "--state", state, ...flags);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/gps\/old.csv .* day and month are ambiguous/)]);
  }

  const config = settingsFile({
    state,
    voyage: { streams: [{ time: "time", measurements: { depth: "depth" } }] },
  });
  const depths = put(tempFolder(), "depths.csv", `time,depth\n${at(START)},81.5\n`);
  expect((await deckwatch("voyage", "import", depths, "--config", config)).code).toBe(0);
  expect(eventsIn(state)).toEqual([{ ...first, revision: 2, readings: { depth: 81.5 } }]);

  expect(await deckwatchJson("voyage", "report", "2025-03-26", "--state", state)).toMatchObject({
    coverage: [{ camera: "DECK", recordedMs: 8000, examinedMs: 8000 }],
    totals: [{ label: "person", events: 1 }],
  });
  expect(await deckwatchJson("voyage", "report", "--queue", "--state", state)).toEqual(["2025-03-26"]);

  await deckwatch("voyage", "forget", depths, "--config", config);
  expect(eventsIn(state)).toEqual([{ ...first, revision: 3 }]);
});

test("a dry run says what a file holds and makes no state, and a refused import says why", async () => {
  const folder = tempFolder();
  const state = path.join(folder, "state");
  const track = put(
    folder,
    "track.csv",
    trackCsv([
      [0, 1, 1],
      [30, 0, 0],
      [60, 1, 1],
    ]),
  );
  expect(await deckwatchJson("voyage", "import", track, "--dry-run", "--state", state)).toMatchObject([
    { path: track, format: "csv", fixes: 2, start: at(0), end: at(60), skipped: { "0,0 fix": 1 } },
  ]);
  expect(existsSync(state)).toBe(false);

  const refused = await deckwatch(
    "voyage",
    "import",
    put(folder, "crew.csv", "name,role\n"),
    "--state",
    state,
  );
  expect([refused.code, refused.stderr]).toEqual([
    2,
    expect.stringMatching(/crew.csv cannot be imported: .*voyage.streams/),
  ]);
});
