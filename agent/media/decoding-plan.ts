import { frameAt, keyframeAt, type Timeline } from "./timeline.ts";

/** One run of ffmpeg, and the frames that it is to give. */
export interface Pass {
  frames: number[];
  keyframesOnly: boolean;
}

// Starting ffmpeg again costs about as much as decoding this many unwanted frames.
const FRAMES_WORTH_A_SEEK = 60;
// Keeps the filter that picks the frames well inside Linux's limit for one argument.
const MAX_FRAMES_PER_PASS = 1500;

/** The cheapest passes that decode `frames`, which are in order: runs of neighbours, and one for lone keyframes. */
export function planPasses(timeline: Timeline, frames: readonly number[], mayUseKeyframes: boolean): Pass[] {
  const entryOf = (frame: number): number =>
    frameAt(timeline, keyframeAt(timeline, timeline.frameOffsetsMs[frame] as number).offsetMs);
  const isKey = (frame: number): boolean =>
    mayUseKeyframes && timeline.isSeekable && entryOf(frame) === frame;

  const runs: { first: number; last: number }[] = [];
  for (const frame of frames.filter((wanted) => !isKey(wanted))) {
    const run = runs.at(-1);
    if (run && (!timeline.isSeekable || entryOf(frame) - run.last <= FRAMES_WORTH_A_SEEK)) run.last = frame;
    else runs.push({ first: Math.min(frame, entryOf(frame)), last: frame });
  }

  const runOf = (frame: number): number =>
    runs.findIndex(({ first, last }) => first <= frame && frame <= last);
  const passes: Pass[] = [true, ...runs.map(() => false)].map((keyframesOnly) => ({
    frames: [],
    keyframesOnly,
  }));
  for (const frame of frames) passes[runOf(frame) + 1]?.frames.push(frame);
  return passes.flatMap((pass) =>
    Array.from({ length: Math.ceil(pass.frames.length / MAX_FRAMES_PER_PASS) }, (_, part) => ({
      ...pass,
      frames: pass.frames.slice(part * MAX_FRAMES_PER_PASS, (part + 1) * MAX_FRAMES_PER_PASS),
    })),
  );
}
