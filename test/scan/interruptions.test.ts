import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  utimesSync,
} from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Database from "better-sqlite3";
import fc from "fast-check";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { ledgerFile } from "../../agent/ledger/ledger.ts";
import { deckwatch, deckwatchJson, start } from "../support/cli.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import { drawVideo, EPOCH, eventsIn, nameAt, near, scan, secondsOf, wrap } from "../support/footage.ts";

const PATIENTLY = { timeout: 120_000 };
const trip = tempFolder();
let undisturbed: Awaited<ReturnType<typeof scan>>;
let undisturbedMs: number;

beforeAll(async () => {
  await drawVideo(path.join(trip, nameAt(0)), {
    seconds: 16,
    visits: [
      [1, 4],
      [13, 19],
    ],
  });
  await drawVideo(path.join(trip, nameAt(16)), {
    seconds: 16,
    visits: [
      [-3, 3],
      [10, 13],
    ],
  });
  const began = performance.now();
  undisturbed = await scan(trip);
  undisturbedMs = performance.now() - began;
});

/** Events as text, less the state folder's name. */
const contentOf = (state: string) => JSON.stringify(eventsIn(state)).replaceAll(state, "");
const filesIn = (state: string) => readdirSync(path.join(state, "spool"), { recursive: true }).sort();
const withFfmpeg = (lines: string, more = {}, others = {}) => [
  "--config",
  settingsFile({ ...others, ffmpeg: { path: wrap("ffmpeg", lines), ...more } }),
];

/** Starts a scan whose ffmpeg hangs once its arguments match `pattern`, and waits for that. */
async function scanUntil(pattern: string, folder: string, state: string, settings = {}) {
  const pidFile = path.join(tempFolder(), "pid");
  const hang = `case "$*" in ${pattern}) echo $$ > ${pidFile}; exec sleep 600;; esac`;
  const config = settingsFile({ ...settings, ffmpeg: { path: wrap("ffmpeg", hang), stallSeconds: 600 } });
  const running = start(["scan", folder, "--state", state, "--config", config]);
  const pid = await vi.waitUntil(
    () => existsSync(pidFile) && Number(readFileSync(pidFile, "utf8")),
    PATIENTLY,
  );
  const isAlive = () => existsSync(`/proc/${pid}/cmdline`) && readFileSync(`/proc/${pid}/cmdline`).length > 0;
  return { ...running, isAlive };
}

test("killed at seeded random points, a scan ends with the same events, ids and files", async () => {
  const state = tempFolder();
  for (const percent of fc.sample(fc.noBias(fc.integer({ min: 15, max: 55 })), { seed: 7, numRuns: 6 })) {
    const { child, done } = start(["scan", trip, "--state", state]);
    await Promise.race([sleep((undisturbedMs * percent) / 100), done]);
    child.kill("SIGKILL");
    await done;
  }
  expect((await scan(trip, { state })).code).toBe(0);
  expect(undisturbed.events).toHaveLength(3);
  expect([contentOf(state), filesIn(state)]).toEqual([
    contentOf(undisturbed.state),
    filesIn(undisturbed.state),
  ]);
});

test("one writer holds the state, readers work beside it, and its children die with it", async () => {
  const state = tempFolder();
  const running = await scanUntil("*clip.mp4*", trip, state);
  const second = await deckwatch("scan", trip, "--state", state);
  expect([second.code, second.stderr]).toEqual([
    2,
    expect.stringContaining("in use by another deckwatch process"),
  ]);
  expect(await deckwatchJson("recordings", "--state", state)).toHaveLength(2);
  for (const command of ["events", "status"])
    expect((await deckwatch(command, "--state", state)).code).toBe(0);

  running.child.kill("SIGKILL");
  await expect.poll(running.isAlive, PATIENTLY).toBe(false);
  await scan(trip, { state });
  expect([contentOf(state), readdirSync(path.join(state, "scratch"))]).toEqual([
    contentOf(undisturbed.state),
    [],
  ]);
});

/** Scans a recording of 456 s, and stops at its checkpoint halfway. */
async function scanHalf(visit: [number, number]) {
  const [folder, state] = [tempFolder(), tempFolder()];
  const encoding = ["-r", "0.5", "-c:v", "libx264", "-preset", "ultrafast", "-g", "2"];
  await drawVideo(path.join(folder, nameAt(0)), {
    seconds: 456,
    visits: [visit],
    standsStill: true,
    encoding,
    filters: "fps=0.5",
  });
  const settings = { sampling: { profile: "fast" } };
  const running = await scanUntil('*-skip_frame*" -ss "*', folder, state, settings);
  running.child.kill("SIGTERM");
  expect(await running.done).toMatchObject({ code: 1, stderr: expect.stringContaining("stopped") });
  return { folder, state, settings };
}

