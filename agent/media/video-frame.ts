import type { Decoder } from "./decoder.ts";
import { MediaError } from "./ffmpeg.ts";
import type { Frame } from "./frame.ts";
import type { Video } from "./probe.ts";
import { frameAt } from "./timeline.ts";

/** The frame that shows `atMs` into a video, upright and at its full size. A time without one is a `MediaError`. */
export async function frameOf(
  decoder: Decoder,
  video: Video,
  atMs: number,
  signal: AbortSignal,
): Promise<Frame> {
  if (atMs >= video.durationMs) throw new MediaError(`it is only ${video.durationMs / 1000} s long`);
  const hole = video.missing.find(({ startMs, endMs }) => startMs <= atMs && atMs < endMs);
  if (hole) throw new MediaError(`it has no picture then: ${hole.cause}`);
  const { width, height } = video;
  for await (const frame of decoder.frames(video, [frameAt(video, atMs)], { width, height }, signal)) {
    if (!frame.isDamaged) return { width, height, rgb: Buffer.from(frame.rgb) };
  }
  throw new MediaError("it is damaged at that time");
}
