import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { allRecordings } from "../../agent/ledger/recordings/recordings.ts";
import { reportOf } from "../../agent/updates/report.ts";
import { boxSettings, deliver, eventually, gatedFfmpeg, runService } from "../service/box.ts";
import { deckwatch, deckwatchJson, start } from "../support/cli.ts";
import { tempFolder } from "../support/folders.ts";
import { drawVideo, eventsIn, nameAt, readFrom } from "../support/footage.ts";
import { weightsNaming } from "../teaching/taught.ts";
import { faultyWorkers, newKey, updateFile } from "./updates.ts";

const WHOLE_PICTURE = [
  [0, 0],
  [1, 0],
  [1, 1],
  [0, 1],
];
/** Under this, nobody is seen on deck, which shows what version examined a recording. */
const BLIND = { cameras: [{ camera: "DECK", line: null, masks: [WHOLE_PICTURE] }] };

function boxWithKey(settings = {}) {
  const key = newKey();
  const box = boxSettings({ updates: { key: key.publicKey }, ...settings });
  return {
    ...box,
    take: (fields: object) => deckwatch("update", "--config", box.config, "--file", updateFile(key, fields)),
    report: () => readFrom(box.state, (ledger) => [reportOf(ledger)])[0],
    recordings: () => readFrom(box.state, allRecordings),
    sightings: () => eventsIn(box.state, { kind: "sighting" }),
  };
}

/** A folder of recordings that start at these seconds, each with a visit. */
async function visits(...starts: number[]) {
  const folder = tempFolder();
  await drawVideo(path.join(folder, nameAt(starts[0])), { seconds: 4, visits: [[0, 4]] });
  for (const [index, second] of starts.slice(1).entries())
    await drawVideo(path.join(folder, nameAt(second)), { seconds: 5 + index, visits: [[0, 4]] });
  return folder;
}

test("the recording in hand ends on the old version, and the next begins on the new", async () => {
  const ffmpeg = gatedFfmpeg(nameAt(0));
  const box = boxWithKey({ sources: { folders: [await visits(0, 600)] }, ffmpeg: { path: ffmpeg.path } });
  const service = await runService(box);
  await ffmpeg.reached();
  expect(await box.take(BLIND)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("Update 1 is on board"),
  });
  await service.reaches({ updates: { running: null, latest: { state: "ready" } } });

  ffmpeg.open();
  await service.reaches({ sources: [{ state: "finished" }], updates: { running: { version: 1 } } });
  expect(box.sightings().map(({ start }) => start)).toEqual([expect.stringContaining("14:40:0")]);
  const [first, second] = box.recordings();
  expect([first.status, second.status, first.analysisId === second.analysisId]).toEqual([
    "examined",
    "examined",
    false,
  ]);

  const replayed = await box.take(BLIND);
  expect(replayed).toMatchObject({ code: 1, stderr: expect.stringContaining("has had version 1") });
  expect(readdirSync(box.state)).not.toContain("update.handed");

  // A command that is run again after a kill keeps its id.
  await box.take({ version: 2 });
  await service.reaches({ updates: { running: { version: 2 }, refusal: null } });
  for (const _ of [1, 2]) await service.ask({ id: "again", command: "rollback" });
  await service.reaches({
    updates: { running: { version: 1 }, latest: { version: 2, state: "rolled-back" } },
  });

  // With only a file to go by, a box says why it cannot be asked to fetch one.
  expect(await service.ask({ command: "update" })).toMatchObject({
    state: "failed",
    error: expect.stringContaining("uplink.https"),
  });
});

