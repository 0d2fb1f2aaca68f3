// Decodes chosen frames of a video, in hardware where that is set up and works, and otherwise in software.

import type { Logger } from "pino";
import { type Ffmpeg, InterruptedError, MediaError } from "../ffmpeg.ts";
import type { Frame, Size } from "../frame.ts";
import { frameAt, type Video } from "../probe/timeline.ts";
import { type Pass, planPasses } from "./decoding-plan.ts";
import { type DecodedFrame, runPass } from "./pass.ts";
import { canHop, withoutStreamInfo } from "./seeking.ts";

const WITHOUT_DEBLOCKING = ["-skip_loop_filter", "all"];
/** Without deblocking, artefacts build up from frame to frame, and would show in a longer run. */
const MOST_FRAMES_WITHOUT_DEBLOCKING = 25;
const PAIR_APART_MS = 1000;

interface Order {
  /** Gives frames in time order, not keyframes first. Only damaged frames then come late. */
  inOrder?: boolean;
}

/**
 * Decodes chosen frames, at `size` and in no set order. A frame is valid only until the next is asked for,
 * and one that cannot be decoded is left out. Decoding shortcuts are tried first, and any frame that they
 * miss or give damaged is decoded again without them.
 */
export class Decoder {
  private readonly trials = new Map<string, boolean>();

  constructor(
    private readonly ffmpeg: Ffmpeg,
    private readonly log: Logger,
  ) {}

  /**
   * Frames whose `isDamaged` can be trusted. Hardware conceals damage silently, so software decodes these.
   */
  async *checkedFrames(
    video: Video,
    frames: readonly number[],
    size: Size,
    signal: AbortSignal,
    order: Order = {},
  ): AsyncGenerator<DecodedFrame> {
    const wanted = new Set(frames);
    for (const pass of planPasses(video, frames, { keyframes: !order.inOrder, hops: canHop(video) })) {
      const decoderOptions = softwareShortcuts(video, pass, size);
      for await (const frame of runPass(this.ffmpeg, { video, pass, size, decoderOptions }, signal)) {
        if (!frame.isDamaged && wanted.delete(frame.number)) yield frame;
      }
    }
    for (const pass of planPasses(video, [...wanted], { keyframes: false, hops: false })) {
      for await (const frame of runPass(this.ffmpeg, { video, pass, size, decoderOptions: [] }, signal)) {
        if (wanted.delete(frame.number)) yield frame;
      }
    }
  }

  /**
   * Frames from the hardware decoder if there is one, so damage may go unreported. Software decodes any that
   * it misses.
   */
  async *frames(
    video: Video,
    frames: readonly number[],
    size: Size,
    signal: AbortSignal,
    order: Order = {},
  ): AsyncGenerator<DecodedFrame> {
    const wanted = new Set(frames);
    for await (const frame of this.hardwareFrames(video, frames, size, signal)) {
      if (!frame.isDamaged && wanted.delete(frame.number)) yield frame;
    }
    yield* this.checkedFrames(video, [...wanted], size, signal, order);
  }

  private async *hardwareFrames(
    video: Video,
    frames: readonly number[],
    size: Size,
    signal: AbortSignal,
  ): AsyncGenerator<DecodedFrame> {
    // Where frames are timed by counting them, a decoder that drops or adds one would shift all that follow.
    if (frames.length === 0 || !video.isSeekable) return;
    const decoderOptions = await this.hardwareFor(video, signal);
    if (!decoderOptions) return;
    try {
      // Told to skip to keyframes, a hardware decoder would still decode all between them, and seem to have
      // stalled.
      for (const pass of planPasses(video, frames, { keyframes: false, hops: canHop(video) }))
        yield* runPass(this.ffmpeg, { video, pass, size, decoderOptions }, signal);
    } catch (error) {
      // A driver that hangs or crashes must not make a recording unreadable.
      if (!(error instanceof InterruptedError)) throw error;
      this.trials.set(kindOf(video), false);
      this.log.warn(
        `ffmpeg.decoders.${video.codec} failed on ${kindOf(video)} (${error.message}), so software decodes it.`,
      );
    }
  }

