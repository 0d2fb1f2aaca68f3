import { expect, test } from "vitest";
import { Drawing, drawFish } from "../../agent/vision/drawing/scenes.ts";
import { followBox } from "../../agent/vision/tracking/follow-box.ts";
import { drawHaulDeck, drawSwell } from "../../scripts/src/drawing.ts";
import { near } from "../support/footage.ts";

const SIZE = { width: 400, height: 360 };
const [deck, swell, fish] = [drawHaulDeck(SIZE, 144), drawSwell({ width: 900, height: 300 }), drawFish(0)];

/** Without a pose, the fish is not in it. */
function frameWith(pose?: [x: number, y: number, degrees: number], other?: [x: number, y: number]) {
  const picture = new Drawing(SIZE).paste(swell, [200, 72]).paste(deck, [200, 180]);
  if (other) picture.paste(fish, other, 8);
  if (pose) picture.paste(fish, [pose[0], pose[1]], pose[2]);
  return { ...SIZE, rgb: Buffer.from(picture.rgba.filter((_, index) => index % 4 < 3)) };
}

test("a drawn box follows a fish that turns, from the sea onto the deck and past a moment's cover, and ends when it has gone", () => {
  const poses = Array.from({ length: 16 }, (_, step) => [120 + 8 * step, 70 + 12 * step, 3 * step]);
  const frames = [
    ...poses.map((pose, step) => frameWith(step === 12 ? undefined : pose)),
    ...Array(30).fill(frameWith()),
  ];
  const boxes = [...followBox(frames[0], [60 / 400, 48 / 360, 180 / 400, 92 / 360], frames.slice(1))];
  const middles = boxes.map((box) => box && [(box[0] + box[2]) * 200, (box[1] + box[3]) * 180]);
  expect(middles.slice(0, 15)).toEqual(
    poses.slice(1).map(([x, y], index) => (index === 11 ? undefined : [near(x, 6), near(y, 6)])),
  );
  expect(middles.slice(15).filter(Boolean)).toEqual([]);
  expect((boxes[14][3] - boxes[14][1]) * 360).toBeGreaterThan(70);
});

test("a drawn box does not pass to a look-alike that lay there all along", () => {
  const beside = [200, 290];
  const frames = [frameWith([200, 240, 0], beside), ...Array(12).fill(frameWith(undefined, beside))];
  const boxes = [...followBox(frames[0], [140 / 400, 218 / 360, 260 / 400, 262 / 360], frames.slice(1))];
  expect(boxes).toEqual(Array(10).fill(undefined));
});
