// Builds a video's timeline from its packets, and looks up frames and keyframes by time.

import { median } from "../../platform/collections.ts";
import type { CausedSpan, Span } from "../../protocol/time.ts";
import type { Size } from "../frame.ts";
import { type Expectations, holeLimitMs, LONGEST_HOLE_MS, mendTimes, type Packet } from "./timestamps.ts";

interface Keyframe {
  offsetMs: number;
  decodeOffsetMs: number;
  /** The keyframe's index in `Timeline.storedOffsetsMs`. */
  packet: number;
}

/** When each frame of a video is shown, as offsets from the start of its file (usually its first frame). */
export interface Timeline {
  /** The container's time for offset 0. */
  originMs: number;
  durationMs: number;
  frameOffsetsMs: number[];
  /** The same frames in the order that they are stored, hidden ones included. */
  storedOffsetsMs: number[];
  keyframes: Keyframe[];
  /** The video uses gradual refresh: a keyframe holds part of a picture, and later frames bring the rest. */
  isGradual: boolean;
  /**
   * False where timestamps are absent or had to be mended. Frames can then only be counted from the start.
   */
  isSeekable: boolean;
  /** The offsets at which the recorder's clock was changed. */
  clockJumpsMs: number[];
  /** Spans that hold no frames, or none that can be decoded. */
  missing: CausedSpan[];
  /** What had to be guessed to give the frames their times. */
  guesses: string[];
}

/** A probed video stream. Its size is that of the upright picture. */
export interface Video extends Timeline, Size {
  file: string | Buffer;
  format: string;
  /** The video's index among all the file's streams. */
  stream: number;
  /** The file holds other video streams too. */
  hasSiblings: boolean;
  codec: string;
  pixelFormat: string;
  isInterlaced: boolean;
  rotation: number;
  /** ffmpeg has to search further than usual to learn the picture's size. */
  opensLate: boolean;
  /** How far the container's clock moves in a true millisecond. */
  clockRate: number;
  /** The sound is as long as the video, which shows that its clock keeps time. */
  agreesWithSound: boolean;
  /** One step of the container's clock. */
  tickMs: number;
  /** Each frame's size, in the order that they are stored. */
  storedBytes: number[];
  /** What had to be assumed to give the frames their times, and any reason to doubt those times. */
  assumed: string | null;
}

/** What is known of a video apart from its packets. */
export interface Claims extends Partial<Expectations> {
  /** The length that the container states. */
  declaredMs?: number | undefined;
  /** The file is cut off, in the middle of a frame or of other container data. */
  isTorn?: boolean;
  isGradual?: boolean;
  /** When the file's other video streams begin and end. */
  siblings?: readonly Span[];
}

export const CUT_OFF = "the file is cut off";
const DECLARED_LENGTH_SLACK_MS = 1000;
/** The loss assumed for a cut-off file with no usable length. The gap then reaches to the next recording. */
const UNKNOWN_LOSS_MS = 1000;
/** A stream may begin a few frames before its first keyframe. */
const LATE_KEYFRAME_MS = 2000;
/** Recorders stop a file's streams within this time of each other. */
const TRACKS_APART_MS = 3000;
/**
 * With gradual refresh, the usual encoders complete a picture by the next keyframe. One more allows for the
 * others.
 */
const KEYFRAMES_TO_REFRESH = 2;

/** Expects at least one visible packet. */
export function buildTimeline(packets: readonly Packet[], claims: Claims = {}): Timeline {
  const { times, isMended, jumpsMs, guesses } = mendTimes(packets, { frameMs: 40, ...claims });
  const isSeekable = !isMended && packets.some(({ presentMs }) => presentMs !== undefined);
  const shown = times.filter((_, index) => !packets[index]?.isHidden).map(({ presentMs }) => presentMs);
  const firstMs = shown.reduce((least, time) => Math.min(least, time));
  const lastMs = shown.reduce((most, time) => Math.max(most, time));
  const originMs = isMended ? firstMs : startOfFile({ startMs: firstMs, endMs: lastMs }, claims);
  const frameOffsetsMs = shown.map((time) => time - originMs).sort((a, b) => a - b);

  const waits = frameOffsetsMs.slice(1).map((offset, index) => offset - (frameOffsetsMs[index] as number));
  const usualWaitMs = median(waits) ?? packets[0]?.durationMs ?? 40;
  const endMs = Math.round((frameOffsetsMs.at(-1) as number) + (median(waits.slice(-5)) ?? usualWaitMs));
  // A declared length that was worked out from wrong timestamps is wrong too.
  const declaredMs = isMended ? undefined : claims.declaredMs && claims.declaredMs + firstMs - originMs;
  const lostMs = lossOf({ ...claims, declaredMs }, endMs, waits.at(-1));

  // With gradual refresh a stream may have no keyframes, and an MP4 without any reads as if all its frames
  // were.
  const keys = packets.filter(({ isKey }) => isKey).length;
  const hasKeys = keys > 0 && !(claims.isGradual && keys === packets.length);
  const keyframes = times.flatMap(({ presentMs, decodeMs }, packet) =>
    (hasKeys ? packets[packet]?.isKey : packet === 0)
      ? [{ offsetMs: presentMs - originMs, decodeOffsetMs: decodeMs - originMs, packet }]
      : [],
  );
  const firstKeyMs = Math.round(keyframes[0]?.offsetMs ?? 0);
  const lead = { startMs: 0, endMs: firstKeyMs, cause: "the file begins before its first keyframe" };
  const isLate = firstKeyMs >= LATE_KEYFRAME_MS;
  return {
    originMs,
    durationMs: endMs + lostMs,
    frameOffsetsMs,
    storedOffsetsMs: times.map(({ presentMs }) => presentMs - originMs),
    keyframes,
    isGradual: !!claims.isGradual || !hasKeys,
    isSeekable,
    clockJumpsMs: jumpsMs.map((time) => Math.round(time - originMs)),
    missing: [
      ...(isLate ? [lead] : []),
      ...holesIn(frameOffsetsMs, usualWaitMs).filter(({ startMs }) => !isLate || startMs >= firstKeyMs),
      ...(lostMs > 0 ? [{ startMs: endMs, endMs: endMs + lostMs, cause: CUT_OFF }] : []),
    ],
    guesses,
  };
}

