import { writeFile } from "node:fs/promises";
import path from "node:path";
import { eventsTouching, type StoredEvent } from "../../ledger/events/events.ts";
import { type EventFile, filesOfEvent, pathOfFile } from "../../ledger/events/files.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { recordingsWithHash } from "../../ledger/recordings/recordings.ts";
import { type Clip, Cutter, choosePieces, upToKeyframe } from "../../media/clips/cutter.ts";
import type { Footage } from "../../media/clips/encode.ts";
import { type Ffmpeg, MediaError } from "../../media/ffmpeg.ts";
import { probeVideo } from "../../media/probe/probe.ts";
import type { ClipSettings } from "../../media/settings.ts";
import { causeOf } from "../../platform/errors.ts";
import { FILE_KINDS, type FileKind } from "../../protocol/event.ts";
import { isoTime, type Span, subtract, totalLength } from "../../protocol/time.ts";
import { isInPlace, type Recording } from "../../sources/recording.ts";
import { pathText } from "../../sources/source.ts";
import { isReadFailure, withRetries } from "../errors.ts";
import type { Videos } from "../recordings/videos.ts";
import type { CutOrder, FileFields, Need } from "./plan.ts";
import type { People } from "./privacy.ts";
import type { Spool } from "./spool.ts";

export interface CutParts {
  ledger: Ledger;
  ffmpeg: Ffmpeg;
  videos: Videos;
  spool: Spool;
  clips: ClipSettings;
  /** Set where privacy is on. */
  people?: People | undefined;
}

export interface SourceStates {
  /** Whether a source is attached or likely to return soon, so that its recordings are worth waiting for. */
  isExpected(sourceId: number): boolean;
  /** False for a source that could hang whoever reads it. */
  isSafeToRead(sourceId: number): boolean;
}

/** Without `files` and `fields`, the event keeps the files that it has. */
export interface Cut {
  files?: EventFile[];
  fields?: FileFields;
  problem?: string;
}

interface Request extends CutOrder {
  needs: readonly Need[];
}

interface Made {
  kind: FileKind;
  file: string;
  /** The file's fields in the event, except for its size and hash. */
  facts: Record<string, unknown>;
}

/** The files that were made, and why any other was not. */
interface Outcome {
  made: Made[];
  problems: string[];
}

/**
 * Cuts an event's files into the spool from whatever footage can be read. Undefined if the cut should wait
 * for a source to return.
 */
export async function cutEvent(
  parts: CutParts,
  event: StoredEvent,
  request: Request,
  options: SourceStates & { signal: AbortSignal },
): Promise<Cut | undefined> {
  const { ledger, spool } = parts;
  const copies = await Promise.all(
    request.needs.map(({ recording }) => reachableCopy(ledger, recording, options.isSafeToRead)),
  );
  const away = request.needs.filter((_, index) => !copies[index]);
  if (away.some(({ recording }) => !recording.gone && options.isExpected(recording.sourceId)))
    return undefined;

  const owned = filesOfEvent(ledger, event.id);
  return spool.withScratch(async (folder) => {
    const { made, problem } = await makeFiles(parts, request, copies, folder, options.signal);
    // A drive pulled in mid-cut leaves a clip that is short, or an error that is no fault of the file's.
    for (const copy of copies) if (copy && !(await isInPlace(copy))) return undefined;
    const isWorse = (kind: FileKind): boolean =>
      request.kinds.includes(kind) && !!event.message?.[kind] && !made.some((file) => file.kind === kind);
    if (problem && (isWorse("clip") || isWorse("still"))) return { problem };
    const files = await spool.admit({ id: event.id, startMs: event.finding.startMs }, made, owned);
    return { files, fields: describeFiles(made, files), problem };
  });
}

async function makeFiles(
  parts: CutParts,
  request: Request,
  copies: readonly (Recording | undefined)[],
  folder: string,
  signal: AbortSignal,
): Promise<{ made: Made[]; problem?: string }> {
  const { camera, span, needs } = request;
  try {
    const footage: Footage[] = [];
    for (const [index, { recording, spans }] of needs.entries()) {
      const copy = copies[index];
      const video = copy && (await withRetries(() => parts.videos.open(copy, signal)));
      if (video)
        footage.push(...spans.map((part) => ({ ...part, video, zeroMs: recording.placement.startMs })));
    }
    if (copies.includes(undefined)) footage.push(...(await spooledFootage(parts, camera, span, signal)));
    const lacking = needs.find(
      ({ spans }) => totalLength(spans.flatMap((part) => subtract(part, footage))) > 0,
    );
    const { made, problems } = await cutFiles(parts, request, footage, folder, signal);
    if (lacking)
      problems.unshift(`the clip lacks ${pathText(lacking.recording.path)}, which is not attached`);
    return { made, problem: problems.join("; ") || undefined };
  } catch (error) {
    if (!isReadFailure(error)) throw error;
    const { made } = await cutFiles(parts, request, [], folder, signal);
    return { made, problem: `no clip could be cut: ${causeOf(error)}` };
  }
}

/**
 * Makes an event's files in `folder`. With no footage, that is only its tracks and masks. Throws if the clip
 * cannot be cut. A failed still or preview is only a problem, so that the other files are kept.
 */
