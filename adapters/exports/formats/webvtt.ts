import path from "node:path";
import { Duration } from "luxon";
import type { ExportEvent, Format } from "../job.ts";
import { append, write } from "../writing.ts";

type RecordingPart = ExportEvent["recordings"][number];

/** A crossing is an instant, and has to stay on screen long enough to be read. */
const SHORTEST_CUE_MS = 1000;

export const webvtt: Format = {
  summary: "a subtitle file for each recording, for any video player",
  writes: "folder",
  async write(job) {
    const files = new Map<string, string>();
    const taken = new Set<string>();
    const events = job.select({
      leaveOut: ({ recordings }) => (recordings.length === 0 ? "in no recording, such as gaps" : undefined),
      load: (event) => event,
    });
    for await (const event of events) {
      for (const recording of event.recordings) {
        const key = `${event.vessel}/${recording.sha256}`;
        const file = files.get(key) ?? path.join(job.out, freeName(event, recording, taken));
        if (!files.has(key)) await write(file, "WEBVTT\n");
        files.set(key, file);
        await append(file, cueOf(event, recording));
      }
    }
  },
};

/** The recording's own path, so that a player finds the subtitles. Two drives can hold the same path. */
function freeName(
  { vessel = "" }: ExportEvent,
  { path: recorded, sha256 }: RecordingPart,
  taken: Set<string>,
): string {
  const stem = path.join(
    vessel,
    ...recorded
      .replace(/\.[^./]*$/, "")
      .split("/")
      .map(safePart),
  );
  const name = taken.has(stem.toLowerCase()) ? `${stem}.${sha256.slice(0, 12)}` : stem;
  taken.add(name.toLowerCase());
  return `${name}.vtt`;
}

/** Never `..`, nothing that a Windows disk refuses, and short enough to take an extension. */
function safePart(part: string): string {
  const safe = part.replace(/[\p{Cc}<>:"\\|?*]/gu, "_").replace(/^\.*$/, "_");
  return Buffer.from(safe).toString("utf8", 0, 230);
}

function cueOf(event: ExportEvent, { offsetMs, endOffsetMs }: RecordingPart): string {
  const { id, kind, label, species, direction, fate, score, start, end } = event;
  const endMs = Math.max(
    offsetMs + SHORTEST_CUE_MS,
    endOffsetMs ?? offsetMs + Date.parse(end) - Date.parse(start),
  );
  const words = [
    kind === "sighting" ? "" : `${kind}:`,
    label,
    species && `(${species.label})`,
    kind === "catch" ? fate : direction,
    score?.toFixed(2),
  ];
  return `\n${id}\n${clock(offsetMs)} --> ${clock(endMs)}\n${cueText(words.filter(Boolean).join(" "))}\n`;
}

function clock(offsetMs: number): string {
  return Duration.fromMillis(offsetMs, { locale: "en" }).toFormat("hh:mm:ss.SSS");
}

function cueText(text: string): string {
  return text
    .replace(/\p{Cc}+/gu, " ")
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;");
}
