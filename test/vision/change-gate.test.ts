import { expect, test } from "vitest";
import { encloses } from "../../agent/catches/geometry.ts";
import { cellSumsOf, changeOf, partsAround, patchesOf } from "../../agent/vision/change/change.ts";
import { ChangeGate } from "../../agent/vision/change/change-gate.ts";
import { type Detection, sharedArea } from "../../agent/vision/detection.ts";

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

/** Which of the frames reach the detector whole, which in parts, and what is reported for each. */
async function run(
  frames: ReturnType<typeof picture>[],
  sees = (_index: number): Detection[] => [],
  { takesParts = false } = {},
) {
  const [looked, parted]: number[][] = [[], []];
  const gate = new ChangeGate(3, {
    async detect(frame) {
      looked.push(frames.indexOf(frame));
      return sees(frames.indexOf(frame));
    },
    async detectParts(frame, parts) {
      if (!takesParts) return undefined;
      parted.push(frames.indexOf(frame));
      return sees(frames.indexOf(frame))
        .filter(({ box }) => parts.some((part) => sharedArea(box, part) > 0))
        .map((one) => ({ ...one, cut: !parts.some((part) => encloses(part, one.box)) }));
    },
  });
  const found: number[] = [];
  for (const frame of frames) found.push((await gate.detect(frame)).length);
  return { looked, found, ...(takesParts && { parted }) };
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

const IN_PARTS = { takesParts: true };
const personAt = (left: number, width = 0.2) =>
  ({ ...PERSON, box: [left, 0.2, left + width, 0.9] }) as Detection;

test("where something always moves, only that part is looked at, and now and then the whole", async () => {
  expect(await run(surf(6), undefined, IN_PARTS)).toMatchObject({ looked: [0, 4], parted: [1, 2, 3, 5] });
});

test("a person beside the moving part is kept, and one in it is gone when the detector says so", async () => {
  const untilSecond = (left: number) => (index: number) => (index < 2 ? [personAt(left)] : []);
  expect(await run(surf(4), untilSecond(0.6), IN_PARTS)).toMatchObject({ looked: [0], found: [1, 1, 1, 1] });
  expect(await run(surf(4), untilSecond(0.1), IN_PARTS)).toMatchObject({ looked: [0], found: [1, 1, 0, 0] });
});

test("a newcomer whom a part cuts gets a look at the whole, but not one who stands still at its edge", async () => {
  const arriving = (index: number) => (index >= 2 ? [personAt(0.1, 0.5)] : []);
  expect(await run(surf(3), arriving, IN_PARTS)).toMatchObject({ looked: [0, 2], found: [0, 0, 1] });
  expect(await run(surf(4), () => [personAt(0.17)], IN_PARTS)).toMatchObject({
    looked: [0],
    found: [1, 1, 1, 1],
  });
});

test("a sharp edge that trembles is no change", async () => {
  const edge = (level: number) => {
    const frame = picture();
    frame.rgb.fill(level, 84 * WIDTH * 3, 90 * WIDTH * 3).fill(220, 90 * WIDTH * 3);
    return frame;
  };
  expect((await run([edge(160), edge(175), edge(200)])).looked).toEqual([0, 2]);
});

test("parts hold every change with a margin, apart where that is cheaper, but no clock", () => {
  const partsFor = (...squares: [left: number, top: number, side: number][]) => {
    const changes = squares.map(([left, top, side]) => picture({ left, top, side }).rgb);
    const before = picture();
    const rgb = before.rgb.map((level, at) => changes.find((one) => one[at] !== level)?.[at] ?? level);
    const { scene } = changeOf(before, cellSumsOf({ ...before, rgb }), cellSumsOf(before));
    return partsAround(patchesOf(scene, before), before).map((part) =>
      part.map((edge, side) => Number((edge * (side % 2 ? HEIGHT : WIDTH)).toFixed(1))),
    );
  };
  const one = [73.5, 37.5, 142.5, 106.5];
  expect(partsFor([96, 60, 24])).toEqual([one]);
  expect(partsFor([96, 60, 24], [270, 6, 8])).toEqual([one]);
  expect(partsFor([96, 60, 24], [240, 120, 12])).toEqual([one, [217.5, 97.5, 274.5, 154.5]]);
  expect(partsFor([96, 60, 24], [144, 60, 24])).toEqual([[73.5, 37.5, 190.5, 106.5]]);
  expect(partsFor([96, 60, 24], [270, 0, 30])).toHaveLength(2);
});
