import { median } from "../platform/collections.ts";
import type { CausedSpan } from "../protocol/time.ts";

/** One frame as it is stored. Times are the container's own, in milliseconds. */
export interface Packet {
  presentMs: number | undefined;
  decodeMs: number | undefined;
  durationMs: number | undefined;
  bytes: number;
  isKey: boolean;
  /** Needed for decoding, but cut from view by an edit list. */
  isHidden: boolean;
}

export interface Keyframe {
  offsetMs: number;
  decodeOffsetMs: number;
  /** Its place in `Timeline.storedOffsetsMs`. */
  packet: number;
}

/** When each frame of a video is shown, as offsets from the first. */
export interface Timeline {
  /** The container's time for offset 0. */
  originMs: number;
  durationMs: number;
  frameOffsetsMs: number[];
  /** The same frames in the order that they are stored, hidden ones included. */
  storedOffsetsMs: number[];
  keyframes: Keyframe[];
  /** False where timestamps are absent, corrupt or run backwards. Frames can then only be counted from the start. */
  isSeekable: boolean;
  /** Where the timestamps fall back. */
  clockJumpsMs: number[];
  /** Spans that hold no frames. */
  missing: CausedSpan[];
}

// Cameras slow to a frame a second or so at night. A wait far beyond the usual one is lost video.
const SHORTEST_HOLE_MS = 3000;
const HOLE_IN_USUAL_WAITS = 10;
const DECLARED_LENGTH_SLACK_MS = 1000;

/** Expects at least one visible packet. `declaredMs` is the length that the container claims. */
export function buildTimeline(packets: readonly Packet[], declaredMs: number | undefined): Timeline {
  const { times, jumpsMs } = steadyTimes(packets);
  const isSeekable =
    jumpsMs.length === 0 &&
    !packets.some(isMisstamped) &&
    packets.some(({ presentMs }) => presentMs !== undefined);
  const shown = times.filter((_, index) => !packets[index]?.isHidden).map(({ presentMs }) => presentMs);
  const originMs = shown.reduce((least, time) => Math.min(least, time));
  const frameOffsetsMs = shown.map((time) => time - originMs).sort((a, b) => a - b);

  const waits = frameOffsetsMs.slice(1).map((offset, index) => offset - (frameOffsetsMs[index] as number));
  const usualWaitMs = median(waits) ?? packets[0]?.durationMs ?? 40;
  const missing = holesIn(frameOffsetsMs, usualWaitMs);
  const endMs = Math.round((frameOffsetsMs.at(-1) as number) + (median(waits.slice(-5)) ?? usualWaitMs));
  const claimedMs = isSeekable ? Math.round(declaredMs ?? 0) : 0;
  const isCutOff = claimedMs > endMs + DECLARED_LENGTH_SLACK_MS + (waits.at(-1) ?? 0);
  if (isCutOff) missing.push({ startMs: endMs, endMs: claimedMs, cause: "the file is cut off" });

  // A stream with gradual refresh has no keyframes, and can only be entered at its start.
  const hasKeys = packets.some(({ isKey }) => isKey);
  const keyframes = times.flatMap(({ presentMs, decodeMs }, packet) =>
    (hasKeys ? packets[packet]?.isKey : packet === 0)
      ? [{ offsetMs: presentMs - originMs, decodeOffsetMs: decodeMs - originMs, packet }]
      : [],
  );
  const storedOffsetsMs = times.map(({ presentMs }) => presentMs - originMs);
  const durationMs = isCutOff ? claimedMs : endMs;
  const clockJumpsMs = jumpsMs.map((time) => Math.round(time - originMs));
  return {
    originMs,
    durationMs,
    frameOffsetsMs,
    storedOffsetsMs,
    keyframes,
    isSeekable,
    clockJumpsMs,
    missing,
  };
}

/** No frame is shown a minute from when it is decoded: a bit of its timestamp has flipped. */
function isMisstamped({ presentMs, decodeMs }: Packet): boolean {
  return presentMs !== undefined && decodeMs !== undefined && Math.abs(presentMs - decodeMs) > 60_000;
}

/** Gives every packet both times, and carries on from the last frame where the clock falls back. */
function steadyTimes(packets: readonly Packet[]): {
  times: { presentMs: number; decodeMs: number }[];
  jumpsMs: number[];
} {
  const jumpsMs: number[] = [];
  let correctionMs = 0;
  let lastMs = Number.NEGATIVE_INFINITY;
  const times = packets.map((packet) => {
    const { decodeMs, durationMs = 40 } = packet;
    const presentMs = isMisstamped(packet) ? undefined : packet.presentMs;
    const nextMs = Number.isFinite(lastMs) ? lastMs + durationMs : 0;
    const writtenMs = decodeMs ?? presentMs ?? nextMs - correctionMs;
    if (decodeMs !== undefined && writtenMs + correctionMs < lastMs - 1000) {
      correctionMs = nextMs - writtenMs;
      jumpsMs.push(nextMs);
    }
    lastMs = writtenMs + correctionMs;
    return { presentMs: (presentMs ?? writtenMs) + correctionMs, decodeMs: lastMs };
  });
  return { times, jumpsMs };
}

function holesIn(offsetsMs: readonly number[], usualWaitMs: number): CausedSpan[] {
  const limitMs = Math.max(SHORTEST_HOLE_MS, HOLE_IN_USUAL_WAITS * usualWaitMs);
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

/** The keyframe from which the picture at `offsetMs` is decoded, or one so many `earlier`. */
export function keyframeAt({ keyframes }: Timeline, offsetMs: number, earlier = 0): Keyframe {
  const index = indexAt(keyframes, offsetMs, (keyframe) => keyframe.offsetMs);
  return keyframes[Math.max(0, index - earlier)] as Keyframe;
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
