import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { parse } from "csv-parse/sync";
import { exportEvents } from "../../adapters/exports/export.ts";
import type { FormatName } from "../../adapters/exports/formats.ts";
import type { ExportEvent, ExportInput } from "../../adapters/exports/job.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { eventSchema } from "../../agent/protocol/event.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import type { Box } from "../../agent/protocol/tracks.ts";
import { put, tempFolder } from "../support/folders.ts";

export const REJECTED = { state: "rejected", by: "reviewer", at: "2025-04-01T00:00:00.000Z" } as const;

/** So many seconds after 14:40 on the day of the trip. */
export function at(seconds: number) {
  return isoTime(Date.UTC(2025, 2, 26, 14, 40) + seconds * 1000);
}

export function fileOf(content: string | Buffer) {
  const sha256 = createHash("sha256").update(content).digest("hex");
  return { path: put(tempFolder(), "file", content), bytes: Buffer.byteLength(content), sha256 };
}

export function stillOf(boxes: Box[], seconds = 1) {
  return { ...fileOf(`the frame at ${seconds}`), width: 200, height: 100, time: at(seconds), boxes };
}

export function recording(name: string, offsetMs: number, endOffsetMs?: number, content = name) {
  return { path: name, sha256: fileOf(content).sha256, offsetMs, endOffsetMs };
}

export function sighting(id: string, fields: Partial<ExportEvent> = {}): ExportEvent {
  const event = eventSchema.parse({
    ...{ id, revision: 1, kind: "sighting", camera: "deck", label: "fish", score: 0.875, analysis: "a1" },
    ...{ start: at(0), end: at(4), position: { lat: -12.5, lon: -170.25 }, clip: null },
    recordings: [recording("deck/0001.mp4", 61_500, 65_500)],
  });
  return { ...event, still: stillOf([[0.1, 0.2, 0.5, 0.6]]), ...fields } as ExportEvent;
}

export function gap(id: string, fields: Partial<ExportEvent> = {}): ExportEvent {
  const nothing = { score: null, analysis: null, still: null, position: null, recordings: [] };
  return sighting(id, { kind: "gap", label: "gap", note: "no recording", ...nothing, ...fields });
}

export function inputOf(events: ExportInput["events"], more: Partial<ExportInput> = {}): ExportInput {
  const ffmpeg = () => new Ffmpeg(ffmpegSettings.parse({}));
  return { events, ffmpeg, signal: new AbortController().signal, ...more };
}

export function filesIn(folder: string) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => path.relative(folder, path.join(entry.parentPath, entry.name)))
    .sort();
}

/** Exports into a folder of its own, and gives ways to read the result. */
export async function exported(
  format: FormatName,
  events: ExportEvent[],
  { name = "out", kind = undefined as string | undefined } = {},
) {
  const out = path.join(tempFolder(), name);
  const report = await exportEvents(format, out, inputOf(events, { kind }));
  const text = (file = "") => readFileSync(path.join(out, file), "utf8");
  return {
    out,
    report,
    text,
    json: (file = "") => JSON.parse(text(file)),
    csv: (file = "") => parse<Record<string, string>>(text(file), { columns: true }),
    files: (pattern = /./) => filesIn(out).filter((file) => pattern.test(file)),
  };
}
