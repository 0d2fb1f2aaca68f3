import { describe, expect, test, vi } from "vitest";
import { checkClock } from "../../agent/media/probe/clock-rate.ts";
import { buildTimeline, type Claims } from "../../agent/media/probe/timeline.ts";
import { MPEG_WRAP_MS } from "../../agent/media/probe/timestamps.ts";

const TRUE_MS = Array.from({ length: 200 }, (_, frame) => frame * 100);

/** 20 s at 10 frames a second, as a recorder stamped them. */
function stamped(stampOf: (trueMs: number, frame: number) => number, claims: Claims = {}) {
  const packets = TRUE_MS.map((trueMs, frame) => {
    const timeMs = stampOf(trueMs, frame);
    const isKey = frame % 20 === 0;
    return { presentMs: timeMs, decodeMs: timeMs, durationMs: 100, bytes: 1, isKey, isHidden: false };
  });
  return buildTimeline(packets, { frameMs: 100, ...claims });
}

describe("timestamps", () => {
  test.each<[string, (ms: number, frame: number) => number, RegExp]>([
    ["packed to the end", (ms, frame) => (frame < 40 ? ms : 4000 + frame / 90 - 40 / 90), /packed/],
    ["packed from the start", (ms, frame) => (frame < 100 ? frame / 90 : ms - 9900), /packed/],
    ["all the same", () => 0, /packed/],
    ["packed behind one stray", (ms, frame) => (frame < 50 ? ms : 3_000_000 + frame), /packed/],
    ["stray at the start", (ms, frame) => ms + (frame > 0 ? 3_000_000 : 0), /first timestamp/],
    ["stray at the end", (ms, frame) => ms + (frame === 199 ? 3_000_000 : 0), /last timestamp/],
    ["set back", (ms, frame) => ms - (frame >= 90 ? 60_000 : 0), /clock jumps/],
    ["set forward by years", (ms, frame) => ms + (frame >= 90 ? 1e11 : 0), /clock jumps/],
  ])("that are %s are mended, and the guess is told", (_, stampOf, guess) => {
    const { frameOffsetsMs, missing, guesses } = stamped(stampOf);
    expect(frameOffsetsMs).toEqual(TRUE_MS.map((ms) => expect.closeTo(ms, -1)));
    expect([missing, guesses]).toEqual([[], [expect.stringMatching(guess)]]);
  });

  test.each<[string, (ms: number, frame: number) => number]>([
    [
      "packed until the clock catches up",
      (ms, frame) => (frame > 40 && frame < 140 ? 4000 + frame / 90 : ms),
    ],
    ["astray for a while", (ms, frame) => ms + (frame >= 50 && frame < 60 ? 3_000_000 : 0)],
    ["wrapped at 33 bits", (ms) => (ms + MPEG_WRAP_MS - 5000) % MPEG_WRAP_MS],
    ["wrapped at 32 bits of microseconds", (ms) => (ms + 2 ** 32 / 1000 - 5000) % (2 ** 32 / 1000)],
  ])("that are %s are mended for certain", (_, stampOf) => {
    const { frameOffsetsMs, missing, guesses } = stamped(stampOf);
    expect(frameOffsetsMs).toEqual(TRUE_MS.map((ms) => expect.closeTo(ms, -1)));
    expect([missing, guesses]).toEqual([[], []]);
  });

  test.each<[string, (ms: number, frame: number) => number, number]>([
    ["a rate that drops at night", (ms, frame) => (frame < 100 ? ms : 10_000 + (frame - 100) * 1000), 0],
    ["time-lapse", (ms) => ms * 600, 0],
    ["240 frames a second", (ms) => Math.round(ms / 24), 0],
    ["frames that arrive in small bursts", (_, frame) => Math.floor(frame / 5) * 500 + (frame % 5), 0],
    ["a network that holds frames up", (ms, frame) => (frame > 40 && frame < 58 ? 5800 + frame - 58 : ms), 0],
    ["a hole", (ms, frame) => ms + (frame >= 90 ? 3_000_000 : 0), 1],
    ["recording on motion, to the last frame", (ms, frame) => ms + Math.floor((frame + 1) / 50) * 60_000, 4],
  ])("of %s are left as they are", (_, stampOf, holes) => {
    const { frameOffsetsMs, missing, guesses, isSeekable } = stamped(stampOf);
    expect(frameOffsetsMs).toEqual(TRUE_MS.map(stampOf));
    expect([missing.length, guesses, isSeekable]).toEqual([holes, [], true]);
  });

  test.each<[string, Claims, number]>([
    ["sound that began before it", { sound: { startMs: 0, endMs: 28_000 } }, 8000],
    ["a camera that began before it", { siblings: [{ startMs: 0, endMs: 15_000 }] }, 8000],
    ["sound that is out of step", { sound: { startMs: 0, endMs: 20_000 } }, 0],
    ["a camera with a clock of its own", { siblings: [{ startMs: -90_000, endMs: -70_000 }] }, 0],
  ])("of a video beside %s count from the start of the file", (_, claims, leadMs) => {
    const { frameOffsetsMs, durationMs, missing } = stamped((ms) => ms + 8000, {
      ...claims,
      declaredMs: 20_000,
    });
    expect([frameOffsetsMs[0], durationMs]).toEqual([leadMs, leadMs + 20_000]);
    expect(missing).toMatchObject(leadMs ? [{ startMs: 0, endMs: leadMs }] : []);
  });
});

describe("a clock", () => {
  const check = (speed: number, soundMs: number | undefined, stated: number | undefined) =>
    checkClock(
      stamped((ms) => ms * speed),
      soundMs ? { startMs: 0, endMs: soundMs } : undefined,
      async () => stated,
    );

  test.each([0.7, 1.5])("that runs at %s is corrected where sound and encoder agree", async (speed) => {
    expect(await check(speed, 20_000, 10)).toMatchObject({
      clockRate: speed,
      doubt: expect.stringContaining("timed by the sound"),
    });
  });

  test.each([
    ["longer sound", 0.4, 20_000, undefined],
    ["shorter sound", 2, 20_000, undefined],
    ["sound that outlasts sound video", 1, 30_000, 10],
    ["an odd rate above the encoder's", 0.7, undefined, 10],
    ["a rate far above the encoder's", 0.1, undefined, 10],
  ])("with only %s against it is left, in doubt", async (_, speed, soundMs, stated) => {
    expect(await check(speed, soundMs, stated)).toMatchObject({
      clockRate: 1,
      doubt: expect.stringContaining("may be wrong"),
    });
  });

  test.each([
    ["a microphone that fails", 1, 12_000, 10],
    ["a camera that is slower than it states", 0.7, undefined, 30],
    ["an encoder that states a wrong rate", 1, undefined, 5],
    ["a high-speed camera", 1 / 12, undefined, 120],
  ])("is not doubted for %s", async (_, speed, soundMs, stated) => {
    const { clockRate, doubt } = await check(speed, soundMs, stated);
    expect([clockRate, doubt]).toEqual([1, undefined]);
  });

  test("of ordinary video costs no further look at the file", async () => {
    const statedRate = vi.fn();
    await checkClock(
      stamped((ms) => ms),
      { startMs: -100, endMs: 20_400 },
      statedRate,
    );
    await checkClock(
      stamped((ms) => (ms * 10) / 14.8),
      undefined,
      statedRate,
    );
    expect(statedRate).not.toHaveBeenCalled();
  });
});
