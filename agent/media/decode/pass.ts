// Runs one ffmpeg process that decodes chosen frames, and matches its pictures to the timestamps in its log.

import { type Ffmpeg, GIVEN_FILE, MediaError, type Run } from "../ffmpeg.ts";
import type { Frame, Size } from "../frame.ts";
import { entryAt, indexAt, type Video } from "../probe/timeline.ts";
import type { Pass } from "./decoding-plan.ts";
import { hopThrough, openAt, patienceMsFor, stampFilters, stampsAround, trimFilter } from "./seeking.ts";

/** Log lines from two of ffmpeg's threads can run together, so these are matched anywhere in a line. */
const FRAME_NEWS = /(corrupt decoded frame)|(decoder -> )|\bn: *\d+ pts: *(\S+).*? iskey:(\d)/g;

export interface DecodedFrame extends Frame {
  /** The frame's index in the video's `frameOffsetsMs`. */
  number: number;
  /** The decoder reported that it had to conceal errors in the picture. */
  isDamaged: boolean;
}

interface PassOrder {
  video: Video;
  pass: Pass;
  size: Size;
  decoderOptions: readonly string[];
}

/**
 * Runs one pass. A frame that cannot be decoded is left out. Each frame's buffer is reused once the next is
 * asked for.
 */
export async function* runPass(
  ffmpeg: Ffmpeg,
  order: PassOrder,
  signal: AbortSignal,
): AsyncGenerator<DecodedFrame> {
  const { video, pass, size } = order;
  // Raw video has no timestamps, so each frame's comes from the log, which may lag behind the pictures.
  const stamps: Pick<DecodedFrame, "number" | "isDamaged">[] = [];
  const pictures: Buffer[] = [];
  const spare: Buffer[] = [];
  const blank = (): Buffer => spare.pop() ?? Buffer.allocUnsafe(size.width * size.height * 3);
  const onLog = frameLogReader(video, (stamp, isDamaged) => {
    const number = pass.frames[
      indexAt(pass.frames, stamp, (frame) => stampsAround(video, frame)[0])
    ] as number;
    const [start, end] = stampsAround(video, number);
    if (start <= stamp && stamp < end) stamps.push({ number, isDamaged });
  });
  function* paired(): Generator<DecodedFrame> {
    while (pictures.length > 0 && stamps.length > 0) {
      const rgb = pictures.shift() as Buffer;
      yield { ...size, ...(stamps.shift() as (typeof stamps)[number]), rgb };
      spare.push(rgb);
    }
  }

  const { args, input } = commandFor(order);
  const patienceMs = patienceMsFor(video, pass.frames.at(-1) as number);
  const output = ffmpeg.stream({
    program: "ffmpeg",
    args,
    input,
    file: video.file,
    signal,
    onLog,
    patienceMs,
  });
  try {
    for await (const picture of inPieces(output, blank)) {
      pictures.push(picture);
      yield* paired();
    }
  } catch (error) {
    // Damage shows as frames that never came.
    if (!(error instanceof MediaError)) throw error;
  }
  yield* paired();
}

/**
 * Reads ffmpeg's log of every frame that it decodes. Damage lasts until the next undamaged keyframe or
 * refresh. From ffmpeg 7 the decoder runs ahead of the filters, and its warning names no frame. So the
 * warning is assigned to the frame that the decoder reports next, and frames reach showinfo in that order.
 */
function frameLogReader(
  video: Video,
  onFrame: (stamp: number, isDamaged: boolean) => void,
): (line: string) => void {
  const areCorrupt: boolean[] = [];
  let isWarned = false;
  let damagedAt: number | undefined;
  const offsetOf = (stamp: number): number =>
    video.isSeekable ? stamp / 1000 : (video.frameOffsetsMs[Math.round(stamp / 1000)] ?? video.durationMs);
  const isRefreshed = (since: number, stamp: number): boolean =>
    video.isGradual && entryAt(video, offsetOf(stamp)).offsetMs > offsetOf(since);
  const takeWarning = (): boolean => {
    const was = isWarned;
    isWarned = false;
    return was;
  };
  return (line) => {
    for (const [, warning, decoded, stamp, isKey] of line.matchAll(FRAME_NEWS)) {
      if (warning) isWarned = true;
      else if (decoded) areCorrupt.push(takeWarning());
      else {
        if (areCorrupt.shift() ?? takeWarning()) damagedAt = Number(stamp);
        else if (damagedAt !== undefined && (isKey === "1" || isRefreshed(damagedAt, Number(stamp))))
          damagedAt = undefined;
        onFrame(Number(stamp), damagedAt !== undefined);
      }
    }
  };
}

function commandFor({ video, pass, size, decoderOptions }: PassOrder): Pick<Run, "args" | "input"> {
  const { frames, runs, keyframesOnly } = pass;
  const [first, last] = [frames[0] as number, frames.at(-1) as number];
  const filters = [
    ...stampFilters(video),
    // showinfo comes before trim and select, because it has to log every frame that the decoder gives.
    "showinfo=checksum=0",
    trimFilter(video, first, last),
    `select='${pickExpression(video, frames)}'`,
    `scale=${size.width}:${size.height}:flags=area`,
    "format=rgb24",
    // The muxer would refuse stamps that its coarser clock cannot tell apart.
    "setpts=N/TB",
  ];
  const hopping = runs.length > 1 ? hopThrough(video, runs) : undefined;
  const args = [
    ...["-nostdin", "-nostats", "-debug_ts", "-threads", "1", "-filter_threads", "1"],
    ...(keyframesOnly ? ["-skip_frame", "nokey"] : []),
    ...decoderOptions,
    ...(hopping?.options ?? [...openAt(video, video.frameOffsetsMs[first] as number), "-i", GIVEN_FILE]),
    ...["-map", `0:${video.stream}`, "-vf", filters.join(",")],
    ...["-vsync", "passthrough", "-threads", "1", "-f", "rawvideo", "pipe:1"],
  ];
  return { args, input: hopping?.list };
}

/** A `select` expression for the frames: a binary search, since ffmpeg limits how deeply one may nest. */
function pickExpression(video: Video, frames: readonly number[]): string {
  const half = frames.length >> 1;
  const [start, end] = stampsAround(video, frames[half] as number);
  if (frames.length === 1) return `between(pts,${start},${end - 1})`;
  const [earlier, later] = [frames.slice(0, half), frames.slice(half)].map((part) =>
    pickExpression(video, part),
  );
  return `if(lt(pts,${start}),${earlier},${later})`;
}

async function* inPieces(blocks: AsyncIterable<Buffer>, blank: () => Buffer): AsyncGenerator<Buffer> {
  let piece = blank();
  let filled = 0;
  for await (const block of blocks) {
    for (let taken = 0; taken < block.length; ) {
      const copied = block.copy(piece, filled, taken);
      taken += copied;
      filled += copied;
      if (filled < piece.length) continue;
      yield piece;
      piece = blank();
      filled = 0;
    }
  }
}