  /** The configured decoder's options, if a trial has shown that they work on this kind of video. */
  private async hardwareFor(video: Video, signal: AbortSignal): Promise<readonly string[] | undefined> {
    const options = this.ffmpeg.settings.decoders[video.codec];
    const kind = kindOf(video);
    if (options && !this.trials.has(kind)) {
      const works = await this.decodesWith(options, video, signal);
      // A file that software cannot read either says nothing of the hardware.
      if (!works && !(await this.decodesWith([], video, signal))) return undefined;
      if (works) this.log.info(`Decoding ${kind} with ${options.join(" ")}.`);
      else this.log.warn(`ffmpeg.decoders.${video.codec} failed a trial on ${kind}, so software decodes it.`);
      this.trials.set(kind, works);
    }
    return this.trials.get(kind) ? options : undefined;
  }

  private async decodesWith(
    decoderOptions: readonly string[],
    video: Video,
    signal: AbortSignal,
  ): Promise<boolean> {
    const first = frameAt(video, video.keyframes[0]?.offsetMs ?? 0);
    const pass = { frames: [first], runs: [{ first, last: first }], keyframesOnly: false };
    try {
      for await (const frame of runPass(
        this.ffmpeg,
        { video, pass, size: { width: 32, height: 32 }, decoderOptions },
        signal,
      )) {
        return !frame.isDamaged;
      }
    } catch (error) {
      // A driver that hangs or crashes has failed the trial too.
      if (!(error instanceof InterruptedError)) throw error;
    }
    return false;
  }
}

function kindOf({ codec, pixelFormat, width, height }: Video): string {
  return `${codec} ${pixelFormat} ${width}x${height}`;
}

/** Deblocking takes up to a sixth of the time, and scaling down to a model's size hides the blocks anyway. */
function softwareShortcuts(video: Video, { runs, keyframesOnly }: Pass, size: Size): string[] {
  const isShort =
    keyframesOnly || runs.every(({ first, last }) => last - first < MOST_FRAMES_WITHOUT_DEBLOCKING);
  return [
    ...(isShort && size.width * 2 <= video.width ? WITHOUT_DEBLOCKING : []),
    ...(runs.length === 1 ? withoutStreamInfo(video) : []),
  ];
}

/**
 * The frame that shows `atMs` into a video, upright and at its full size. A time without one is a
 * `MediaError`.
 */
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
  for await (const frame of decoder.checkedFrames(video, [frameAt(video, atMs)], { width, height }, signal)) {
    if (!frame.isDamaged) return { width, height, rgb: Buffer.from(frame.rgb) };
  }
  throw new MediaError("it is damaged at that time");
}

/** Up to `count` pairs of frames a second apart, from all through a video. Damaged ones are left out. */
export async function framePairsOf(
  decoder: Decoder,
  video: Video,
  { count, size }: { count: number; size: Size },
  signal: AbortSignal,
): Promise<[Frame, Frame][]> {
  const stepMs = Math.max(PAIR_APART_MS, video.durationMs / count);
  const numbers = Array.from({ length: Math.floor(video.durationMs / stepMs) }, (_, index) => {
    const first = frameAt(video, index * stepMs);
    return [first, Math.max(first + 1, frameAt(video, index * stepMs + PAIR_APART_MS))] as const;
  }).filter(([, second]) => second < video.frameOffsetsMs.length);
  const frames = new Map<number, Frame>();
  const wanted = [...new Set(numbers.flat())].sort((a, b) => a - b);
  for await (const { number, isDamaged, rgb } of decoder.checkedFrames(video, wanted, size, signal)) {
    if (!isDamaged) frames.set(number, { ...size, rgb: Buffer.from(rgb) });
  }
  return numbers.flatMap((pair): [Frame, Frame][] => {
    const [first, second] = pair.map((number) => frames.get(number));
    return first && second ? [[first, second]] : [];
  });
}
