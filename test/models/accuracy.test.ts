// models/README.md has the figures themselves, and the targets that they miss. These keep the models from getting
// worse, on as many pictures as CI can afford.
import path from "node:path";
import { describe, expect, test } from "vitest";
import { modelFile } from "../../agent/vision/model/built-in.ts";
import { figuresOf, valPictures } from "../../models/measure/sets.ts";
import { fishOnWhite, turned, withFish } from "../../models/measure/staged.ts";
import { FIELD_DATA, tempFolder } from "../support/folders.ts";
import { ffmpeg } from "../support/footage.ts";

const [DECK, QUICK] = [modelFile("deck"), modelFile("quick")];
const val = (set: string) => valPictures(FIELD_DATA as string, set);

test.each(["deck", "quick"])("%s takes no test pattern or flat colour for a fish", async (model) => {
  const pictures = ["testsrc", "testsrc2", "smptebars", "rgbtestsrc", "color"].map(async (pattern) => {
    const file = path.join(tempFolder(), `${pattern}.png`);
    await ffmpeg("-f", "lavfi", "-i", `${pattern}=s=640x360`, "-frames:v", "1", file);
    return { file, labels: [] };
  });
  expect((await figuresOf(modelFile(model), "fish", await Promise.all(pictures))).firing).toBe(0);
});

describe.runIf(FIELD_DATA)("deck, on real pictures", { timeout: 1_200_000, tags: ["lengthy"] }, () => {
  test("finds three quarters of people whichever way up, and a false one in under a quarter of pictures", async () => {
    const { found, falsePerPicture } = await figuresOf(
      DECK,
      "person",
      await turned(await val("crew"), tempFolder()),
    );
    expect(found).toBeGreaterThanOrEqual(0.75);
    expect(falsePerPicture).toBeLessThan(0.25);
  });

  test("finds three quarters of small, partly covered fish, and a fish in at most one of the same scenes without them", async () => {
    const scenes = [...(await val("crew")), ...(await val("nobody"))].filter((_, index) => index % 3 === 0);
    const stem = path.join(tempFolder(), "scene");
    const pasted = await withFish(scenes, await fishOnWhite(await val("fish-photos")), stem);
    expect((await figuresOf(DECK, "fish", pasted)).found).toBeGreaterThanOrEqual(0.75);
    expect((await figuresOf(DECK, "fish", scenes)).firing).toBeLessThanOrEqual(1);
  });

  test("reaches an AP50 of 0.92 on fish photos", async () => {
    const everyThird = (await val("fish-photos")).filter((_, index) => index % 3 === 0);
    expect((await figuresOf(DECK, "fish", everyThird)).ap50).toBeGreaterThanOrEqual(0.92);
  });
});

describe.runIf(FIELD_DATA)("quick, on real pictures", () => {
  test("fish photos reach an AP50 of 0.93, and a recall of 0.85 at the default threshold", async () => {
    const { ap50, found } = await figuresOf(QUICK, "fish", await val("fish-photos"));
    expect(ap50).toBeGreaterThanOrEqual(0.93);
    expect(found).toBeGreaterThanOrEqual(0.85);
  });

  test("at most 2% of pictures without fish give a false alarm", async () => {
    const pictures = await val("no-fish");
    expect((await figuresOf(QUICK, "fish", pictures)).firing / pictures.length).toBeLessThanOrEqual(0.02);
  });
});
