import { entryAt, frameAt, type Timeline } from "../probe/timeline.ts";

/** Consecutive frames that are decoded in one go. Decoding starts at the keyframe that `first` needs. */
export interface FrameRun {
  first: number;
  last: number;
}

/** One ffmpeg process, the frames that it is to give, and the runs that it decodes for them. */
export interface Pass {
  frames: number[];
  runs: FrameRun[];
  keyframesOnly: boolean;
}

interface Shortcuts {
  /** The decoder may skip from keyframe to keyframe. */
  keyframes: boolean;
  /** One ffmpeg process may seek from run to run, which is called a hop. */
  hops: boolean;
}

// Starting ffmpeg again, or seeking within one, costs about as much as decoding this many unwanted frames.
const FRAMES_WORTH_A_PROCESS = 60;
const FRAMES_WORTH_A_HOP = 6;
/** With more keyframes than this for each one wanted, as in MJPEG, seeking beats decoding them all. */
const KEYFRAMES_WORTH_A_HOP = 6;
// Keeps the filter that picks the frames well inside Linux's limit for one argument.
const MAX_FRAMES_PER_PASS = 1500;

/** The cheapest passes that decode `frames`, which are in order. */
export function planPasses(timeline: Timeline, frames: readonly number[], shortcuts: Shortcuts): Pass[] {
  const passes: Pass[] = [];
  for (let at = 0; at < frames.length; at += MAX_FRAMES_PER_PASS) {
    passes.push(...planBatch(timeline, frames.slice(at, at + MAX_FRAMES_PER_PASS), shortcuts));
  }
  return passes;
}

function planBatch(timeline: Timeline, frames: readonly number[], { keyframes, hops }: Shortcuts): Pass[] {
  const keys = frames.filter((frame) => entryOf(timeline, frame) === frame);
  const skips =
    keyframes && timeline.isSeekable && !timeline.isGradual && !(hops && areSparse(timeline, keys));
  const skippedTo = new Set(skips ? keys : []);
  const reach = !timeline.isSeekable ? Infinity : hops ? FRAMES_WORTH_A_HOP : FRAMES_WORTH_A_PROCESS;

  const runs: FrameRun[] = [];
  for (const frame of frames.filter((wanted) => !skippedTo.has(wanted))) {
    const [run, entry] = [runs.at(-1), Math.min(frame, entryOf(timeline, frame))];
    if (run && entry - run.last <= reach) run.last = frame;
    else runs.push({ first: entry, last: frame });
  }

  const within = (some: readonly FrameRun[]): number[] =>
    frames.filter((frame) => some.some(({ first, last }) => first <= frame && frame <= last));
  const inRuns = new Set(within(runs));
  const lone = frames.filter((frame) => !inRuns.has(frame));
  return [
    { frames: lone, runs: [{ first: lone[0] ?? 0, last: lone.at(-1) ?? 0 }], keyframesOnly: true },
    ...(hops ? [runs] : runs.map((run) => [run])).map((some) => ({
      frames: within(some),
      runs: some,
      keyframesOnly: false,
    })),
  ].filter((pass) => pass.frames.length > 0);
}

/** The keyframe from which a frame is decoded. */
function entryOf(timeline: Timeline, frame: number): number {
  return frameAt(timeline, entryAt(timeline, timeline.frameOffsetsMs[frame] as number).offsetMs);
}

function areSparse(timeline: Timeline, keys: readonly number[]): boolean {
  const [firstMs = 0, lastMs = 0] = [keys[0], keys.at(-1)].map(
    (frame) => timeline.frameOffsetsMs[frame ?? 0],
  );
  const passed = timeline.keyframes.filter(({ offsetMs }) => firstMs <= offsetMs && offsetMs <= lastMs);
  return passed.length > KEYFRAMES_WORTH_A_HOP * keys.length;
}
