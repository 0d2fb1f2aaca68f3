// The recipes (ffmpeg options) for an event's clip, still and preview, and the function that runs them.

import { stat } from "node:fs/promises";
import type { FfmpegCommand } from "fluent-ffmpeg";
import fluent from "fluent-ffmpeg";
import { lengthOf, type Span, shift } from "../../protocol/time.ts";
import {
  openAt,
  patienceMsFor,
  seconds,
  stampFilters,
  trimFilter,
  withoutStreamInfo,
} from "../decode/seeking.ts";
import { type Ffmpeg, GIVEN_FILE, MediaError, type Run } from "../ffmpeg.ts";
import { fitInside, type Size } from "../frame.ts";
import { inputGuards } from "../probe/ffprobe.ts";
import { finishMp4 } from "../probe/mp4-index.ts";
import { endOfFrame, frameAt, keyframeAt, type Timeline, type Video } from "../probe/timeline.ts";

/** A readable span of a camera's timeline, and the video that shows it. */
export interface Footage extends Span {
  video: Video;
  /** The UTC time of the video's offset 0. */
  zeroMs: number;
}

export function offsetsOf(piece: Footage): Span {
  return shift({ startMs: piece.startMs, endMs: piece.endMs }, -piece.zeroMs);
}

/** One input turned into one file. */
export interface Encoding extends Pick<Run, "file" | "cwd" | "patienceMs"> {
  /** Defaults to `file`. */
  input?: string;
  /** The index of the stream to take. Defaults to the first video stream. */
  stream?: number;
  inputOptions: string[];
  filters?: string[];
  codec: "copy" | "libx264" | "mjpeg";
  outputOptions: string[];
  output: string;
  /** An output with fewer frames than this means that the input could not be read to the end. */
  leastFrames?: number;
  /** The duration to write into an MP4, whatever length ffmpeg gives its last frame. */
  lengthMs?: number;
}

/** What to tell ffmpeg to make one of an event's files. */
export type Recipe = Omit<Encoding, "output">;

/** `offsets` spans the frames that the recipe really takes, which may differ from those asked for. */
export type PieceRecipe = Recipe & { offsets: Span };
export type PictureRecipe = Recipe & { size: Size; filters: string[] };

/** The moment that a still shows. */
export interface Shot {
  video: Video;
  offsetMs: number;
  maxWidth: number;
  /** The still is compressed harder, which makes it about a quarter smaller. */
  isThrifty?: boolean;
}

const REPEATABLE = ["-map_metadata", "-1", "-fflags", "+bitexact", "-flags", "+bitexact"];
const H264 = ["-preset", "veryfast", "-pix_fmt", "yuv420p", "-vsync", "vfr", "-threads", "1"];
const FINE_ENCODER_CLOCK = ["-enc_time_base", "1:90000"];
const FINE_CLOCK = ["-video_track_timescale", "90000"];
/**
 * One tick of the 90 kHz clock, added to a copy's times. Rounding may move them this much, and MP4 hides a
 * first frame that falls before 0 by however little.
 */
const FINE_TICK_MS = 1 / 90;
/** ffprobe prints times to the microsecond. */
const PRINTED_ERROR_MS = 0.002;
const PREVIEW_SIZE = { width: 480, height: 480 };
const PREVIEW_FRAME_WAIT_SECONDS = 0.16;

/**
 * Writes one video stream alone: no sound, and nothing that would differ between two runs.
 * Further encodings share the first one's ffmpeg, and so its `file`.
 */
export async function encode(
  ffmpeg: Ffmpeg,
  encodings: readonly [Encoding, ...Encoding[]],
  signal: AbortSignal,
): Promise<void> {
  const [first] = encodings;
  // fluent-ffmpeg only composes the command. Its own runner cannot hand over an open file, tie ffmpeg's life
  // to ours or see a stall, and it misreads the format list of ffmpeg 7.
  const command = encodings.reduce(withEncoding, fluent());
  // The progress lines show the supervisor that it has not stalled.
  const args = ["-nostdin", "-nostats", "-progress", "pipe:1", "-y", ...command._getArguments()];
  await ffmpeg.output({ ...first, program: "ffmpeg", args, signal });
  for (const encoding of encodings) {
    if ((await framesIn(encoding)) < (encoding.leastFrames ?? 1))
      throw new MediaError("ffmpeg could not read all of it");
  }
}

/** ffmpeg's own count is not used: 6.1 leaves out the frames of a copy. */
async function framesIn({ output, codec, lengthMs }: Encoding): Promise<number> {
  const written = await stat(output).catch(() => undefined);
  if (!written?.size) return 0;
  return codec === "mjpeg" ? 1 : finishMp4(output, lengthMs);
}

function withEncoding(command: FfmpegCommand, encoding: Encoding, index: number): FfmpegCommand {
  const {
    input = GIVEN_FILE,
    stream = "V:0",
    inputOptions,
    filters = [],
    codec,
    outputOptions,
    output,
  } = encoding;
  const container = codec === "mjpeg" ? ["-f", "mjpeg"] : ["-f", "mp4", "-movflags", "+faststart"];
  return command
    .input(input)
    .inputOptions(...inputOptions)
    .output(`file:${output}`)
    .videoCodec(codec)
    .videoFilters(filters)
    .outputOptions("-map", `${index}:${stream}`, ...REPEATABLE, ...outputOptions, ...container);
}

