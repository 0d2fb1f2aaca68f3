import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { UsageError } from "../../../agent/platform/errors.ts";
import { clipTo, type Span } from "../../../agent/protocol/time.ts";
import { inLanes, run } from "./measure.ts";

export interface Trip {
  folder: string;
  files: { file: string; startMs: number }[];
  durationMs: number;
  visits: Span[];
}

/** Trips and tools are kept between runs, as they take longer to make than to measure. */
export const CACHE = path.join(os.tmpdir(), "deckwatch-bench");
const EPOCH = 1_743_000_000;

async function cached(
  name: string,
  minutes: number,
  make: (folder: string) => Promise<unknown>,
): Promise<Trip> {
  const folder = path.join(CACHE, name);
  if (!existsSync(folder)) {
    console.error(`Making the trip ${name}`);
    await rm(`${folder}.partial`, { recursive: true, force: true });
    await mkdir(`${folder}.partial`, { recursive: true });
    await make(`${folder}.partial`);
    await rename(`${folder}.partial`, folder);
  }
  const names = (await readdir(folder)).filter((file) => file !== "truth.json").sort();
  const truth: { start: string; end: string }[] = JSON.parse(
    await readFile(path.join(folder, "truth.json"), "utf8"),
  );
  const whole = { startMs: EPOCH * 1000, endMs: EPOCH * 1000 + Math.round(minutes * 60_000) };
  return {
    folder,
    files: names.map((file) => ({
      file: path.join(folder, file),
      startMs: Number(/(\d+)\.\w+$/.exec(file)?.[1]) * 1000,
    })),
    durationMs: whole.endMs - whole.startMs,
    visits: clipTo(
      truth.map(({ start, end }) => ({ startMs: Date.parse(start), endMs: Date.parse(end) })),
      whole,
    ),
  };
}

export function fieldData(): string {
  const data = process.env.DECKWATCH_FIELD_DATA;
  if (!data)
    throw new UsageError("Set DECKWATCH_FIELD_DATA to the folder of real footage; see docs/development.md.");
  return data;
}

/** A 720p H.264 trip of real footage with known visits, in five-minute files. */
export function madeTrip(minutes: number, { sea = false } = {}): Promise<Trip> {
  const data = fieldData();
  const flags = ["--minutes", String(minutes), "--epoch", String(EPOCH), ...(sea ? ["--sea"] : [])];
  return cached(`${sea ? "sea" : "still"}-${minutes}`, minutes, (folder) =>
    run(path.join(data, "../tools/make-trip"), folder, ...flags),
  );
}

/** The start of a trip as two files of `fileSeconds` each, written with these ffmpeg options. */
export function excerpt(trip: Trip, name: string, fileSeconds: number, options: string): Promise<Trip> {
  return cached(name, fileSeconds / 30, async (folder) => {
    const list = path.join(CACHE, "list");
    await writeFile(list, trip.files.map(({ file }) => `file '${file}'\n`).join(""));
    await inLanes([0, fileSeconds], 2, (offset) => {
      const output = path.join(
        folder,
        `DECK-trip-${EPOCH + offset}.${name.includes("mjpeg") ? "avi" : "mp4"}`,
      );
      const input = [
        "-f",
        "concat",
        "-safe",
        "0",
        "-i",
        list,
        "-ss",
        String(offset),
        "-t",
        String(fileSeconds),
      ];
      return run("ffmpeg", "-nostdin", "-v", "error", ...input, ...options.split(" "), output);
    });
    await writeFile(path.join(folder, "truth.json"), await readFile(path.join(trip.folder, "truth.json")));
  });
}
