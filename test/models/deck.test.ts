import { readFileSync } from "node:fs";
import path from "node:path";
import onnxProto from "onnx-proto";
import { beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { overlapOf } from "../../agent/vision/detection.ts";
import { modelFile } from "../../agent/vision/model/built-in.ts";
import { readManifest } from "../../agent/vision/model/manifest.ts";
import { deckwatchJson, launch } from "../support/cli.ts";
import { FIELD_DATA, put, settingsFile, tempFolder } from "../support/folders.ts";
import { drawVideo, nameAt, near, scan, secondsOf } from "../support/footage.ts";
import { frameWith, NEVER, startDetector } from "../vision/tiny-models.ts";

const { onnx } = onnxProto;
const DECK = modelFile("deck");

test("deck is the default, and quick is there by name", async () => {
  const named = async (args: string[], DECKWATCH_MODEL = "") => {
    const { stdout } = await launch(["scan", tempFolder(), "--state", tempFolder(), "--json", ...args], {
      env: { DECKWATCH_MODEL },
    }).done;
    return JSON.parse(stdout).analysis;
  };
  const [deck, quick] = [await named(["--model", DECK]), await named(["--model", "quick"])];
  expect(deck).not.toBe(quick);
  expect(await named([])).toBe(deck);
  expect(await named(["--config", settingsFile({ detector: { model: "quick" } })], "deck")).toBe(quick);
});

test("a sideways camera's visit is found, and nothing else", async () => {
  const folder = tempFolder();
  await drawVideo(path.join(folder, nameAt(0)), { seconds: 10, visits: [[3, 7]], filters: "transpose" });
  const { events } = await scan(folder, { flags: ["--model", "deck"] });
  expect(events.map((event) => [event.label, ...secondsOf(event)])).toEqual([["person", near(3), near(7)]]);
});

test("it takes a picture of any shape, and sees nothing in an empty one", async () => {
  const detector = await startDetector({ model: "deck", labels: ["person", "fish", "boat", "bird"] });
  for (const frame of [frameWith(672, 1), frameWith(15, 672), frameWith(672, 101)])
    expect(await detector.detect(frame, "deck", NEVER)).toEqual([]);
});

describe("its file for GPUs", () => {
  let file: string;
  beforeAll(async () => {
    file = (await readManifest(DECK)).gpu?.file as string;
  });

  test("has a fixed batch and size, float16 weights, and only what TensorRT knows", () => {
    const { graph, opsetImport } = onnx.ModelProto.decode(readFileSync(file));
    const sides = graph?.input?.[0]?.type?.tensorType?.shape?.dim?.map(({ dimValue }) => Number(dimValue));
    expect(sides).toEqual([2, 672, 672, 3]);
    expect(opsetImport.map(({ domain }) => domain)).toEqual([""]);
    const nodes = graph?.node ?? [];
    const takingPixels = nodes.filter(({ input, opType }) => input?.includes("image") && opType !== "Shape");
    expect(takingPixels.map(({ opType }) => opType)).toEqual(["Cast", "Cast"]);
    const halves = graph?.initializer?.filter(
      ({ dataType }) => dataType === onnx.TensorProto.DataType.FLOAT16,
    );
    expect(halves?.reduce((sum, { rawData }) => sum + (rawData?.length ?? 0), 0)).toBeGreaterThan(42e6);
  });

  test("finds what the file for processors does", async () => {
    const video = path.join(tempFolder(), "deck.mp4");
    await drawVideo(video, { seconds: 1, visits: [[0, 1]], standsStill: true });
    const { classes, layout, confidence } = parse(readFileSync(DECK, "utf8"));
    const manifest = put(tempFolder(), "gpu.yaml", JSON.stringify({ file, classes, layout, confidence }));
    const found = async (model: string) =>
      (await deckwatchJson("detect", video, "--at", "0", "--model", model))[0].detections;
    const [usual, onGpu] = await Promise.all([found("deck"), found(manifest)]);
    expect([usual, onGpu]).toMatchObject([[{ label: "person" }], [{ label: "person" }]]);
    expect(overlapOf(usual[0].box, onGpu[0].box)).toBeGreaterThan(0.85);
  });
});

describe.runIf(FIELD_DATA)("on real pictures", () => {
  test("settings that ask for boats get the boats that quick finds", async () => {
    const picture = `${FIELD_DATA}/nobody/images/val/empty-boats-010.jpg`;
    const config = settingsFile({
      detector: { labels: ["boat", "bird"], perLabel: { bird: { confidence: 0.6 } } },
    });
    const best = async (model: string) =>
      (await deckwatchJson("detect", picture, "--config", config, "--model", model))[0].detections[0];
    const [deck, quick] = [await best("deck"), await best("quick")];
    expect([deck.label, quick.label]).toEqual(["boat", "boat"]);
    expect(overlapOf(deck.box, quick.box)).toBeGreaterThan(0.7);
    expect(await deckwatchJson("detect", picture, "--model", "deck")).toMatchObject([{ detections: [] }]);
  });
});
