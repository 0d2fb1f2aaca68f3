import { appendFileSync, cpSync, existsSync, readdirSync, readFileSync, renameSync } from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Database from "better-sqlite3";
import fc from "fast-check";
import { beforeAll, expect, test, vi } from "vitest";
import { ledgerFile } from "../../agent/ledger/ledger.ts";
import { deckwatch, deckwatchJson, start } from "../support/cli.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";
import { drawVideo, eventsIn, nameAt, near, scan, secondsOf, wrap } from "../support/footage.ts";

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

test("a long recording resumes at its checkpoint, and an object across that point is one event", async () => {
  const [folder, state] = [tempFolder(), tempFolder()];
  const encoding = ["-r", "0.5", "-c:v", "libx264", "-preset", "ultrafast", "-g", "2"];
  await drawVideo(path.join(folder, nameAt(0)), {
    seconds: 456,
    visits: [[220, 236]],
    standsStill: true,
    encoding,
    filters: "fps=0.5",
  });
  const settings = { sampling: { profile: "fast" } };
  const running = await scanUntil('*-skip_frame*" -ss "*', folder, state, settings);
  running.child.kill("SIGTERM");
  expect(await running.done).toMatchObject({ code: 1, stderr: expect.stringContaining("stopped") });

  const log = path.join(tempFolder(), "log");
  const ffmpeg = { path: wrap("ffmpeg", `echo "$*" >> ${log}`) };
  const after = await scan(folder, { state, flags: ["--config", settingsFile({ ...settings, ffmpeg })] });
  expect(readFileSync(log, "utf8").match(/-skip_frame.* -i /g)).toEqual([
    expect.stringContaining("-ss 228."),
  ]);
  expect(after.events.map(secondsOf)).toEqual([[near(220, 2), near(236, 2)]]);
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
