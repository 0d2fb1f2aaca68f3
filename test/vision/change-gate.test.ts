import { expect, test } from "vitest";
import { cellSumsOf, changeOf } from "../../agent/vision/change.ts";
import { ChangeGate } from "../../agent/vision/change-gate.ts";
import type { Detection } from "../../agent/vision/detection.ts";

const PERSON: Detection = { label: "person", score: 0.9, strong: true, box: [0, 0, 1, 1] };
const [WIDTH, HEIGHT] = [300, 168];

/** Noisy grey, with a square of another colour and the same brightness. */
function picture(square?: { left: number; top: number; side: number }, level = 100) {
  const rgb = Buffer.alloc(WIDTH * HEIGHT * 3).map((_, at) => level + ((at * 7 + level) % 5));
  for (let y = 0; square && y < square.side; y++) {
    const start = ((square.top + y) * WIDTH + square.left) * 3;
    rgb.fill(Buffer.from([140, 100, 60]), start, start + square.side * 3);
  }
  return { width: WIDTH, height: HEIGHT, rgb: rgb as Buffer };
}

/** Which of the frames reach the detector, and what is reported for each. */
async function run(
  frames: ReturnType<typeof picture>[],
  sees = (_index: number): Detection[] => [],
  rulesOut = (_index: number) => false,
) {
  const looked: number[] = [];
  const gate = new ChangeGate(3, {
    async detect(frame) {
      looked.push(frames.indexOf(frame));
      return sees(frames.indexOf(frame));
    },
    rulesOut: async (frame) => rulesOut(frames.indexOf(frame)),
  });
  const found: number[] = [];
  for (const frame of frames) found.push((await gate.detect(frame)).length);
  return { looked, found };
}

const idle = (count: number) => Array.from({ length: count }, () => picture());

test("an unchanged picture is skipped, but checked now and then", async () => {
  expect((await run(idle(9))).looked).toEqual([0, 4, 8]);
});

test("a small newcomer is looked at, even where a clock might be", async () => {
  for (const top of [80, 6, 150])
    expect((await run([picture(), picture({ left: 150, top, side: 8 })])).looked).toEqual([0, 1]);
});

test("a clock is looked at until it is known, and what then arrives beside it is looked at too", async () => {
  const tick = () => picture({ left: 12, top: 6, side: 8 });
  const frames = [picture(), tick(), picture(), tick(), picture({ left: 48, top: 6, side: 8 })];
  expect((await run(frames)).looked).toEqual([0, 1, 4]);
});

test("a fish along the edge is never taken for a clock", async () => {
  const fish = { label: "fish", score: 0.3, strong: false, box: [0, 0, 0.1, 0.1] } as Detection;
  const frames = [0, 1, 0, 1].map((there) => picture(there ? { left: 12, top: 6, side: 8 } : undefined));
  expect((await run(frames, (index) => (index % 2 ? [fish] : []))).found).toEqual([0, 1, 0, 1]);
});

test("a slow change adds up", async () => {
  expect((await run([100, 105, 110].map((level) => picture(undefined, level)))).looked).toEqual([0, 2]);
});

test("a person standing still is kept, but a stray hit is not repeated", async () => {
  expect(await run(idle(4), () => [PERSON])).toEqual({ looked: [0, 1], found: [1, 1, 1, 1] });
  expect((await run(idle(4), (index) => (index === 0 ? [PERSON] : []))).found).toEqual([1, 0, 0, 0]);
});

/** Something never stops moving in the picture's left quarter. */
const surf = (count: number) =>
  Array.from({ length: count }, (_, index) => picture({ left: 10, top: 40 + 10 * index, side: 30 }));

test("where something always moves, a glance stands in for the detector until it sees anything", async () => {
  expect((await run(surf(6), undefined, () => true)).looked).toEqual([0, 4]);
  expect((await run(surf(6), undefined, (index) => index !== 2)).looked).toEqual([0, 2]);
});

test("a person beside the moving part is kept, and one in it is looked at anew", async () => {
  const at = (left: number) => () => [{ ...PERSON, box: [left, 0.2, left + 0.2, 0.9] } as Detection];
  expect(await run(surf(4), at(0.6), () => true)).toEqual({ looked: [0, 1], found: [1, 1, 1, 1] });
  expect((await run(surf(4), at(0.1), () => true)).looked).toEqual([0, 1, 2, 3]);
});

test("the strip holds every change with a margin, the short way, but no clock", () => {
  const stripOf = (...squares: [left: number, top: number, side: number][]) => {
    const changes = squares.map(([left, top, side]) => picture({ left, top, side }).rgb);
    const before = picture();
    const rgb = before.rgb.map((level, at) => changes.find((one) => one[at] !== level)?.[at] ?? level);
    return changeOf(before, cellSumsOf(before), cellSumsOf({ ...before, rgb })).strip;
  };
  const upright = { left: 64, top: 0, width: 96, height: HEIGHT };
  expect(stripOf([100, 60, 20])).toEqual(upright);
  expect(stripOf([100, 60, 20], [270, 6, 8])).toEqual(upright);
  expect(stripOf([10, 120, 10], [280, 120, 10])).toEqual({ left: 0, top: 96, width: WIDTH, height: 64 });
  expect(stripOf([100, 60, 20], [270, 0, 24])).toEqual({ left: 0, top: 0, width: WIDTH, height: HEIGHT });
});
