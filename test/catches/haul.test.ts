import { copyFileSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { nextDeliveries } from "../../agent/ledger/outbox/deliveries.ts";
import { KINDS_BY_VALUE } from "../../agent/uplink/sending/queue.ts";
import { drawHaul, HAUL_LINE } from "../../scripts/src/drawn-haul.ts";
import { boxSettings, eventually, runService } from "../service/box.ts";
import { deckwatch, deckwatchJson, start } from "../support/cli.ts";
import { FIELD_DATA, settingsFile, tempFolder } from "../support/folders.ts";
import {
  drawVideo,
  EPOCH,
  eventsIn,
  expectSoundClip,
  nameAt,
  near,
  readFrom,
  scan,
  secondsOf,
} from "../support/footage.ts";
import { arrivedFiles, startReceiver } from "../support/receiver.ts";

// Files end at 40 s and 80 s: the first as a fish crosses, and the second while one lies on deck.
const HAULED = [
  { second: 8, fate: "retained", liesSeconds: 12, along: 0.1, kind: 0 },
  { second: 14, fate: "discarded", liesSeconds: 5, along: 0.8, kind: 1 },
  { second: 22, fate: "gear", liesSeconds: 3, along: 0.5, kind: 0 },
  { second: 28, fate: "released", liesSeconds: 0, along: 0.3, kind: 2 },
  { second: 40, fate: "retained", liesSeconds: 5, along: 0.6, kind: 3 },
  { second: 56, fate: "discarded", liesSeconds: 30, along: 0.2, kind: 0 },
];
const CAUGHT = HAULED.filter(({ fate }) => fate !== "gear").map(({ second, fate }) => [
  near(second, 1.5),
  fate,
]);
const COUNTING = { counting: { lines: { RAIL: HAUL_LINE } } };

const work = path.join(os.tmpdir(), `deckwatch-haul-${process.pid}`);
const [haul, state] = [path.join(work, "haul"), path.join(work, "state")];
const withLine = (more = {}) => ["--config", settingsFile({ ...COUNTING, ...more })];
const timeOf = ({ time }) => (Date.parse(time) - EPOCH * 1000) / 1000;
const fatesOf = (lines) => lines.map((line) => [timeOf(line), line.fate]);
const withoutPaths = (events) =>
  JSON.parse(
    JSON.stringify(events, (key, value) => (key === "path" || key === "revision" ? undefined : value)),
  );
let scanned: Awaited<ReturnType<typeof scan>>;
let scanMs = 0;

beforeAll(async () => {
  await drawHaul(haul, { seconds: 96, hauled: HAULED, fileSeconds: 40 });
  const config = path.join(work, "deckwatch.yaml");
  writeFileSync(config, JSON.stringify(COUNTING));
  const beganMs = performance.now();
  scanned = await scan(haul, { state, flags: ["--config", config] });
  scanMs = performance.now() - beganMs;
});
afterAll(() => rmSync(work, { recursive: true }));

function copyOfState() {
  const copy = tempFolder();
  cpSync(state, copy, { recursive: true });
  return copy;
}

test("each animal of a haul is one catch with its fate, and gear is none", async () => {
  expect(fatesOf(await deckwatchJson("catches", "--state", state))).toEqual(CAUGHT);
  expect(scanned.ofKind("crossing").map(({ direction, fate }) => `${direction} ${fate}`)).toEqual([
    ...["in retained", "in discarded", "out discarded", "in retained", "in discarded", "out discarded"],
  ]);
});

test("the summary, the status, the daily report and the exports give the catches", async () => {
  const totals = [
    ["retained", 2],
    ["discarded", 2],
    ["released", 1],
  ].map(([fate, count]) => ({ species: null, faoCode: null, fate, count }));
  expect(scanned.stdout).toMatch(/Catches +5: 2 retained, 2 discarded, 1 released/);
  expect((await deckwatch("status", "--state", state)).stdout).toMatch(/Catches +5: 2 retained, 2 discarded/);
  expect(await deckwatchJson("catches", "--summary", "--state", state)).toEqual(totals);
  expect((await deckwatchJson("voyage", "report", "2025-03-26", "--state", state)).catches).toEqual(totals);

  const out = tempFolder();
  await deckwatch("export", "catches", path.join(out, "catches.csv"), "--state", state);
  expect(readFileSync(path.join(out, "catches.csv"), "utf8").match(/retained|discarded|released/g)).toEqual(
    CAUGHT.map(([, fate]) => fate),
  );
  for (const [format, kind, exported] of [
    ["supervisely", "catch", 5],
    ["coco", "crossing", 6],
    ["biigle", "sighting", scanned.sightings.length],
  ]) {
    const report = await deckwatchJson(
      "export",
      format,
      path.join(out, format),
      "--kind",
      kind,
      "--state",
      state,
    );
    expect(report).toMatchObject({ exported, failed: [] });
  }
});

test("catches share clips that show their approach, and no second is stored twice", async () => {
  const stored = scanned.events.filter(({ clip }) => clip && !clip.owner);
  expect(stored.map(({ kind }) => kind)).toEqual(["catch", "catch", "discard"]);
  expect(
    readdirSync(path.join(state, "spool"), { recursive: true }).filter((name) => name.endsWith(".mp4")),
  ).toHaveLength(3);
  const edges = stored.flatMap(({ clip }) => secondsOf(clip));
  expect(edges).toEqual(edges.toSorted((a, b) => a - b));
  for (const one of scanned.ofKind("catch")) {
    await expectSoundClip(one);
    expect(timeOf(one) - secondsOf(one.clip)[0]).toBeGreaterThanOrEqual(5);
    expect(one.still).toMatchObject({ boxes: [expect.anything()], path: expect.stringContaining(one.id) });
  }
  expect((await deckwatch("verify", "--state", state)).code).toBe(0);
});

test("a late discard adds a few seconds, crossings add nothing, and the crew get an excerpt", () => {
  const [discard] = scanned.ofKind("discard");
  expect(scanned.ofKind("catch").at(-1)).toMatchObject({
    discardEvent: discard.id,
    discardTime: discard.start,
  });
  expect(secondsOf(discard.clip)).toEqual([near(84, 1), near(90, 1)]);
  for (const { still, tracks, clip } of scanned.ofKind("crossing"))
    expect([still.owner, tracks.owner, clip.owner]).toEqual(Array(3).fill(expect.any(String)));
  const crew = scanned.sightings.filter(({ label }) => label === "person");
  expect(crew).toMatchObject([
    { excerpt: true, still: { path: expect.any(String) }, clip: { owner: expect.any(String) } },
  ]);
  expect(secondsOf(crew[0])).toEqual([0, near(96)]);
});

test("catches go first, and shared files arrive once and serve every event", async () => {
  const query = {
    destination: "https",
    kinds: KINDS_BY_VALUE,
    carried: KINDS_BY_VALUE,
    exceptIds: [],
    limit: 99,
  };
  const firstStill = (priority) => {
    const queue = readFrom(state, (ledger) => nextDeliveries(ledger, { ...query, priority }));
    return scanned.events.find(({ id }) => id === queue.find(({ kind }) => kind === "still").subjectId);
  };
  expect([firstStill({}).kind, firstStill({ fish: 1 }).kind, firstStill({ person: 1 }).label]).toEqual([
    "catch",
    "catch",
    "person",
  ]);

  const [receiver, folder] = [await startReceiver(), tempFolder()];
  const config = settingsFile({
    vessel: "example-1",
    state: copyOfState(),
    uplink: { https: receiver.https, folder },
  });
  expect((await deckwatch("sync", "--config", config)).code).toBe(0);
  expect((await receiver.events()).map(arrivedFiles)).toEqual(
    scanned.events.map(() => ["still", "tracks", "clip"]),
  );
  expect(fatesOf(await deckwatchJson("shore", "catches", "--data", receiver.data))).toEqual(CAUGHT);
  expect(readdirSync(folder, { recursive: true }).filter((name) => name.endsWith(".mp4"))).toHaveLength(3);
  for (const args of [
    ["--data", receiver.data],
    [folder, "--config", config],
  ])
    expect((await deckwatch("verify", ...args)).code).toBe(0);
});

test("killed again and again, and with its first file late, a scan ends in the same events and files", async () => {
  const [folder, own] = [tempFolder(), tempFolder()];
  const [first, ...rest] = readdirSync(haul).sort();
  for (const names of [rest, [first]]) {
    for (const name of names) copyFileSync(path.join(haul, name), path.join(folder, name));
    for (const share of [0.2, 0.4]) {
      const { child, done } = start(["scan", folder, "--state", own, ...withLine()]);
      await Promise.race([sleep(scanMs * share), done]);
      child.kill("SIGKILL");
      await done;
    }
    expect((await scan(folder, { state: own, flags: withLine() })).code).toBe(0);
  }
  expect(withoutPaths(eventsIn(own))).toEqual(withoutPaths(scanned.events));
  const spooled = (folder) => readdirSync(path.join(folder, "spool"), { recursive: true }).sort();
  expect(spooled(own)).toEqual(spooled(state));
});

test("a camera with no line gives catches of unknown fate, which join the other camera's in the record", async () => {
  const [folder, own] = [tempFolder(), copyOfState()];
  await drawHaul(folder, { seconds: 24, hauled: HAULED.slice(0, 2), camera: "MAST" });
  const { ofKind } = await scan(folder, { state: own, flags: withLine() });
  const unknown = { fate: "unknown", note: expect.stringContaining("no line") };
  expect(ofKind("catch").filter(({ camera }) => camera === "MAST")).toMatchObject([unknown, unknown]);
  const lines = await deckwatchJson("catches", "--state", own);
  expect(fatesOf(lines)).toEqual(CAUGHT);
  expect(lines.map(({ views }) => views.length)).toEqual([2, 2, 1, 1, 1]);
});

test("the whole of a long sighting comes on request", async () => {
  const crew = scanned.sightings.find(({ label }) => label === "person");
  const box = boxSettings({ ...COUNTING, state: copyOfState(), sources: { folders: [haul] } });
  const service = await runService(box);
  await service.reaches({ sources: [{ state: "finished" }] });
  await service.ask({ command: "clip", event: crew.id });
  const whole = await eventually(() => {
    const event = eventsIn(box.state).find(({ id }) => id === crew.id);
    expect(event.excerpt).toBeUndefined();
    return event;
  });
  await expectSoundClip(whole);
});

test("a long sighting with no catch gets a few seconds, or with clips.wholeSightings all", async () => {
  const folder = tempFolder();
  await drawVideo(path.join(folder, nameAt(0)), { seconds: 70, visits: [[2, 68]] });
  const [excerpted] = (await scan(folder)).sightings;
  const [from, to] = secondsOf(excerpted.clip);
  expect([excerpted.excerpt, to - from]).toEqual([true, near(9, 1.2)]);
  const [whole] = (
    await scan(folder, { flags: ["--config", settingsFile({ clips: { wholeSightings: true } })] })
  ).sightings;
  expect(whole).toMatchObject({ id: excerpted.id, end: excerpted.end, score: excerpted.score });
  await expectSoundClip(whole);
});

test.runIf(FIELD_DATA)("the default model follows a fish aboard and back", async () => {
  const folder = tempFolder();
  await drawHaul(folder, { seconds: 14, hauled: [{ ...HAULED[1], second: 4, liesSeconds: 4 }] });
  const { ofKind } = await scan(folder, { flags: [...withLine(), "--model", "deck"] });
  expect(fatesOf(ofKind("catch"))).toEqual([[near(4, 0.5), "discarded"]]);
});