test("a model that passes its trial and then keeps crashing is given up, and leaves no gap", async () => {
  const [recorder, workers] = [tempFolder(), faultyWorkers()];
  const box = boxWithKey({ sources: { folders: [recorder] }, detector: workers.detector });
  expect((await box.take({ weights: weightsNaming("opah") })).stdout).toBe(
    "Update 1 runs, with the model taught.\n",
  );
  // As if power had gone while the model's files were written.
  writeFileSync(path.join(box.state, "updates/1/heads.safetensors"), "");
  const service = await runService(box);
  await service.reaches({ updates: { running: { version: 1 } } });
  const children = `/proc/${service.child.pid}/task/${service.child.pid}/children`;
  await eventually(() => expect(readFileSync(children, "utf8")).toBe(""));

  workers.crash();
  deliver(path.join(await visits(0), nameAt(0)), recorder);
  const { updates } = await service.reaches({
    sources: [{ state: "finished", problems: 0 }],
    events: { sighting: 1 },
  });
  expect(updates).toMatchObject({
    running: null,
    latest: { state: "failed", cause: expect.stringMatching(/3 times in a row.*inference worker ended/) },
  });
  expect(eventsIn(box.state, { kind: "gap" })).toEqual([]);
  expect(readdirSync(path.join(box.state, "updates"))).toEqual([]);
});

test("a version under which the process dies three times running is given up, but not after fewer", async () => {
  const box = boxWithKey();
  await box.take(BLIND);
  async function scanAndDie(folder: string, name: string) {
    const ffmpeg = gatedFfmpeg(name);
    box.write({ ffmpeg: { path: ffmpeg.path } });
    const scanning = start(["scan", folder, "--config", box.config]);
    await ffmpeg.reached();
    scanning.child.kill("SIGKILL");
    ffmpeg.open();
    await scanning.done;
  }
  const trip = await visits(0, 600);
  // The first recording is then examined, which clears that death.
  await scanAndDie(trip, nameAt(0));
  for (const _ of [1, 2, 3]) {
    await scanAndDie(trip, nameAt(600));
    expect(box.report().running).toMatchObject({ version: 1 });
  }

  const { code, stderr } = await deckwatch("scan", trip, "--config", box.config);
  expect([code, stderr]).toEqual([0, expect.stringMatching(/Update 1 was given up: .*the process ended/)]);
  expect(box.sightings().map(({ start }) => start)).toEqual([expect.stringContaining("14:50:0")]);
});

test("a broken model is refused with its cause, and the version before it goes on", async () => {
  const box = boxWithKey();
  await box.take(BLIND);
  const broken = await box.take({ version: 2, weights: Buffer.from("these are no weights") });
  expect(broken).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(
      /Update 1 runs.*\nUpdate 2 was refused: the taught model taught cannot be used/,
    ),
  });
  expect(await deckwatchJson("scan", await visits(0), "--config", box.config)).toMatchObject({
    complete: true,
    events: {},
  });
  expect(box.sightings()).toEqual([]);
  expect(await deckwatchJson("doctor", "--config", box.config)).toContainEqual(
    expect.objectContaining({
      check: "updates",
      ok: false,
      detail: expect.stringContaining("update 2 was refused"),
    }),
  );
});

test("wrong settings are not held against an update, and --model beats its model but not its masks", async () => {
  const [box, trip] = [boxWithKey(), await visits(0)];
  await box.take({ ...BLIND, weights: weightsNaming("opah") });
  box.write({ detector: { labels: ["mermaid"] } });
  expect(await deckwatch("scan", trip, "--config", box.config)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('no "mermaid"'),
  });
  expect(box.report().latest).toMatchObject({ state: "active" });

  box.write();
  await deckwatch("scan", trip, "--config", box.config, "--model", "quick");
  expect(await deckwatchJson("analyses", "--config", box.config)).toMatchObject([
    { model: expect.stringContaining("quick") },
  ]);
  expect(box.sightings()).toEqual([]);

  const back = await deckwatchJson("update", "--rollback", "--config", box.config);
  expect(back).toMatchObject({ running: null, latest: { state: "rolled-back" } });
  expect((await box.take(BLIND)).stdout).toContain("Update 1 was refused: the box has had version 1");
});
