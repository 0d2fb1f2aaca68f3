import fc from "fast-check";
import { expect, test } from "vitest";
import { shareClips } from "../../agent/catches/clips.ts";

function clipsFor(seconds, keyframeGapMs = 2000) {
  const around = (second, before, after) => ({
    startMs: (second - before) * 1000,
    endMs: (second + after) * 1000,
  });
  return shareClips(
    seconds.map((second) => ({ wanted: around(second, 11, 6), core: around(second, 5, 3), keyframeGapMs })),
  );
}

const spansOf = (clips) => clips.map(({ span }) => [span.startMs / 1000, span.endMs / 1000]);

test("a lone catch gets its own clip, and neighbours share one", () => {
  expect(spansOf(clipsFor([20, 100, 104]))).toEqual([
    [9, 26],
    [89, 110],
  ]);
});

test("every catch is whole in its clip, and no clip runs into the next, wherever the keyframes lie", () => {
  const waits = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1, maxLength: 12 });
  fc.assert(
    fc.property(waits, fc.constantFrom(100, 2000, 10_000), (apart, gapMs) => {
      const seconds = apart.map((_, index) =>
        apart.slice(0, index + 1).reduce((sum, wait) => sum + wait, 20),
      );
      const clips = clipsFor(seconds, gapMs);
      expect(clips.flatMap(({ members }) => members)).toHaveLength(seconds.length);
      for (const [index, { span, members }] of clips.entries()) {
        const endMs = span.earliestEndMs ?? span.endMs;
        for (const { core } of members)
          expect([core.startMs >= span.startMs, core.endMs <= endMs]).toEqual([true, true]);
        expect((clips[index + 1]?.span.startMs ?? Infinity) - gapMs).toBeGreaterThanOrEqual(endMs);
      }
    }),
    { seed: 1 },
  );
});

test("a later catch changes only the last clip, and an hour without a lull is still divided", () => {
  const every = (seconds, count) => Array.from({ length: count }, (_, index) => 20 + index * seconds);
  const earlier = spansOf(clipsFor(every(14, 20))).slice(0, -1);
  expect(earlier.length).toBeGreaterThan(3);
  expect(spansOf(clipsFor(every(14, 40))).slice(0, earlier.length)).toEqual(earlier);
  expect(Math.max(...spansOf(clipsFor(every(4, 900))).map(([from, to]) => to - from))).toBeLessThan(310);
});

test("sightings share a clip only beside a catch", () => {
  const wish = (second, isBystander) => {
    const core = { startMs: second * 1000, endMs: second * 1000 + 30_000 };
    return { wanted: core, core, keyframeGapMs: 2000, isBystander };
  };
  const clips = shareClips([
    wish(0, true),
    wish(31, true),
    wish(62, true),
    wish(200, true),
    wish(210, false),
  ]);
  expect(spansOf(clips)).toEqual([[200, 240]]);
});
