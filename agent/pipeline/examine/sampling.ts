import { z } from "zod";
import { frameAt, keyframeAt, type Timeline } from "../../media/probe/timeline.ts";
import { clipTo, contains, joinSpans, type Span, widen } from "../../protocol/time.ts";
import type { Track } from "../../vision/tracking/tracking.ts";

export interface Sampling {
  /** The longest time between two samples of the first, coarse pass. */
  intervalMs: number;
  /** The time between samples at an event's edges, and (`countingStepMs`) of what moves at the rail. */
  edgeStepMs: number;
  countingStepMs: number;
  /** For how many samples in a row the detector may be shown only the parts that have changed. */
  maxSkips: number;
}

export const PROFILES = {
  fast: { intervalMs: 4000, edgeStepMs: 1000, countingStepMs: 250, maxSkips: 14 },
  default: { intervalMs: 2000, edgeStepMs: 500, countingStepMs: 200, maxSkips: 29 },
  thorough: { intervalMs: 500, edgeStepMs: 200, countingStepMs: 80, maxSkips: 0 },
} as const satisfies Record<string, Sampling>;

export const samplingSettings = z.strictObject({
  profile: z.enum(["fast", "default", "thorough"]).default("default"),
});
export type SamplingSettings = z.infer<typeof samplingSettings>;

const SEGMENT_MS = 300_000;
/** Cameras set to a keyframe every 2 s give 2.002 s, or wander a little. */
const KEYFRAME_SLACK_MS = 100;

/** Long enough for a track to survive one coarse sample in which its object is missed. */
export function lostAfterMs(sampling: Sampling): number {
  return Math.max(1500, sampling.intervalMs * 2.25);
}

/** Divides a recording into checkpoints of about five minutes, each starting on a keyframe. */
export function planSegments(timeline: Timeline): Span[] {
  // Without seeking, every segment would have to decode all those before it.
  const count = timeline.isSeekable ? Math.max(1, Math.round(timeline.durationMs / SEGMENT_MS)) : 1;
  const cuts = Array.from({ length: count - 1 }, (_, index) =>
    Math.round(keyframeAt(timeline, ((index + 1) * timeline.durationMs) / count).offsetMs),
  );
  const starts = [...new Set([0, ...cuts.filter((cut) => cut > 0)])];
  return starts.map((startMs, index) => ({ startMs, endMs: starts[index + 1] ?? timeline.durationMs }));
}

/**
 * The coarse samples: frames at most `intervalMs` apart, and keyframes where possible. Each stands for the
 * time until the next.
 */
export function coarseFrames(
  timeline: Timeline,
  segment: Span,
  intervalMs: number,
): (Span & { frame: number })[] {
  const offsetOf = (frame: number): number => Math.round(timeline.frameOffsetsMs[frame] ?? segment.endMs);
  const keyAfter = (frame: number, withinMs: number): number | undefined => {
    const key = frameAt(timeline, keyframeAt(timeline, offsetOf(frame) + withinMs).offsetMs);
    return key > frame ? key : undefined;
  };
  const planned: (Span & { frame: number })[] = [];
  // Nothing before the first keyframe can be decoded.
  let frame = frameAt(timeline, Math.max(segment.startMs, timeline.keyframes[0]?.offsetMs ?? 0));
  while (offsetOf(frame) < segment.endMs) {
    const startMs = offsetOf(frame);
    if (startMs + intervalMs + KEYFRAME_SLACK_MS >= segment.endMs) {
      return [...planned, { frame, startMs, endMs: segment.endMs }];
    }
    const next =
      keyAfter(frame, intervalMs) ??
      keyAfter(frame, intervalMs + KEYFRAME_SLACK_MS) ??
      Math.max(frame + 1, frameAt(timeline, startMs + intervalMs));
    planned.push({ frame, startMs, endMs: Math.min(segment.endMs, offsetOf(next)) });
    frame = next;
  }
  return planned;
}

/**
 * A segment's last frame, unless a coarse sample is near it. The next segment cannot sample this one's frames
 * to find where an event began.
 */
export function closingFrames(timeline: Timeline, coarse: readonly Span[], sampling: Sampling): number[] {
  const last = coarse.at(-1);
  const frame = last && frameAt(timeline, last.endMs - 1);
  return last && frame && (timeline.frameOffsetsMs[frame] as number) - last.startMs > sampling.edgeStepMs
    ? [frame]
    : [];
}

/** The frames to sample at the start and end of the activity that the coarse samples showed. */
export function fineFrames(
  timeline: Timeline,
  segment: Span,
  tracks: readonly Track[],
  sampling: Sampling,
): number[] {
  const seen = tracks.filter(({ points }) => points.some(({ strong }) => strong));
  const edges = seen.flatMap((track) => edgesOf(track, seen, sampling.intervalMs));
  return clipTo(joinSpans(edges), segment).flatMap(({ startMs, endMs }) =>
    Array.from({ length: Math.ceil((endMs - startMs) / sampling.edgeStepMs) }, (_, step) =>
      frameAt(timeline, startMs + step * sampling.edgeStepMs),
    ),
  );
}

export function strongSpanOf({ points }: Track): Span {
  const strong = points.filter((point) => point.strong);
  return { startMs: strong[0]?.offsetMs ?? 0, endMs: strong.at(-1)?.offsetMs ?? 0 };
}

/** The unsampled time just outside a track, unless another of its label shows that the activity goes on. */
function edgesOf(track: Track, all: readonly Track[], intervalMs: number): Span[] {
  const { startMs, endMs } = strongSpanOf(track);
  const others = all
    .filter(({ label }) => label === track.label)
    .map((other) => widen(strongSpanOf(other), KEYFRAME_SLACK_MS));
  return [
    { startMs: startMs - intervalMs, endMs: startMs },
    { startMs: endMs, endMs: endMs + intervalMs },
  ].filter((edge) => !others.some((other) => contains(other, edge)));
}
