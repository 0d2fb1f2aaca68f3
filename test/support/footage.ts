import { execFile, execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { expect } from "vitest";
import { describeRecording } from "../../agent/cli/listing/recordings.ts";
import { listEvents } from "../../agent/ledger/events/events.ts";
import { Ledger } from "../../agent/ledger/ledger.ts";
import { allRecordings } from "../../agent/ledger/recordings/recordings.ts";
import { findProgram } from "../../agent/platform/children.ts";
import type { ListedEvent } from "../../agent/protocol/event.ts";
import { deckwatch } from "./cli.ts";
import { put, tempFolder } from "./folders.ts";

export { drawVideo } from "../../scripts/src/drawn-video.ts";

export const EPOCH = 1_743_000_000;

/** video-importer's name for a file that starts so many seconds into the trip. */
export function nameAt(seconds: number, camera = "DECK", extension = "mp4") {
  return `${camera}-test-${EPOCH + seconds}.${extension}`;
}

/** An event's or a clip's start and end, in seconds into the trip. */
export function secondsOf({ start, end }: { start: string; end: string }) {
  return [start, end].map((time) => (Date.parse(time) - EPOCH * 1000) / 1000);
}

export function near(seconds: number, within = 1) {
  return expect.toSatisfy(
    (value: number) => Math.abs(value - seconds) <= within,
    `within ${within} of ${seconds}`,
  );
}

/** What makes the tests' video and plays their clips. It may differ from the product's, which need not encode H.265. */
export const TESTS_FFMPEG = process.env.DECKWATCH_TESTS_FFMPEG || "ffmpeg";

export function ffmpeg(...args: string[]) {
  return promisify(execFile)(TESTS_FFMPEG, ["-nostdin", "-v", "error", "-y", ...args], {
    encoding: "buffer",
    maxBuffer: 1 << 28,
  });
}

let fpsModeOption: string | undefined;

/** Output options that keep the frames' own times, as the version behind `ffmpeg()` spells them. */
export function fpsMode(mode: "vfr" | "passthrough") {
  fpsModeOption ??= execFileSync(TESTS_FFMPEG, ["-hide_banner", "-h", "long"]).includes("-fps_mode")
    ? "-fps_mode"
    : "-vsync";
  return [fpsModeOption, mode];
}

/** Writes an MP4 track's display matrix, for which each version of ffmpeg has another option. */
export function flagQuarterTurn(file: string) {
  const bytes = readFileSync(file);
  const matrix = bytes.lastIndexOf("tkhd") + 44;
  for (const [index, value] of [0, 1, 0, -1, 0].entries())
    bytes.writeInt32BE(value << 16, matrix + index * 4);
  writeFileSync(file, bytes);
}

export function readFrom<T>(state: string, list: (ledger: Ledger) => Iterable<T>) {
  const ledger = Ledger.openForReading(state);
  try {
    return [...list(ledger)];
  } finally {
    ledger.close();
  }
}

export function eventsIn(state: string, filter = {}) {
  return readFrom(state, (ledger) => listEvents(ledger, filter));
}

/** Scans with the real command, and gives what it left in the state folder. */
export async function scan(folder: string, { state = tempFolder(), flags = [] as string[] } = {}) {
  const run = await deckwatch("scan", folder, "--state", state, ...flags);
  const recordings = readFrom(state, allRecordings).map(describeRecording);
  const events = eventsIn(state);
  const ofKind = (wanted: string) => events.filter(({ kind }) => kind === wanted);
  const recording = (name: string) => recordings.find((one: { path: string }) => one.path.endsWith(name));
  return { ...run, state, recordings, recording, events, sightings: ofKind("sighting"), ofKind };
}

/** The clip has its stated hash, covers the event, and plays without an error from a first frame at 0 to its end. */
export async function expectSoundClip(event: ListedEvent | undefined) {
  const clip = event?.clip;
  if (!event || !clip?.path) throw new Error(`no clip: ${JSON.stringify(event)}`);
  expect(createHash("sha256").update(readFileSync(clip.path)).digest("hex")).toBe(clip.sha256);
  expect([clip.start <= event.start, clip.end >= event.end]).toEqual([true, true]);

  const decode = [
    "-vf",
    "scale=16:16",
    ...fpsMode("passthrough"),
    "-enc_time_base",
    "1:1000",
    "-f",
    "framecrc",
    "-",
  ];
  const { stdout, stderr } = await ffmpeg("-copyts", "-i", clip.path, ...decode);
  expect(stderr.toString()).toBe("");
  const timesMs = [...stdout.toString().matchAll(/^0, *-?\d+, *(-?\d+),/gm)].map((match) => Number(match[1]));
  expect(timesMs[0]).toEqual(near(0, 2));
  expect(timesMs.at(-1)).toEqual(near(Date.parse(clip.end) - Date.parse(clip.start), 520));
}

/** Every file below a folder, with its content's hash and its modification time. */
export function fingerprintOf(folder: string) {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .sort()
    .map((name) => ({ name, file: path.join(folder, name) }))
    .filter(({ file }) => statSync(file).isFile())
    .map(({ name, file }) => [
      name,
      statSync(file).mtimeMs,
      createHash("sha256").update(readFileSync(file)).digest("hex"),
    ]);
}

/** A program that runs some shell lines and then the real one. */
export function wrap(program: "ffmpeg" | "ffprobe", lines: string) {
  const file = put(tempFolder(), program, `#!/bin/sh\n${lines}\nexec ${findProgram(program)} "$@"\n`);
  chmodSync(file, 0o755);
  return file;
}
