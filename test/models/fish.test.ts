import { execFileSync } from "node:child_process";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { fishFigures, valPictures } from "../../models/measure/fish.ts";
import { FIELD_DATA, tempFolder } from "../support/folders.ts";

test("test patterns and flat colours are not fish", async () => {
  const folder = tempFolder();
  const pictures = ["testsrc", "testsrc2", "smptebars", "rgbtestsrc", "color"].map((pattern) => {
    const file = path.join(folder, `${pattern}.png`);
    execFileSync("ffmpeg", [
      "-v",
      "error",
      "-f",
      "lavfi",
      "-i",
      `${pattern}=s=640x360`,
      "-frames:v",
      "1",
      file,
    ]);
    return { file, labels: [] };
  });
  expect((await fishFigures(pictures)).firing).toBe(0);
});

describe.runIf(FIELD_DATA)("on real pictures", () => {
  test("fish photos reach an AP50 of 0.93, and a recall of 0.85 at the default threshold", async () => {
    const { ap50, recall } = await fishFigures(await valPictures(FIELD_DATA as string, "fish-photos"));
    expect(ap50).toBeGreaterThanOrEqual(0.93);
    expect(recall).toBeGreaterThanOrEqual(0.85);
  });

  test("at most 2% of pictures without fish give a false alarm", async () => {
    const pictures = await valPictures(FIELD_DATA as string, "no-fish");
    expect((await fishFigures(pictures)).firing / pictures.length).toBeLessThanOrEqual(0.02);
  });
});
