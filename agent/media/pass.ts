import type { Pass } from "./decoding-plan.ts";
import { type Ffmpeg, GIVEN_FILE, MediaError, type Run } from "./ffmpeg.ts";
import type { Frame, Size } from "./frame.ts";
import type { Video } from "./probe.ts";
import { frameRangeFilters, hopThrough, openAt, patienceMsFor, stampsAround } from "./seeking.ts";
import { indexAt } from "./timeline.ts";

export interface DecodedFrame extends Frame {
  /** Its place in the video's `frameOffsetsMs`. */
  number: number;
  /** The decoder had to make up part of the picture. */
  isDamaged: boolean;
}

export interface PassOrder {
  video: Video;
  pass: Pass;
  size: Size;
  decoderOptions: readonly string[];
}

/** Runs one pass. A frame that cannot be decoded is left out. Its memory is used again once the next is asked for. */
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
  const onLog = frameLogReader((stamp, isDamaged) => {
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

/** Reads ffmpeg's log of every frame that it decodes. Damage lasts until the next sound keyframe. */
function frameLogReader(onFrame: (stamp: number, isDamaged: boolean) => void): (line: string) => void {
  let [isNextCorrupt, isDamaged] = [false, false];
  return (line) => {
    if (line.includes("corrupt decoded frame")) isNextCorrupt = true;
    const frame = /showinfo.* n: *\d+ pts: *(-?\d+).* iskey:(\d)/.exec(line);
    if (!frame) return;
    isDamaged = isNextCorrupt || (isDamaged && frame[2] === "0");
    isNextCorrupt = false;
    onFrame(Number(frame[1]), isDamaged);
  };
}

function commandFor({ video, pass, size, decoderOptions }: PassOrder): Pick<Run, "args" | "input"> {
  const { frames, runs, keyframesOnly } = pass;
  const [first, last] = [frames[0] as number, frames.at(-1) as number];
  const filters = [
    ...frameRangeFilters(video, first, last),
    "showinfo=checksum=0",
    `select='${pickExpression(video, frames)}'`,
    `scale=${size.width}:${size.height}:flags=area`,
    "format=rgb24",
    // The muxer would refuse stamps that its coarser clock cannot tell apart.
    "setpts=N/TB",
  ];
  const hopping = runs.length > 1 ? hopThrough(video, runs) : undefined;
  const args = [
    ...["-nostdin", "-nostats", "-threads", "1", "-filter_threads", "1"],
    ...(keyframesOnly ? ["-skip_frame", "nokey"] : []),
    ...decoderOptions,
    ...(hopping?.options ?? [...openAt(video, video.frameOffsetsMs[first] as number), "-i", GIVEN_FILE]),
    ...["-map", "0:V:0", "-vf", filters.join(",")],
    ...["-vsync", "passthrough", "-threads", "1", "-f", "rawvideo", "pipe:1"],
  ];
  return { args, input: hopping?.list };
}

/** A binary search, since ffmpeg limits how deeply an expression may nest. */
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
