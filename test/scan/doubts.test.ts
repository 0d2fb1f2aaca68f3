import { renameSync, rmSync } from "node:fs";
import path from "node:path";
import { beforeAll, expect, test } from "vitest";
import { dailyReport } from "../../agent/pipeline/reports/daily-report.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { tempFolder } from "../support/folders.ts";
import {
  drawVideo,
  EPOCH,
  expectSoundClip,
  ffmpeg,
  nameAt,
  near,
  readFrom,
  scan,
  secondsOf,
} from "../support/footage.ts";

const UNSET_SECONDS = Date.UTC(2000, 0, 1, 0, 0, 31) / 1000 - EPOCH;
const UNSET = "unset/2000-01-01-00-00-31.mp4";

let folder: string;
let result: Awaited<ReturnType<typeof scan>>;
const eventsOf = (wanted: string) => result.events.filter(({ camera }) => camera === wanted);
const flags = ["--timezone", "UTC"];

beforeAll(async () => {
  folder = tempFolder();
  const [empty, visit] = [path.join(folder, nameAt(0, "unset")), path.join(folder, UNSET)];
  await drawVideo(empty, { seconds: 8, filters: "scale=400:226,hflip,negate" });
  await drawVideo(visit, { seconds: 8, visits: [[2, 6]], filters: "scale=400:226" });
  await ffmpeg(
    ...["-i", empty, "-i", visit, "-itsscale", "2.3", "-i", empty],
    ...["-map", "0", "-map", "1", "-c", "copy", path.join(folder, nameAt(0, "two"))],
    ...[
      "-map",
      "1",
      "-map",
      "1",
      "-r:v:0",
      "5",
      "-s:v:0",
      "200x112",
      "-c:v:1",
      "copy",
      path.join(folder, nameAt(0, "copied")),
    ],
    ...["-map", "2", "-c", "copy", path.join(folder, nameAt(0, "slow"))],
    ...["-map", "0", "-t", "2", "-c", "copy", path.join(folder, nameAt(8, "slow"))],
  );
  const long = path.join(tempFolder(), "long.avi");
  await ffmpeg("-i", visit, ..."-c:v mpeg4 -q:v 3 -g 40 -sc_threshold 1000000000".split(" "), long);
  await ffmpeg(
    "-i",
    long,
    ..."-ss 0.5 -c copy -copyinkf".split(" "),
    path.join(folder, nameAt(0, "late", "avi")),
  );
  result = await scan(folder, { flags });
});

test("a clock that was never set is a doubt on the recording and its events, and makes no gap of years", () => {
  const note = expect.stringContaining("never set");
  expect(result.recordings.filter(({ camera }) => camera === "unset")).toMatchObject([
    { note },
    { note: null },
  ]);
  expect(eventsOf("unset")).toMatchObject([{ kind: "sighting", note }]);
  expect(eventsOf("unset").map(secondsOf)).toEqual([[near(UNSET_SECONDS + 2), near(UNSET_SECONDS + 6)]]);
});

test("doubts are counted in the summary, the coverage and the daily report", async () => {
  expect(result.recording(nameAt(0, "slow")).note).toContain("the next recording starts after 8 s");
  expect(result.stdout).toContain("times of 2 recordings are in doubt");
  const days = await deckwatchJson("coverage", "--state", result.state);
  expect(days.filter(({ inDoubt }) => inDoubt === 1).map(({ camera }) => camera)).toEqual(["slow", "unset"]);
  expect(readFrom(result.state, (ledger) => dailyReport(ledger, "2000-01-01").coverage)).toMatchObject([
    { inDoubt: 1 },
  ]);
});

test("a second camera in a file is examined under a name of its own, but a small copy of the first is not", async () => {
  const cameras = result.recordings.filter(({ path: name }) => /two|copied/.test(name));
  expect(cameras.map(({ camera, status, width }) => [camera, status, width]).sort()).toEqual([
    ["copied", "examined", 400],
    ["two", "examined", 400],
    ["two_stream2", "examined", 400],
  ]);
  expect([eventsOf("two"), eventsOf("two_stream2").map(secondsOf)]).toEqual([[], [[near(2), near(6)]]]);
  await expectSoundClip(eventsOf("two_stream2")[0]);
});

test("nothing is seen in the time before a late keyframe, which is a gap", () => {
  expect(eventsOf("late").map((event) => [event.kind, ...secondsOf(event)])).toEqual([
    ["gap", 0, 3.5],
    ["sighting", 3.5, near(5.5)],
  ]);
});

test("both cameras follow their file to a new name, and a doubt goes once its cause does", async () => {
  renameSync(path.join(folder, nameAt(0, "two")), path.join(folder, nameAt(100, "pair")));
  renameSync(path.join(folder, nameAt(8, "slow")), path.join(folder, nameAt(19, "slow")));
  renameSync(path.join(folder, UNSET), path.join(folder, nameAt(8, "unset")));
  rmSync(path.join(folder, nameAt(0, "copied")));
  const again = await scan(folder, { state: result.state, flags });
  expect(again.recordings.filter(({ note }) => note)).toEqual([]);
  expect(again.sightings.map(({ camera, note }) => [camera, note])).toEqual([
    ["copied", null],
    ["late", null],
    ["unset", null],
    ["pair_stream2", null],
  ]);
  expect((await deckwatch("verify", "--state", result.state)).code).toBe(0);
});
