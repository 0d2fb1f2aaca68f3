import path from "node:path";
import { describe, expect, test } from "vitest";
import type { Frame } from "../../agent/media/frame.ts";
import { partsAround } from "../../agent/vision/change/change.ts";
import { detectParts } from "../../agent/vision/change/parts.ts";
import { valPictures } from "../../models/measure/sets.ts";
import { fishOnWhite, withFish } from "../../models/measure/staged.ts";
import { FIELD_DATA, tempFolder } from "../support/folders.ts";
import { drawVideo, ffmpeg } from "../support/footage.ts";
import { colourModel, frameWith, NEVER, startDetector } from "./tiny-models.ts";

test("a model with an input of fixed size is given no parts", async () => {
  const detector = await startDetector({ model: colourModel() });
  expect(await detectParts(detector, frameWith(32, 16), [[0, 0, 0.25, 1]], "deck", NEVER)).toBeUndefined();
});

describe.each([
  { model: "quick", width: 300, height: 169, fishPx: { shortest: 300, longest: 400 }, scenes: 74 },
  { model: "deck", width: 672, height: 378, fishPx: { shortest: 80, longest: 320 }, scenes: 37 },
])("with $model", ({ model, width, height, fishPx, scenes }) => {
  async function framesOf(file: string, filter = "null") {
    const output = `-vf ${filter},scale=${width}:${height}:flags=area -pix_fmt rgb24 -f rawvideo -`;
    const { stdout } = await ffmpeg("-i", file, ...output.split(" "));
    const bytes = width * height * 3;
    return Array.from({ length: stdout.length / bytes }, (_, index) => ({
      width,
      height,
      rgb: stdout.subarray(index * bytes, (index + 1) * bytes),
    }));
  }

  test("a look at a part rules out an empty strip, but neither the figure's nor one that is most of the picture", async () => {
    const file = path.join(tempFolder(), "deck.mp4");
    await drawVideo(file, { seconds: 0.1, visits: [[0, 1]], standsStill: true });
    const [[frame], detector] = [await framesOf(file), await startDetector({ model })];
    const rulesOut = async (left: number, share: number) =>
      (await detectParts(detector, frame, [[left, 0, left + share, 1]], "deck", NEVER))?.length === 0;
    expect([await rulesOut(0, 0.32), await rulesOut(0.32, 0.43), await rulesOut(0, 0.96)]).toEqual([
      true,
      false,
      false,
    ]);
  });

  describe.runIf(FIELD_DATA)(
    "in the smallest part that its arrival could give, the model sees 98% of",
    { timeout: 900_000, tags: ["lengthy"] },
    () => {
      const data = FIELD_DATA ?? "";

      async function expectSeen(label: string, frames: Frame[]) {
        const detector = await startDetector({ model });
        const missed: boolean[] = [];
        for (const frame of frames) {
          const found = await detector.detect(frame, "deck", NEVER);
          for (const { box } of found.filter((one) => one.strong && one.label === label)) {
            const seen = await detectParts(detector, frame, partsAround([box], frame), "deck", NEVER);
            missed.push(seen !== undefined && !seen.some((one) => one.label === label));
          }
        }
        expect(missed.length).toBeGreaterThanOrEqual(50);
        expect(missed.filter(Boolean).length / missed.length).toBeLessThanOrEqual(0.02);
      }

      test("real people", async () => {
        await expectSeen(
          "person",
          await framesOf(path.join(data, "video/one-by-one-person-detection.mp4"), "fps=1/2"),
        );
      });

      test("real fish", async () => {
        const fish = await fishOnWhite((await valPictures(data, "fish-photos")).slice(0, 100));
        const grounds = (await valPictures(data, "crew")).slice(0, scenes);
        const frames: Frame[] = [];
        for (const { file } of await withFish(grounds, fish, path.join(tempFolder(), "scene"), fishPx))
          frames.push(...(await framesOf(file)));
        await expectSeen("fish", frames);
      });
    },
  );
});