test("a long recording resumes at its checkpoint, and an object across that point is one event", async () => {
  const { folder, state, settings } = await scanHalf([220, 236]);
  const log = path.join(tempFolder(), "log");
  const ffmpeg = { path: wrap("ffmpeg", `echo "$*" >> ${log}`) };
  const after = await scan(folder, { state, flags: ["--config", settingsFile({ ...settings, ffmpeg })] });
  expect(readFileSync(log, "utf8").match(/-skip_frame.* -i /g)).toEqual([
    expect.stringContaining("-ss 228."),
  ]);
  expect(after.events.map(secondsOf)).toEqual([[near(220, 2), near(236, 2)]]);
});

describe("a recording that disappears while it waits", () => {
  const LOST = expect.stringContaining("deleted or overwritten before it could be examined");

  /** Three files, listed but not examined. */
  async function listed(names = [0, 16, 32].map((seconds) => nameAt(seconds)), settings = {}) {
    const [folder, state] = [tempFolder(), tempFolder()];
    for (const [index, name] of names.entries()) {
      const file = put(folder, name, readFileSync(path.join(trip, nameAt(0))));
      appendFileSync(file, Buffer.from([0, 0, 0, 9, ...Buffer.from("free"), index]));
      utimesSync(file, EPOCH + 16 * (index + 1), EPOCH + 16 * (index + 1));
    }
    const running = await scanUntil("*-skip_frame*", folder, state, { ...settings, workers: 1 });
    running.child.kill("SIGKILL");
    await running.done;
    return { folder, state, middle: path.join(folder, names[1] as string) };
  }

  test("stays as unread, with that cause, and is examined if it comes back", async () => {
    const { folder, state, middle } = await listed();
    const away = path.join(tempFolder(), "away");
    renameSync(middle, away);
    const after = await scan(folder, { state });
    expect([after.code, after.stdout, after.stderr]).toEqual([
      1,
      expect.stringContaining("1 gone unexamined"),
      LOST,
    ]);
    expect(after.recording(nameAt(16))).toMatchObject({ status: "unreadable", gone: true, problem: LOST });
    expect(after.ofKind("gap").map((gap) => [gap.label, gap.note, ...secondsOf(gap)])).toEqual([
      ["unread", LOST, 16, 32],
    ]);
    const { notes } = JSON.parse((await deckwatch("verify", folder, "--state", state, "--json")).stdout);
    expect(notes).toMatchObject([{ kind: "unread", subject: nameAt(16) }]);

    renameSync(away, middle);
    const back = await scan(folder, { state });
    expect([back.code, back.ofKind("gap"), back.recordings.length]).toEqual([0, [], 3]);
    expect((await deckwatch("verify", folder, "--state", state)).code).toBe(0);
  });

  test("is not taken for the newer one that a ring writes under its name", async () => {
    const settings = { naming: { useFileTimes: true } };
    const { folder, state, middle } = await listed(["a.mp4", "b.mp4", "c.mp4"], settings);
    cpSync(path.join(trip, nameAt(16)), middle);
    utimesSync(middle, EPOCH + 64, EPOCH + 64);
    const { recordings } = await scan(folder, { state, flags: ["--config", settingsFile(settings)] });
    expect(recordings.map(({ status }) => status)).toEqual([
      "examined",
      "unreadable",
      "examined",
      "examined",
    ]);
  });

  test.each([
    ["moved", ""],
    ["finished under another name", "\0\0\0\x08free"],
  ])("is no loss if it was only %s", async (_how, more) => {
    const { folder, state, middle } = await listed();
    const moved = path.join(folder, "done", nameAt(16));
    mkdirSync(path.dirname(moved));
    renameSync(middle, moved);
    if (more) appendFileSync(moved, more);
    const { code, stderr, recordings } = await scan(folder, { state });
    expect([code, stderr]).toEqual([0, expect.not.stringContaining("overwritten")]);
    expect(recordings.map(({ status }) => status)).toEqual(Array(3).fill("examined"));
  });

  test("keeps what was found before its checkpoint, and the rest is a gap", async () => {
    const { folder, state } = await scanHalf([100, 116]);
    rmSync(path.join(folder, nameAt(0)));
    const { recordings, events } = await scan(folder, { state });
    expect(recordings).toMatchObject([{ status: "partial", examinedMs: 228_000, problem: LOST }]);
    expect(events.map((event) => [event.kind, ...secondsOf(event)])).toEqual([
      ["sighting", near(100, 2), near(116, 2)],
      ["gap", 228, 456],
    ]);
    expect((await deckwatch("verify", "--state", state)).code).toBe(0);
  });
});

