// Tells the cameras in one file from substreams. Some recorders put several cameras in a file, and others add
// a small copy of the one camera, for phones.

import { pino } from "pino";
import { mean } from "../../platform/collections.ts";
import { Decoder } from "../decode/decoder.ts";
import type { Ffmpeg } from "../ffmpeg.ts";
import { frameAt, type Video } from "./timeline.ts";

const THUMBNAIL = { width: 32, height: 18 };
const COMPARED_AT = [0.1, 0.3, 0.5, 0.7, 0.9];
/** Each stream has an encoder of its own, which stamps a picture up to this much later. */
const OUT_OF_STEP_MS = 500;
/** Two pictures of one scene differ by less than this share of the contrast within them. */
const MOST_DIFFERENCE = 0.2;
/** Out of 255. A larger difference in one pixel is something that only one of the streams shows. */
const MOST_IN_ONE_SPOT = 40;
const CAPTION_ROWS = 2;

/** The streams that are separate cameras, in the file's order. A smaller copy of another is left out. */
export async function channelsAmong(
  ffmpeg: Ffmpeg,
  streams: readonly Video[],
  signal: AbortSignal,
): Promise<Video[]> {
  const decoder = new Decoder(ffmpeg, pino({ enabled: false }));
  const channels: Video[] = [];
  for (const stream of streams) {
    let isCopy = false;
    for (const larger of streams.filter((other) => other.width * other.height > stream.width * stream.height))
      isCopy ||= await showTheSame(decoder, larger, stream, signal);
    if (!isCopy) channels.push(stream);
  }
  return channels;
}

/**
 * Whether two streams show one camera. False where that cannot be told, as at night, since examining a copy
 * costs only time.
 */
async function showTheSame(
  decoder: Decoder,
  large: Video,
  small: Video,
  signal: AbortSignal,
): Promise<boolean> {
  const picturesOf = async (video: Video, frames: readonly number[]): Promise<Map<number, Buffer>> => {
    const pictures = new Map<number, Buffer>();
    for await (const frame of decoder.checkedFrames(
      video,
      [...new Set(frames)].sort((a, b) => a - b),
      THUMBNAIL,
      signal,
    ))
      if (!frame.isDamaged) pictures.set(frame.number, Buffer.from(frame.rgb));
    return pictures;
  };
  const framesNear = (frame: number): number[] => {
    const offsetMs = (small.frameOffsetsMs[frame] as number) + small.originMs - large.originMs;
    const [first, last] = [
      frameAt(large, offsetMs - OUT_OF_STEP_MS),
      frameAt(large, offsetMs + OUT_OF_STEP_MS),
    ];
    return Array.from({ length: last - first + 1 }, (_, step) => first + step);
  };
  const thumbnails = await picturesOf(
    small,
    COMPARED_AT.map((share) => frameAt(small, share * small.durationMs)),
  );
  const originals = await picturesOf(large, [...thumbnails.keys()].flatMap(framesNear));
  const isFound = ([frame, thumbnail]: [number, Buffer]): boolean =>
    framesNear(frame).some(
      (near) => originals.has(near) && areAlike(originals.get(near) as Buffer, thumbnail),
    );
  return thumbnails.size > 0 && [...thumbnails].every(isFound);
}

function areAlike(a: Buffer, b: Buffer): boolean {
  // Each stream draws the time along its top or bottom, in a size of its own.
  const margin = CAPTION_ROWS * THUMBNAIL.width * 3;
  const values = [...a.subarray(margin, -margin)];
  const differences = values.map((value, at) => Math.abs(value - (b[margin + at] as number)));
  const level = mean(values);
  const contrast = mean(values.map((value) => Math.abs(value - level)));
  return mean(differences) < MOST_DIFFERENCE * contrast && Math.max(...differences) < MOST_IN_ONE_SPOT;
}
