import fc from "fast-check";
import { expect, test } from "vitest";
import { planPasses } from "../../agent/media/decode/decoding-plan.ts";
import { seconds } from "../../agent/media/decode/seeking.ts";
import { buildTimeline } from "../../agent/media/probe/timeline.ts";
import { coarseFrames, planSegments } from "../../agent/pipeline/examine/sampling.ts";
import { joinSpans, lengthOf } from "../../agent/protocol/time.ts";

function timeline(frames: number, keyEvery: number, waitMs = 100) {
  const packets = Array.from({ length: frames }, (_, frame) => {
    const timeMs = frame * waitMs;
    return {
      presentMs: timeMs,
      decodeMs: timeMs,
      durationMs: waitMs,
      isKey: frame % keyEvery === 0,
      isHidden: false,
    };
  });
  return buildTimeline(packets);
}

function passesFor(video: ReturnType<typeof timeline>) {
  const frames = coarseFrames(video, { startMs: 0, endMs: video.durationMs }, 2000).map(({ frame }) => frame);
  return planPasses(video, frames, { keyframes: true, hops: true });
}

test("keyframes 2 s apart, or a hair more, are all that is decoded", () => {
  expect(passesFor(timeline(80, 20))).toMatchObject([{ keyframesOnly: true, frames: [0, 20, 40, 60] }]);
  expect(passesFor(timeline(180, 60, 1001 / 30))).toMatchObject([
    { keyframesOnly: true, frames: [0, 60, 120] },
  ]);
});

test("all-keyframe video is thinned by time, and the rest of it is not decoded", () => {
  expect(passesFor(timeline(80, 1))).toMatchObject([
    {
      keyframesOnly: false,
      frames: [0, 20, 40, 60],
      runs: [0, 20, 40, 60].map((frame) => ({ first: frame, last: frame })),
    },
  ]);
});

test("frames are added where keyframes are further apart", () => {
  expect(passesFor(timeline(100, 50))).toMatchObject([
    { keyframesOnly: false, frames: [0, 20, 40, 50, 70, 90] },
  ]);
});

test("whatever the rate and keyframes, the samples cover every segment and none stands for much over 2 s", () => {
  const shapes = [
    fc.integer({ min: 1, max: 9000 }),
    fc.integer({ min: 1, max: 400 }),
    fc.integer({ min: 16, max: 1000 }),
  ] as const;
  const property = fc.property(...shapes, (frames, keyEvery, waitMs) => {
    const video = timeline(frames, keyEvery, waitMs);
    const samples = planSegments(video).flatMap((segment) => coarseFrames(video, segment, 2000));
    expect(joinSpans(samples)).toEqual([{ startMs: 0, endMs: frames * waitMs }]);
    expect(Math.max(...samples.map(lengthOf))).toBeLessThanOrEqual(2100);
  });
  fc.assert(property, { seed: 4, numRuns: 100 });
});

test("one flipped timestamp does not make a recording an hour long", () => {
  const packets = [0, 100, 3_000_200, 300].map((presentMs, frame) => ({
    presentMs,
    decodeMs: frame * 100,
    durationMs: 100,
    bytes: 1,
    isKey: frame === 0,
    isHidden: false,
  }));
  expect(buildTimeline(packets)).toMatchObject({
    durationMs: 400,
    missing: [],
    isSeekable: false,
  });
});

test("a cut time goes to ffmpeg as plain seconds, which cannot round to 00:04:60", () => {
  expect(seconds(299_999.9999)).toBe("300.000000");
});
