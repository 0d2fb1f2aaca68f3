import { writeFile } from "node:fs/promises";
import path from "node:path";
import type { EventFile } from "../ledger/event-files.ts";
import { choosePieces, type Footage } from "../media/clip-plan.ts";
import { type Clip, Cutter } from "../media/cut.ts";
import type { Ffmpeg } from "../media/ffmpeg.ts";
import type { ClipSettings } from "../media/settings.ts";
import { type Event, FILE_KINDS, type FileKind } from "../protocol/event.ts";
import { isoTime, type Span } from "../protocol/time.ts";
import type { Evidence } from "./evidence.ts";
import { withRetries } from "./failures.ts";

/** The fields of an event that describe its files. */
export type FileFields = Pick<Event, FileKind>;

export interface Made {
  kind: FileKind;
  file: string;
  /** Its description, but for size and hash. */
  facts: Record<string, unknown>;
}

export interface Order {
  /** What the clip should show, padding included. */
  span: Span;
  footage: readonly Footage[];
  evidence: Evidence | undefined;
}

/** Makes an event's files in `folder`. With no footage, that is only its tracks and masks. */
export async function cutFiles(
  { ffmpeg, clips }: { ffmpeg: Ffmpeg; clips: ClipSettings },
  { span, footage, evidence }: Order,
  folder: string,
  signal: AbortSignal,
): Promise<Made[]> {
  const made: Made[] = [];
  const best = evidence?.best;
  for (const [kind, content] of [
    ["tracks", evidence?.tracks],
    ["masks", best?.masks],
  ] as const) {
    if (!content) continue;
    const file = path.join(folder, `${kind}.json`);
    await writeFile(file, JSON.stringify(content));
    made.push({ kind, file, facts: {} });
  }
  const pieces = choosePieces(footage, span);
  const [first] = pieces;
  if (!first) return made;

  const cutter = new Cutter(ffmpeg, folder, signal);
  const clip = await withRetries(() => cutter.clip(pieces));
  made.push(madeVideo("clip", clip));
  if (clips.previews) made.push(madeVideo("preview", await withRetries(() => cutter.preview(clip))));

  const shows = best && pieces.find(({ startMs, endMs }) => startMs <= best.timeMs && best.timeMs < endMs);
  const [{ video, zeroMs }, timeMs, boxes] = shows
    ? [shows, best.timeMs, best.boxes]
    : [first, first.startMs, []];
  // Masks are exact to the pixel, so their still is not scaled.
  const { file, ...size } = await withRetries(() =>
    cutter.still(video, timeMs - zeroMs, best?.masks?.width ?? clips.stillWidth),
  );
  return [...made, { kind: "still", file, facts: { ...size, time: isoTime(timeMs), boxes } }];
}

function madeVideo(kind: FileKind, { file, startMs, endMs, width, height }: Clip): Made {
  return { kind, file, facts: { start: isoTime(startMs), end: isoTime(endMs), width, height } };
}

export function describeFiles(made: readonly Made[], files: readonly EventFile[]): FileFields {
  const fields = FILE_KINDS.map((kind) => {
    const file = files.find((one) => one.kind === kind);
    const facts = made.find((one) => one.kind === kind)?.facts;
    return [kind, file ? { ...facts, bytes: file.bytes, sha256: file.sha256 } : null];
  });
  return Object.fromEntries(fields);
}