export function copyRecipe(piece: Footage): PieceRecipe {
  const { video } = piece;
  const packets = packetsFor(video, offsetsOf(piece));
  // The seek may land early. A copy starts at the first keyframe from -ss on, which is then moved to time 0.
  const isFirst = packets.startMs === video.keyframes[0]?.offsetMs;
  const skipToMs = isFirst ? 0 : tickBeforeKeyframe(video, packets.startMs);
  return {
    file: video.file,
    stream: video.stream,
    inputOptions: openAt(video, packets.startMs),
    codec: "copy",
    outputOptions: [
      ...(isFirst ? [] : ["-ss", seconds(skipToMs - PRINTED_ERROR_MS)]),
      ...["-output_ts_offset", seconds(skipToMs - video.originMs - packets.startMs + FINE_TICK_MS)],
      ...["-frames:v", String(packets.count), ...FINE_CLOCK],
      ...appleTag(video.codec),
    ],
    leastFrames: packets.count,
    lengthMs: lengthOf(packets),
    offsets: packets,
  };
}

/**
 * The packets to copy so that all of `offsets` plays: from the keyframe before, with every frame that they
 * refer to.
 */
function packetsFor(timeline: Timeline, offsets: Span): Span & { count: number } {
  const stored = timeline.storedOffsetsMs;
  const keyframe = keyframeAt(timeline, offsets.startMs);
  let last = Math.max(
    keyframe.packet,
    stored.findLastIndex((offsetMs) => offsetMs < offsets.endMs),
  );
  const latestMs = stored
    .slice(keyframe.packet, last + 1)
    .reduce((most, offsetMs) => Math.max(most, offsetMs));
  while ((stored[last + 1] ?? Number.POSITIVE_INFINITY) < latestMs) last++;
  return {
    startMs: keyframe.offsetMs,
    endMs: endOfFrame(timeline, frameAt(timeline, latestMs)),
    count: last - keyframe.packet + 1,
  };
}

/** Output options for a copy. Apple's players refuse the other tags that MP4 has for these codecs. */
export function appleTag(codec: string): string[] {
  return ["-tag:v", codec === "hevc" ? "hvc1" : "avc1"];
}

/**
 * A container time between a keyframe and the keyframe before. It is halfway, because ffmpeg guesses decoding
 * times after a seek in Matroska. It is on a tick, because ffmpeg 7 rounds -ss to one and would shift the
 * clip by the difference.
 */
function tickBeforeKeyframe(video: Video, offsetMs: number): number {
  const [key, before] = [keyframeAt(video, offsetMs), keyframeAt(video, offsetMs, 1)];
  const halfTicks = Math.round((key.decodeOffsetMs - before.decodeOffsetMs) / video.tickMs) / 2;
  return video.originMs + key.decodeOffsetMs - Math.floor(halfTicks) * video.tickMs;
}

export function recodeRecipe(piece: Footage, size: Size): PieceRecipe {
  const { video } = piece;
  const wanted = offsetsOf(piece);
  const [first, last] = [frameAt(video, wanted.startMs), frameAt(video, wanted.endMs - 1)];
  const offsets = { startMs: video.frameOffsetsMs[first] as number, endMs: endOfFrame(video, last) };
  const waitSeconds = seconds((offsets.endMs - offsets.startMs) / (last - first + 1));
  const retime = video.isSeekable ? "setpts=PTS-STARTPTS" : `setpts=N*${waitSeconds}/TB`;
  return {
    ...decodingFrom(video, first),
    filters: [...stampFilters(video), trimFilter(video, first, last), retime, ...scaleTo(size)],
    codec: "libx264",
    outputOptions: [...H264, "-crf", "23", ...FINE_ENCODER_CLOCK, ...FINE_CLOCK],
    lengthMs: lengthOf(offsets),
    offsets,
  };
}

export function stillRecipe({ video, offsetMs, maxWidth, isThrifty }: Shot): PictureRecipe {
  const frame = frameAt(video, offsetMs);
  const size = fitInside(video, { width: Math.min(maxWidth, video.width), height: video.height });
  return {
    ...decodingFrom(video, frame, withoutStreamInfo(video)),
    filters: [
      ...stampFilters(video),
      trimFilter(video, frame, frame),
      "setpts=PTS-STARTPTS",
      ...scaleTo(size),
    ],
    codec: "mjpeg",
    outputOptions: [
      "-frames:v",
      "1",
      "-vsync",
      "passthrough",
      "-pix_fmt",
      "yuvj420p",
      "-q:v",
      isThrifty ? "10" : "6",
    ],
    size,
  };
}

export function previewRecipe(clip: Size & Span & { file: string }): PictureRecipe {
  const size = evenSize(clip.width > PREVIEW_SIZE.width ? fitInside(clip, PREVIEW_SIZE) : clip);
  const thin = `select='isnan(prev_selected_t)+gte(t-prev_selected_t,${PREVIEW_FRAME_WAIT_SECONDS})'`;
  return {
    file: clip.file,
    inputOptions: inputGuards("mov"),
    filters: [thin, ...scaleTo(size)],
    codec: "libx264",
    outputOptions: [...H264, ...FINE_ENCODER_CLOCK, "-crf", "33", "-maxrate", "96k", "-bufsize", "384k"],
    lengthMs: lengthOf(clip),
    size,
  };
}

/** H.264 players need even sizes. */
export function evenSize({ width, height }: Size): Size {
  return { width: width + (width % 2), height: height + (height % 2) };
}

function decodingFrom(
  video: Video,
  frame: number,
  shortcuts: readonly string[] = [],
): Pick<Recipe, "file" | "stream" | "inputOptions" | "patienceMs"> {
  const inputOptions = [
    "-threads",
    "1",
    ...shortcuts,
    ...openAt(video, video.frameOffsetsMs[frame] as number),
  ];
  return { file: video.file, stream: video.stream, inputOptions, patienceMs: patienceMsFor(video, frame) };
}

// Stretching, not padding, keeps boxes true where the shape changes, as they are fractions of the picture.
function scaleTo({ width, height }: Size): string[] {
  return [`scale=${width}:${height}`, "setsar=1"];
}
