import { writeFile } from "node:fs/promises";
import path from "node:path";
import type { EventFile } from "../ledger/event-files.ts";
import type { SharedSpan } from "../ledger/findings.ts";
import { choosePieces, type Footage, upToKeyframe } from "../media/clip-plan.ts";
import { type Clip, Cutter } from "../media/cut.ts";
import { type Ffmpeg, unlessRefused } from "../media/ffmpeg.ts";
import type { Shot } from "../media/recipes.ts";
import type { ClipSettings } from "../media/settings.ts";
import { type Event, FILE_KINDS, type FileKind } from "../protocol/event.ts";
import { isoTime } from "../protocol/time.ts";
import { withRetries } from "./failures.ts";
import type { People } from "./people.ts";
import type { Sight } from "./sight.ts";

/** The fields of an event that describe its files. */
export type FileFields = Pick<Event, FileKind>;

export interface Made {
  kind: FileKind;
  file: string;
  /** Its description, but for size and hash. */
  facts: Record<string, unknown>;
}

/** What to cut for one event. */
export interface Order {
  camera: string;
  /** What the clip should show, padding included. */
  span: SharedSpan;
  sight: Sight | undefined;
  /** The others it borrows. */
  kinds: readonly FileKind[];
  look: Pick<Shot, "maxWidth" | "isThrifty">;
}

/** Makes an event's files in `folder`. With no footage, that is only its tracks and masks. */
export async function cutFiles(
  { ffmpeg, clips, people }: { ffmpeg: Ffmpeg; clips: ClipSettings; people?: People | undefined },
  { camera, span, sight, kinds, look }: Order,
  footage: readonly Footage[],
  folder: string,
  signal: AbortSignal,
): Promise<Made[]> {
  const made: Made[] = [];
  const best = sight?.best;
  // An outline can give a person away.
  const masks = best?.masks?.objects.some(({ label }) => people?.labels.includes(label))
    ? undefined
    : best?.masks;
  for (const [kind, content] of [
    ["tracks", sight?.tracks],
    ["masks", masks],
  ] as const) {
    if (!content || !kinds.includes(kind)) continue;
    const file = path.join(folder, `${kind}.json`);
    await writeFile(file, JSON.stringify(content));
    made.push({ kind, file, facts: {} });
  }
  const pieces = upToKeyframe(choosePieces(footage, span), span.earliestEndMs ?? Infinity);
  const [first] = pieces;
  if (!first) return made;

  const shows = best && pieces.find(({ startMs, endMs }) => startMs <= best.timeMs && best.timeMs < endMs);
  const [{ video, zeroMs }, stillMs, boxes] = shows
    ? [shows, best.timeMs, best.boxes]
    : [first, first.startMs, []];
  // Masks are exact to the pixel, so their still is not scaled.
  const shot = { video, offsetMs: stillMs - zeroMs, ...(masks ? { maxWidth: masks.width } : look) };

  const cutter = new Cutter(ffmpeg, folder, signal);
  // What to blur in the still is found in the clip, which then has to come first.
  const both = people ? undefined : await withRetries(() => cutter.clipWithStill(pieces, shot));
  const clip = both?.clip ?? (await withRetries(() => cutter.clip(pieces)));
  if (kinds.includes("clip")) made.push(madeVideo("clip", clip));
  const isPreviewed = !!clips.previews && kinds.includes("preview");

  const cover =
    people &&
    (await withRetries(() => people.coverFor(clip, { camera, stillMs, isWhole: isPreviewed }, signal)));
  const blurred = cover && true;
  if (isPreviewed)
    made.push(madeVideo("preview", await withRetries(() => cutter.preview(clip, cover)), blurred));

  // A frame that will not decode is no reason to lose the clip.
  const still =
    both?.still ??
    (await unlessRefused(withRetries(() => cutter.still(shot, cover?.(stillMs - clip.startMs)))));
  if (!still) return made;
  const { file, ...size } = still;
  return [...made, { kind: "still", file, facts: { ...size, blurred, time: isoTime(stillMs), boxes } }];
}

function madeVideo(kind: FileKind, { file, startMs, endMs, width, height }: Clip, blurred?: boolean): Made {
  return { kind, file, facts: { start: isoTime(startMs), end: isoTime(endMs), width, height, blurred } };
}

export function describeFiles(made: readonly Made[], files: readonly EventFile[]): FileFields {
  const fields = FILE_KINDS.map((kind) => {
    const file = files.find((one) => one.kind === kind);
    const facts = made.find((one) => one.kind === kind)?.facts;
    return [kind, file ? { ...facts, bytes: file.bytes, sha256: file.sha256 } : null];
  });
  return Object.fromEntries(fields);
}