test("an ffmpeg that is killed is run again", async () => {
  const once = path.join(tempFolder(), "once");
  const { state } = await scan(trip, { flags: withFfmpeg(`mkdir ${once} 2>/dev/null && kill -9 $$`) });
  expect([existsSync(once), contentOf(state)]).toEqual([true, contentOf(undisturbed.state)]);
});

test("an ffmpeg that hangs is given up after a few tries, and the next scan tries again", async () => {
  const flags = withFfmpeg("exec sleep 600", { stallSeconds: 1.5 });
  const hung = await scan(trip, { flags });
  expect([hung.code, hung.events.map(({ kind }) => kind)]).toEqual([1, ["gap"]]);
  expect(hung.recordings[0]).toMatchObject({
    status: "unreadable",
    problem: expect.stringContaining("no progress"),
  });

  const after = await scan(trip, { state: hung.state });
  expect([after.code, contentOf(after.state)]).toEqual([0, contentOf(undisturbed.state)]);
});

test("a file that ffprobe refused is tried again once ffprobe has changed, and not before", async () => {
  const calls = put(tempFolder(), "calls", "");
  const refusal = `case "$*" in *-version*) ;; *) echo >> ${calls}; echo "[error] No match for section" >&2; exit 1;; esac`;
  const flags = ["--config", settingsFile({ ffmpeg: { probePath: wrap("ffprobe", refusal) } })];
  const { state, recordings } = await scan(trip, { flags });
  expect(recordings.map(({ status }) => status)).toEqual(["unreadable", "unreadable"]);
  await scan(trip, { state, flags });
  expect(readFileSync(calls, "utf8")).toHaveLength(2);

  expect((await scan(trip, { state })).code).toBe(0);
  expect(contentOf(state)).toEqual(contentOf(undisturbed.state));
  expect((await deckwatch("verify", "--state", state)).code).toBe(0);
});

test("what an earlier release could not read is tried again", async () => {
  const fixed = path.join(tempFolder(), "fixed");
  const refusal = `[ -e ${fixed} ] || exit 1`;
  const flags = [
    "--config",
    settingsFile({
      ffmpeg: { probePath: wrap("ffprobe", `case "$*" in *-version*) ;; *) ${refusal};; esac`) },
    }),
  ];
  const { state } = await scan(trip, { flags });
  const ledger = new Database(ledgerFile(state));
  expect(
    ledger.prepare("UPDATE recordings SET failed_with = NULL WHERE status = 'unreadable'").run().changes,
  ).toBe(2);
  ledger.close();
  appendFileSync(fixed, "");
  expect((await scan(trip, { state, flags })).code).toBe(0);
});

test("a source pulled in mid-scan is blamed on no file, and work resumes when it returns elsewhere", async () => {
  const [here, away] = [path.join(tempFolder(), "drive"), path.join(tempFolder(), "drive")];
  cpSync(trip, here, { recursive: true });
  const pulled = await scan(here, {
    flags: withFfmpeg(`mv ${here} ${away} 2>/dev/null; exit 1`, {}, { workers: 1 }),
  });
  expect([pulled.code, pulled.stderr, pulled.events]).toEqual([
    1,
    expect.stringContaining("no longer attached"),
    [],
  ]);
  expect(pulled.recordings.map(({ status, problem }) => [status, problem])).toEqual(
    Array(2).fill(["pending", null]),
  );

  const back = await scan(away, { state: pulled.state });
  expect([back.code, contentOf(back.state)]).toEqual([0, contentOf(undisturbed.state)]);
  expect(back.recordings.map(({ status }) => status)).toEqual(["examined", "examined"]);
});

test("an MP4 without an index that still grows waits, and is not called broken", async () => {
  const folder = tempFolder();
  const file = put(folder, nameAt(0), readFileSync(path.join(trip, nameAt(0))).subarray(0, 100_000));
  const writer = setInterval(() => appendFileSync(file, "more"), 300);
  const growing = await scan(folder).finally(() => clearInterval(writer));
  expect([growing.code, growing.events]).toEqual([1, []]);
  expect(growing.recordings).toMatchObject([
    { status: "pending", problem: expect.stringContaining("still being written") },
  ]);

  cpSync(path.join(trip, nameAt(0)), `${file}.new`);
  renameSync(`${file}.new`, file);
  expect((await scan(folder, { state: growing.state })).recordings).toMatchObject([{ status: "examined" }]);
});
