import { GIVEN_FILE } from "../ffmpeg.ts";
import { inputGuards, LONG_SEARCH } from "../probe/ffprobe.ts";
import { entryAt, frameAt, type Video } from "../probe/timeline.ts";
import type { FrameRun } from "./decoding-plan.ts";

// Other formats are searched by timestamp, which can land just past the keyframe that is needed.
const INDEXED_FORMATS = ["mov", "matroska"];
const SLOWEST_DECODE_MS_PER_FRAME = 200;

/** Plain seconds: a time written with minutes can round to 00:04:60, which ffmpeg refuses. */
export function seconds(timeMs: number): string {
  return (timeMs / 1000).toFixed(6);
}

/** The container's time for an offset. */
function writtenMs(video: Video, offsetMs: number): number {
  return video.originMs + offsetMs * video.clockRate;
}

/** Input options that start at or before the keyframe for `offsetMs`, with timestamps as in the file. */
export function openAt(video: Video, offsetMs: number): string[] {
  // Rebuilding the filters at a change of resolution would restart their frame counts.
  const options = [
    ...inputGuards(video.format),
    ...(video.opensLate ? LONG_SEARCH : []),
    "-reinit_filter",
    "0",
  ];
  if (!video.isSeekable) return options;
  const keyframe = entryAt(video, offsetMs, INDEXED_FORMATS.includes(video.format) ? 0 : 1);
  if (keyframe === video.keyframes[0]) return [...options, "-copyts"];
  const target = seconds(writtenMs(video, keyframe.offsetMs) + 1);
  return [...options, "-copyts", "-noaccurate_seek", "-seek_timestamp", "1", "-ss", target];
}

/**
 * Input options that spare ffmpeg the trial decoding with which it opens a file. An MP4's index says enough.
 */
export function withoutStreamInfo(video: Video): string[] {
  return video.format === "mov" && video.isSeekable ? ["-nofind_stream_info"] : [];
}

/**
 * Whether ffmpeg's concat demuxer can seek from run to run in a video. Its older versions lose a rotation.
 */
export function canHop(video: Video): boolean {
  // An AVI holds only decoding times, and the demuxer does not work out presentation times as the probe did.
  const keepsTimes =
    INDEXED_FORMATS.includes(video.format) ||
    (video.format === "avi" && video.keyframes.every((key) => key.offsetMs === key.decodeOffsetMs));
  // The demuxer seeks by the first stream, whose keyframes need not match those of another.
  return video.isSeekable && video.rotation === 0 && keepsTimes && !video.hasSiblings && !video.opensLate;
}

/** An input that reads only the runs, with timestamps as in the file. Its `list` goes to standard input. */
export function hopThrough(video: Video, runs: readonly FrameRun[]): { options: string[]; list: string } {
  const timeOf = (frame: number): number => writtenMs(video, video.frameOffsetsMs[frame] as number) + 1;
  const entries = runs.map(({ first, last }, index) => {
    // Each entry lasts until the next begins, which is what keeps the timestamps.
    const durationMs = timeOf(runs[index + 1]?.first ?? last) - timeOf(first);
    return `file ${GIVEN_FILE}\ninpoint ${seconds(timeOf(first))}\noutpoint ${seconds(timeOf(last))}\nduration ${seconds(durationMs)}\n`;
  });
  const options = [
    ...[
      "-protocol_whitelist",
      "file,pipe",
      "-format_whitelist",
      `concat,${video.format}`,
      "-f",
      "concat",
      "-safe",
      "0",
    ],
    ...[
      "-auto_convert",
      "0",
      "-reinit_filter",
      "0",
      "-copyts",
      "-itsoffset",
      seconds(timeOf(runs[0]?.first ?? 0)),
      "-i",
      "pipe:0",
    ],
  ];
  return { options, list: entries.join("") };
}

/**
 * A frame's mark, by which filters identify it: its offset, or its number if the video's frames can only be
 * counted.
 */
function markOf(video: Video, frame: number): number {
  return video.isSeekable ? (video.frameOffsetsMs[frame] as number) : frame;
}

/**
 * The range of stamps that identify a frame. It reaches halfway to each neighbour, so that rounding cannot
 * lose the frame.
 */
export function stampsAround(video: Video, frame: number): [number, number] {
  const mark = markOf(video, frame);
  const before = frame > 0 ? markOf(video, frame - 1) : mark - 2;
  const after = frame + 1 < video.frameOffsetsMs.length ? markOf(video, frame + 1) : mark + 2000;
  return [Math.round((before + mark) * 500), Math.round((mark + after) * 500)];
}

/** Filters that set each frame's PTS to its stamp, which is its mark times 1000. */
export function stampFilters(video: Video): string[] {
  if (video.isSeekable)
    return ["settb=1/1000000", `setpts=(PTS-(${Math.round(video.originMs * 1000)}))/${video.clockRate}`];
  // Some decoders give the frames before the first keyframe and some do not, so counting starts there.
  const first = frameAt(video, video.keyframes[0]?.offsetMs ?? 0);
  const fromKeyframe = first > 0 && !video.isGradual ? ["select='key+selected_n'"] : [];
  return [...fromKeyframe, "settb=1/1000000", `setpts=(N+${first})*1000`];
}

/** A filter that passes frames `first` to `last`, once they are stamped. */
export function trimFilter(video: Video, first: number, last: number): string {
  return `trim=start_pts=${stampsAround(video, first)[0]}:end_pts=${stampsAround(video, last)[1]}`;
}

/** How long ffmpeg may give no output while it decodes from the start of an unseekable video to a frame. */
export function patienceMsFor(video: Video, frame: number): number {
  return video.isSeekable ? 0 : frame * SLOWEST_DECODE_MS_PER_FRAME;
}
