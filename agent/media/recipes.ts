// What to tell ffmpeg for each of an event's files, and what that will make.
import type { Span } from "../protocol/time.ts";
import { type Footage, offsetsOf, packetsFor } from "./clip-plan.ts";
import type { Encoding } from "./encode.ts";
import { inputGuards } from "./ffprobe.ts";
import { fitInside, type Size } from "./frame.ts";
import type { Video } from "./probe.ts";
import { frameRangeFilters, openAt, patienceMsFor, seconds, withoutTrial } from "./seeking.ts";
import { endOfFrame, frameAt } from "./timeline.ts";

export type Recipe = Omit<Encoding, "output">;

/** `offsets` are those of the frames that it really takes. */
export type PieceRecipe = Recipe & { offsets: Span };
export type PictureRecipe = Recipe & { size: Size; filters: string[] };

/** The moment that a still shows. */
export interface Shot {
  video: Video;
  offsetMs: number;
  maxWidth: number;
  /** It is compressed harder, by about a quarter. */
  isThrifty?: boolean;
}

const H264 = ["-preset", "veryfast", "-pix_fmt", "yuv420p", "-vsync", "vfr", "-threads", "1"];
const FINE_CLOCK = ["-video_track_timescale", "90000"];
const PREVIEW_SIZE = { width: 480, height: 480 };
const PREVIEW_FRAME_WAIT_SECONDS = 0.16;

export function copyRecipe(piece: Footage): PieceRecipe {
  const { video } = piece;
  const packets = packetsFor(video, offsetsOf(piece));
  // The seek may land early. A copy starts at the first keyframe from -ss on, which is then moved to time 0.
  const isFirst = packets.startMs === video.keyframes[0]?.offsetMs;
  const skipToMs = isFirst ? 0 : video.originMs + packets.decodeStartMs - 1;
  return {
    file: video.file,
    inputOptions: openAt(video, packets.startMs),
    codec: "copy",
    outputOptions: [
      ...(isFirst ? [] : ["-ss", seconds(skipToMs)]),
      ...["-output_ts_offset", seconds(skipToMs - video.originMs - packets.startMs)],
      ...["-frames:v", String(packets.count), ...FINE_CLOCK],
      // Parameter sets go with the frames, as the next piece may have others. ffmpeg does this itself for H.264.
      ...(video.codec === "hevc" ? ["-bsf:v", "hevc_mp4toannexb"] : []),
    ],
    leastFrames: packets.count,
    offsets: packets,
  };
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
    filters: [...frameRangeFilters(video, first, last), retime, ...scaleTo(size)],
    codec: "libx264",
    outputOptions: [...H264, "-crf", "23", "-enc_time_base", "1:90000", ...FINE_CLOCK],
    offsets,
  };
}

export function stillRecipe({ video, offsetMs, maxWidth, isThrifty }: Shot): PictureRecipe {
  const frame = frameAt(video, offsetMs);
  const size = fitInside(video, { width: Math.min(maxWidth, video.width), height: video.height });
  return {
    ...decodingFrom(video, frame, withoutTrial(video)),
    filters: [...frameRangeFilters(video, frame, frame), ...scaleTo(size)],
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

export function previewRecipe(clip: Size & { file: string }): PictureRecipe {
  const size = evenSize(clip.width > PREVIEW_SIZE.width ? fitInside(clip, PREVIEW_SIZE) : clip);
  const thin = `select='isnan(prev_selected_t)+gte(t-prev_selected_t,${PREVIEW_FRAME_WAIT_SECONDS})'`;
  return {
    file: clip.file,
    inputOptions: inputGuards("mov"),
    filters: [thin, ...scaleTo(size)],
    codec: "libx264",
    outputOptions: [...H264, "-crf", "33", "-maxrate", "96k", "-bufsize", "384k"],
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
): Pick<Recipe, "file" | "inputOptions" | "patienceMs"> {
  const inputOptions = [
    "-threads",
    "1",
    ...shortcuts,
    ...openAt(video, video.frameOffsetsMs[frame] as number),
  ];
  return { file: video.file, inputOptions, patienceMs: patienceMsFor(video, frame) };
}

// Stretching, not padding, keeps boxes true where the shape changes, as they are fractions of the picture.
function scaleTo({ width, height }: Size): string[] {
  return [`scale=${width}:${height}`, "setsar=1"];
}