/**
 * The container's time at which the file was opened, which is the time that its name gives. A recorder may
 * write sound, or another camera, while it waits for this stream's first keyframe. Sound that also ends early
 * is merely out of sync, and does not count.
 */
function startOfFile(video: Span, { sound, siblings = [] }: Claims): number {
  const endsWithVideo = ({ startMs, endMs }: Span): boolean =>
    video.endMs - endMs < Math.min((video.startMs - startMs) / 2, TRACKS_APART_MS);
  const startsMs = [...(sound && endsWithVideo(sound) ? [sound] : []), ...siblings]
    .filter(({ startMs, endMs }) => video.startMs - startMs >= LATE_KEYFRAME_MS && endMs > video.startMs)
    .map(({ startMs }) => startMs);
  return Math.min(video.startMs, ...startsMs);
}

/** How much is cut off after the last frame. */
function lossOf({ declaredMs, isTorn }: Claims, endMs: number, lastWaitMs = 0): number {
  const lostMs = Math.round(declaredMs ?? NaN) - endMs;
  // An AVI that was never closed states a length of years.
  if (!(lostMs <= LONGEST_HOLE_MS) || lostMs < -DECLARED_LENGTH_SLACK_MS) return isTorn ? UNKNOWN_LOSS_MS : 0;
  return lostMs > (isTorn ? lastWaitMs / 2 : DECLARED_LENGTH_SLACK_MS + lastWaitMs) ? lostMs : 0;
}

function holesIn(offsetsMs: readonly number[], usualWaitMs: number): CausedSpan[] {
  const limitMs = holeLimitMs(usualWaitMs);
  return offsetsMs.flatMap((offsetMs, index) => {
    const nextMs = offsetsMs[index + 1] ?? offsetMs;
    if (nextMs - offsetMs <= limitMs) return [];
    const span = { startMs: Math.round(offsetMs + usualWaitMs), endMs: Math.round(nextMs) };
    return [{ ...span, cause: "frames are missing, or the recorder's clock jumped" }];
  });
}

/** The index of the last item whose time is at most `offsetMs`, or 0. Expects them in time order. */
export function indexAt<T>(items: readonly T[], offsetMs: number, timeOf: (item: T) => number): number {
  let [low, high] = [0, items.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    // Half a millisecond of slack, since stored offsets are rounded.
    if (timeOf(items[middle] as T) <= offsetMs + 0.5) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The number of the frame on show at `offsetMs`, from 0. */
export function frameAt(timeline: Timeline, offsetMs: number): number {
  return indexAt(timeline.frameOffsetsMs, offsetMs, (frameMs) => frameMs);
}

/** The last keyframe at or before `offsetMs`, or the one `earlier` keyframes before that. */
export function keyframeAt({ keyframes }: Timeline, offsetMs: number, earlier = 0): Keyframe {
  const index = indexAt(keyframes, offsetMs, (keyframe) => keyframe.offsetMs);
  return keyframes[Math.max(0, index - earlier)] as Keyframe;
}

/** The keyframe from which the picture at `offsetMs` is decoded, or the one `earlier` keyframes before. */
export function entryAt(timeline: Timeline, offsetMs: number, earlier = 0): Keyframe {
  return keyframeAt(timeline, offsetMs, earlier + (timeline.isGradual ? KEYFRAMES_TO_REFRESH : 0));
}

/** When a frame stops being shown. */
export function endOfFrame(timeline: Timeline, frame: number): number {
  const offsetMs = timeline.frameOffsetsMs[frame] as number;
  const nextMs = timeline.frameOffsetsMs[frame + 1] ?? timeline.durationMs;
  return timeline.missing.find(({ startMs }) => offsetMs < startMs && startMs < nextMs)?.startMs ?? nextMs;
}

/** How far back a clip may have to go for its first keyframe. */
export function keyframeGapOf({ keyframes, durationMs }: Timeline): number {
  const gapsMs = keyframes.map(
    ({ offsetMs }, index) => (keyframes[index + 1]?.offsetMs ?? durationMs) - offsetMs,
  );
  return Math.ceil(gapsMs.reduce((most, gapMs) => Math.max(most, gapMs), 0));
}
