import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { readPicture } from "../../agent/media/pictures/picture.ts";
import { encodePng } from "../../agent/media/pictures/png.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { overlapOf } from "../../agent/vision/detection.ts";
import { deckwatch, deckwatchJson, launch } from "../support/cli.ts";
import { FIELD_DATA, put, settingsFile, tempFolder } from "../support/folders.ts";
import { ffmpeg } from "../support/footage.ts";
import { cannedModel, colourModel, frameWith, NEVER, saved } from "./tiny-models.ts";

const model = colourModel();
const frame = frameWith(320, 320, [80, 160, 80, [0, 0, 255]], [240, 0, 80, [100, 0, 0]]);
const picture = put(tempFolder(), "deck.png", await encodePng(frame, frame.rgb));
const BLUE = { label: "blue", score: expect.closeTo(0.94, 1), box: [80, 160, 160, 240] };
const speciesModel = saved(
  cannedModel({
    outputs: { output0: [0.25, 0.75] },
    metadata: { task: "classify", names: "{0: 'ray', 1: 'yellowfin'}" },
  }),
);

describe("detect", () => {
  test("gives every class, in pixels, from each label's confidence or from --min-score", async () => {
    expect(await deckwatchJson("detect", picture, "--model", model)).toEqual([
      { file: picture, width: 320, height: 320, detections: [BLUE] },
    ]);
    const [{ detections }] = await deckwatchJson("detect", picture, "--model", model, "--min-score", "0.3");
    expect(detections).toMatchObject([BLUE, { label: "red", box: [240, 0, 320, 80] }]);
  });

  test("names a picture that it cannot read, goes on with the rest, and exits with 1", async () => {
    const { code, stdout, stderr } = await deckwatch("detect", "gone.jpg", picture, "--model", model);
    expect([code, stderr]).toEqual([1, "gone.jpg was not examined: it does not exist.\n"]);
    expect(stdout).toMatch(/^.*deck.png \(320x320\)\n {2}blue {2}0.9\d {2}80, 160, 160, 240\n$/);
  });

  test.each([
    [["--min-score", "50"], "Give a number from 0 to 1"],
    [["--at", "1:75"], "Give the time from the video's start"],
    [["--model", picture], "is not an ONNX file"],
    [["--model", model, "--draw", picture], "Give --draw another folder"],
  ])("refuses %j in one line", async (args, message) => {
    const { code, stderr } = await deckwatch("detect", picture, ...args);
    expect([code, stderr.trim().split("\n")]).toEqual([2, [expect.stringContaining(message)]]);
  });

  test("adds the species and its FAO code", async () => {
    const classifier = { model: speciesModel, labels: ["blue"] };
    const config = settingsFile({ detector: { model, classifier, labelMap: { fao: { yellowfin: "YFT" } } } });
    const [{ detections }] = await deckwatchJson("detect", picture, "--config", config);
    expect(detections).toEqual([{ ...BLUE, species: { label: "yellowfin", score: 0.75 }, fao: "YFT" }]);
  });

  test("draws a camera's boxes, areas and counting line, in a file for each picture", async () => {
    const config = settingsFile({
      detector: {
        model,
        cameras: { stern: { watch: [[0.1, 0.1, 0.9, 0.9]], ignore: [[0.6, 0.6, 0.8, 0.8]] } },
      },
      counting: { lines: { stern: { from: [0.2, 0.3], to: [0.8, 0.3], inside: [0, 0] } } },
    });
    const namesake = put(tempFolder(), "deck.png", await encodePng(frame, frame.rgb));
    const folder = path.join(tempFolder(), "new");
    const [{ drawing }] = await deckwatchJson(
      "detect",
      picture,
      namesake,
      "--config",
      config,
      "--camera",
      "stern",
      "--draw",
      folder,
    );
    expect(readdirSync(folder).sort()).toEqual(["deck-2.drawn.png", "deck.drawn.png"]);

    const { rgb } = await readPicture(new Ffmpeg(ffmpegSettings.parse({})), drawing, NEVER);
    const colourAt = (x: number, y: number) => rgb.toString("hex", (y * 320 + x) * 3, (y * 320 + x + 1) * 3);
    expect([colourAt(80, 200), colourAt(32, 200), colourAt(256, 230), colourAt(120, 200)]).toEqual([
      "ffd600",
      "00e676",
      "ff5252",
      "0000ff",
    ]);
    // The line, and its stroke, which is on the aboard side only.
    expect([colourAt(100, 96), colourAt(160, 80), colourAt(160, 112)]).toEqual([
      "00e5ff",
      "00e5ff",
      "000000",
    ]);
  });

  test("letters a drawing in silence on a box that has no fonts and no place for their cache", async () => {
    const config = settingsFile({ detector: { model } });
    const env = { FONTCONFIG_PATH: "/nowhere", FONTCONFIG_FILE: "/nowhere/fonts.conf", HOME: "/dev/null" };
    const args = ["detect", picture, "--config", config, "--draw", tempFolder(), "--json"];
    const { stdout, stderr } = await launch(args, { env }).done;
    expect(stderr).toBe("");
    const { rgb } = await readPicture(
      new Ffmpeg(ffmpegSettings.parse({})),
      JSON.parse(stdout)[0].drawing,
      NEVER,
    );
    // Ink is the only black inside the plate, which stands on the box's corner.
    const plate = Array.from(
      { length: 12 * 50 },
      (_, at) => (146 + Math.floor(at / 50)) * 320 + 82 + (at % 50),
    );
    const inked = plate.filter((pixel) => (rgb[pixel * 3] as number) < 100).length / plate.length;
    expect(inked).toBeGreaterThan(0.1);
    expect(inked).toBeLessThan(0.5);
  });

  describe("on a video", () => {
    const video = path.join(tempFolder(), "cam.mp4");
    beforeAll(async () => {
      const square = "drawbox=x=0:y=160:w=80:h=80:c=blue:t=fill:enable='between(t,61.5,61.9)'";
      await ffmpeg(
        "-f",
        "lavfi",
        "-i",
        `color=black:320x320:r=2:d=63,${square}`,
        "-preset",
        "ultrafast",
        video,
      );
    });

    test("looks at the frame that shows at each time, and draws it", async () => {
      const folder = tempFolder();
      const times = ["--at", "61", "--at", "1:01.7"];
      expect(
        await deckwatchJson("detect", video, ...times, "--model", model, "--draw", folder),
      ).toMatchObject([
        { file: video, atMs: 61_000, width: 320, height: 320, detections: [] },
        { file: video, atMs: 61_700, detections: [{ label: "blue", box: [0, 160, 80, 240] }] },
      ]);
      expect(readdirSync(folder).sort()).toEqual(["cam-61.7s.drawn.png", "cam-61s.drawn.png"]);
    });

    test.each([
      [["--at", "2:00"], "cam.mp4 at 120 s was not examined: it is only 63 s long."],
      [[], "For a video, give a time with --at."],
    ])("with %j says why there is no result", async (args, message) => {
      const { code, stdout, stderr } = await deckwatch("detect", video, ...args, "--model", model);
      expect([code, stdout, stderr]).toEqual([1, "", expect.stringContaining(message)]);
    });
  });

  describe.runIf(FIELD_DATA)("on real footage", () => {
    test("both built-in models box a person, and tiles add no second box with quick", async () => {
      const still = path.join(tempFolder(), "still.jpg");
      const video = `${FIELD_DATA}/video/one-by-one-person-detection.mp4`;
      execFileSync("ffmpeg", ["-v", "error", "-ss", "12", "-i", video, "-frames:v", "1", still]);
      const detectors = [{ model: "deck" }, { model: "quick" }, { model: "quick", tiles: { across: 3 } }];
      for (const detector of detectors) {
        const config = settingsFile({ detector });
        const [{ detections }] = await deckwatchJson("detect", still, "--config", config);
        expect(detections).toMatchObject([{ label: "person" }]);
        // Model-labelled, from head to heel.
        expect(overlapOf(detections[0].box, [385, 15, 519, 390])).toBeGreaterThan(0.85);
      }
    });
  });
});

describe("model", () => {
  test("shows the built-in model's task, classes, input, provider and speed", async () => {
    const { code, stdout } = await deckwatch("model");
    expect(code).toBe(0);
    for (const line of [
      /^Task +detect/m,
      /^Classes +person, /m,
      /^Input +\d+x\d+$/m,
      /^Provider +\w+$/m,
      /^Speed +[\d.]+ ms/m,
    ]) {
      expect(stdout).toMatch(line);
    }
  });

  test("shows a classifier, alone or with its detector", async () => {
    const classifier = { task: "classify", classes: ["ray", "yellowfin"], input: { width: 64, height: 64 } };
    expect(await deckwatchJson("model", "--model", speciesModel)).toMatchObject(classifier);
    const config = settingsFile({
      detector: { model, provider: "cpu", classifier: { model: speciesModel, labels: ["red"] } },
    });
    expect(await deckwatchJson("model", "--config", config)).toMatchObject({
      task: "detect",
      provider: "cpu",
      labels: [
        { label: "green", confidence: 0.5 },
        { label: "red", confidence: 0.5 },
      ],
      classifier,
    });
  });
});
