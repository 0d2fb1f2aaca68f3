import { expect, test } from "vitest";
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
async function run(frames: ReturnType<typeof picture>[], sees = (_index: number): Detection[] => []) {
  const looked: number[] = [];
  const gate = new ChangeGate(3, async (frame) => {
    looked.push(frames.indexOf(frame));
    return sees(frames.indexOf(frame));
  });
  const found: number[] = [];
  for (const frame of frames) found.push((await gate.detect(frame)).length);
  return { looked, found };
}

const idle = (count: number) => Array.from({ length: count }, () => picture());

test("an unchanged picture is skipped, but checked now and then", async () => {
  expect((await run(idle(9))).looked).toEqual([0, 4, 8]);
});

test("a small newcomer is looked at, and a ticking clock is not", async () => {
  expect((await run([picture(), picture({ left: 150, top: 80, side: 8 })])).looked).toEqual([0, 1]);
  expect((await run([picture(), picture({ left: 12, top: 6, side: 8 })])).looked).toEqual([0]);
});

test("a slow change adds up", async () => {
  expect((await run([100, 105, 110].map((level) => picture(undefined, level)))).looked).toEqual([0, 2]);
});

test("a person standing still is kept, but a stray hit is not repeated", async () => {
  expect(await run(idle(4), () => [PERSON])).toEqual({ looked: [0, 1], found: [1, 1, 1, 1] });
  expect((await run(idle(4), (index) => (index === 0 ? [PERSON] : []))).found).toEqual([1, 0, 0, 0]);
});
