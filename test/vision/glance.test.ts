import path from "node:path";
import { describe, expect, test } from "vitest";
import type { Frame } from "../../agent/media/frame.ts";
import { cellSumsOf, changedStrip } from "../../agent/vision/change.ts";
import { valPictures } from "../../models/measure/fish.ts";
import { pasteSmall } from "../../models/measure/pasted.ts";
import { FIELD_DATA, tempFolder } from "../support/folders.ts";
import { drawVideo, ffmpeg } from "../support/footage.ts";
import { colourModel, frameWith, NEVER, startDetector } from "./tiny-models.ts";

const [WIDTH, HEIGHT] = [300, 169];
const strip = (left: number, width: number) => ({ left, width, top: 0, height: HEIGHT });

async function framesOf(file: string, filter = "null") {
  const output = `-vf ${filter},scale=${WIDTH}:${HEIGHT}:flags=area -pix_fmt rgb24 -f rawvideo -`;
  const { stdout } = await ffmpeg("-i", file, ...output.split(" "));
  const bytes = WIDTH * HEIGHT * 3;
  return Array.from({ length: stdout.length / bytes }, (_, index) => ({
    width: WIDTH,
    height: HEIGHT,
    rgb: stdout.subarray(index * bytes, (index + 1) * bytes),
  }));
}

test("a glance rules out an empty strip, but neither the figure's nor one that is most of the picture", async () => {
  const file = path.join(tempFolder(), "deck.mp4");
  await drawVideo(file, { seconds: 0.1, visits: [[0, 1]], standsStill: true });
  const [[frame], detector] = [await framesOf(file), await startDetector({})];
  const rulesOut = (left: number, width: number) =>
    detector.rulesOut(frame, strip(left, width), "deck", NEVER);
  expect([await rulesOut(0, 96), await rulesOut(96, 128), await rulesOut(0, 288)]).toEqual([
    true,
    false,
    false,
  ]);
});

test("a model with an input of fixed size rules nothing out", async () => {
  const detector = await startDetector({ model: colourModel() });
  const part = { left: 0, top: 0, width: 8, height: 16 };
  expect(await detector.rulesOut(frameWith(32, 16), part, "deck", NEVER)).toBe(false);
});

describe.runIf(FIELD_DATA)("in the narrowest strip that its arrival could give, a glance sees 98% of", () => {
  const data = FIELD_DATA ?? "";

  async function expectSeen(frames: Frame[]) {
    const detector = await startDetector({});
    const missed: boolean[] = [];
    for (const frame of frames) {
      for (const { box } of (await detector.detect(frame, "deck", NEVER)).filter(({ strong }) => strong)) {
        const rgb = frame.rgb.map((level, at) => {
          const [x, y] = [((at / 3) % WIDTH) / WIDTH, at / frame.rgb.length];
          return box[0] <= x && x < box[2] && box[1] <= y && y < box[3] ? level ^ 128 : level;
        });
        const changed = changedStrip(frame, cellSumsOf(frame), cellSumsOf({ ...frame, rgb }));
        if (changed) missed.push(await detector.rulesOut(frame, changed, "deck", NEVER));
      }
    }
    expect(missed.length).toBeGreaterThanOrEqual(50);
    expect(missed.filter(Boolean).length / missed.length).toBeLessThanOrEqual(0.02);
  }

  test("real people", async () => {
    await expectSeen(await framesOf(path.join(data, "video/one-by-one-person-detection.mp4"), "fps=1"));
  });

  test("real fish", async () => {
    const photos = (await valPictures(data, "fish-photos")).filter((_, index) => index % 3 === 0);
    const frames: Frame[] = [];
    for (const { file } of await pasteSmall(photos, await valPictures(data, "no-fish"), 160, tempFolder()))
      frames.push(...(await framesOf(file)));
    await expectSeen(frames);
  });
});