async function cutFiles(
  { ffmpeg, clips, people }: { ffmpeg: Ffmpeg; clips: ClipSettings; people?: People | undefined },
  { camera, span, detected, kinds, stillOptions }: CutOrder,
  footage: readonly Footage[],
  folder: string,
  signal: AbortSignal,
): Promise<Outcome> {
  const made: Made[] = [];
  const problems: string[] = [];
  const best = detected?.best;
  // With privacy on, masks that include a person are left out, since a silhouette can identify someone.
  const masks = best?.masks?.objects.some(({ label }) => people?.labels.includes(label))
    ? undefined
    : best?.masks;
  for (const [kind, content] of [
    ["tracks", detected?.tracks],
    ["masks", masks],
  ] as const) {
    if (!content || !kinds.includes(kind)) continue;
    const file = path.join(folder, `${kind}.json`);
    await writeFile(file, JSON.stringify(content));
    made.push({ kind, file, facts: {} });
  }
  const pieces = upToKeyframe(choosePieces(footage, span), span.earliestEndMs ?? Infinity);
  const [first] = pieces;
  if (!first)
    return { made, problems: footage.length > 0 ? ["no clip could be cut: no frame falls in it"] : [] };

  const shows = best && pieces.find(({ startMs, endMs }) => startMs <= best.timeMs && best.timeMs < endMs);
  const [{ video, zeroMs }, stillMs, boxes] = shows
    ? [shows, best.timeMs, best.boxes]
    : [first, first.startMs, []];
  // Masks are exact to the pixel, so their still is not scaled.
  const shot = { video, offsetMs: stillMs - zeroMs, ...(masks ? { maxWidth: masks.width } : stillOptions) };

  const cutter = new Cutter(ffmpeg, folder, signal);
  // With privacy on, the clip is cut first, since the people to blur in the still are detected in the clip.
  const both = people ? undefined : await withRetries(() => cutter.clipWithStill(pieces, shot));
  const clip = both?.clip ?? (await withRetries(() => cutter.clip(pieces)));
  if (kinds.includes("clip")) made.push(madeVideo("clip", clip));
  const isPreviewed = !!clips.previews && kinds.includes("preview");

  const attempt = <T>(failure: string, work: () => Promise<T>): Promise<T | undefined> =>
    withRetries(work).catch((error: unknown) => {
      if (!(error instanceof MediaError)) throw error;
      problems.push(`${failure}: ${causeOf(error)}`);
      return undefined;
    });

  const cover =
    people &&
    (await attempt("no picture could be blurred", () =>
      people.coverFor(clip, { camera, stillMs, isWhole: isPreviewed }, signal),
    ));
  if (people && !cover) return { made, problems };
  const blurred = cover && true;
  const preview =
    isPreviewed && (await attempt("no preview could be made", () => cutter.preview(clip, cover)));
  if (preview) made.push(madeVideo("preview", preview, blurred));

  const still =
    both?.still ??
    (await attempt("no still could be made", () => cutter.still(shot, cover?.(stillMs - clip.startMs))));
  if (still) {
    const { file, ...size } = still;
    made.push({ kind: "still", file, facts: { ...size, blurred, time: isoTime(stillMs), boxes } });
  }
  return { made, problems };
}

function madeVideo(kind: FileKind, { file, startMs, endMs, width, height }: Clip, blurred?: boolean): Made {
  return { kind, file, facts: { start: isoTime(startMs), end: isoTime(endMs), width, height, blurred } };
}

function describeFiles(made: readonly Made[], files: readonly EventFile[]): FileFields {
  const fields = FILE_KINDS.map((kind) => {
    const file = files.find((one) => one.kind === kind);
    const facts = made.find((one) => one.kind === kind)?.facts;
    return [kind, file ? { ...facts, bytes: file.bytes, sha256: file.sha256 } : null];
  });
  return Object.fromEntries(fields);
}

/** A recording's own file, or any copy of it, that can be read now. */
export async function reachableCopy(
  ledger: Ledger,
  recording: Recording,
  isSafeToRead: (sourceId: number) => boolean,
): Promise<Recording | undefined> {
  for (const copy of recordingsWithHash(ledger, recording.sha256 ?? "")) {
    if (isSafeToRead(copy.sourceId) && (await isInPlace(copy)))
      return { ...copy, channel: recording.channel };
  }
  return undefined;
}

/** Clips already in the spool. They stand in for a removed drive, when a late file lengthens an event. */
async function spooledFootage(
  { ledger, ffmpeg }: { ledger: Ledger; ffmpeg: Ffmpeg },
  camera: string,
  span: Span,
  signal: AbortSignal,
): Promise<Footage[]> {
  const footage: Footage[] = [];
  for (const { message } of eventsTouching(ledger, camera, span)) {
    const file = message && pathOfFile(ledger, message, "clip");
    if (!file || !message.clip || footage.some(({ video }) => video.file === file)) continue;
    const [startMs, endMs] = [Date.parse(message.clip.start), Date.parse(message.clip.end)];
    try {
      footage.push({ startMs, endMs, zeroMs: startMs, video: await probeVideo(ffmpeg, file, signal) });
    } catch (error) {
      if (!isReadFailure(error)) throw error;
    }
  }
  return footage;
}
