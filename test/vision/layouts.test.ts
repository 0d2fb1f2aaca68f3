import { describe, expect, test } from "vitest";
import { UsageError } from "../../agent/platform/errors.ts";
import { bitmapOf, maskSchema, probabilitiesOf } from "../../agent/protocol/masks.ts";
import { type Canned, cannedModel, frameWith, NEVER, saved, startDetector } from "./tiny-models.ts";

const classes = ["tuna", "shark", "ray"];
const names = "{0: 'tuna', 1: 'shark', 2: 'ray'}";
const ultralytics = { names, task: "detect", imgsz: "[64, 64]" };

// Each model sees a shark, scored 0.75, in the same part of a 64x32 frame. Letterboxed, that is 16,24 to 32,40.
const FRAME = frameWith(64, 32);
const SHARK = {
  label: "shark",
  score: expect.closeTo(0.75),
  box: [0.25, 0.25, 0.5, 0.75].map((side) => expect.closeTo(side)),
  strong: true,
};
const STRETCHED = [0.375, 0.5, 0.25, 0.5];

const columns = (...rows: number[][]) => rows[0]?.map((_, at) => rows.map((row) => row[at])) ?? [];
const yolov8 = columns([24, 32, 16, 16, 0.6, 0.75, 0], [24, 33, 16, 16, 0, 0.7, 0]);
const endToEnd = [
  [16, 24, 32, 40, 0.75, 1],
  [0, 0, 0, 0, 0, 0],
];

/** Cell 1,0 of the 4x4 grid, which follows the 8x8 one. */
const yolox = Array.from({ length: 84 }, (_, row) =>
  row === 65 ? [0.5, 1, 0, 0, 0.75, 0, 1, 0] : Array(8).fill(0),
);

const SELF_DESCRIBED: Record<string, Canned> = {
  YOLOv5: {
    outputs: {
      output0: [
        [24, 32, 16, 16, 0.8, 0.1, 0.9375, 0],
        [50, 32, 8, 8, 0.1, 1, 0, 0],
      ],
    },
    metadata: { names, stride: "32" },
  },
  YOLOv8: { outputs: { output0: yolov8 }, metadata: { ...ultralytics, end2end: "False" } },
  "a half-precision export": {
    inputs: { images: ["float16", [1, 3, 64, 64]] },
    outputs: { output0: yolov8 },
    types: { output0: "float16" },
    metadata: ultralytics,
  },
  "a dynamic export": {
    inputs: { images: ["float32", ["batch", 3, "height", "width"]] },
    outputs: { output0: yolov8 },
    metadata: ultralytics,
  },
  "an end-to-end export": { outputs: { output0: endToEnd }, metadata: { ...ultralytics, end2end: "True" } },
  "an export with NMS": {
    outputs: { output0: endToEnd },
    metadata: { ...ultralytics, end2end: "False", args: "{'batch': 1, 'nms': True}" },
  },
  "an early YOLOv10 export": { outputs: { output0: endToEnd }, metadata: ultralytics },
  "Ultralytics' RT-DETR": {
    outputs: { output0: [[...STRETCHED, 0.75, 1]] },
    metadata: { ...ultralytics, head: "RTDETRDecoder", version: "8.4.190" },
  },
  "Ultralytics' earlier RT-DETR": {
    outputs: { output0: [[...STRETCHED, 0.1, 0.75, 0]] },
    metadata: { ...ultralytics, description: "Ultralytics rtdetr-l model", version: "8.3.9" },
  },
};

const WITH_MANIFEST: Record<string, Canned & { classes?: (string | null)[] }> = {
  yolox: { outputs: { output: yolox } },
  "yolox-decoded": { outputs: { output: [[24, 16, 16, 16, 0.75, 0, 1, 0]] } },
  "rt-detr": {
    inputs: { images: ["float32", ["N", 3, 64, 64]], orig_target_sizes: ["int64", ["N", 2]] },
    outputs: {
      labels: [1, 0],
      boxes: [
        [16, 16, 32, 48],
        [0, 0, 9, 9],
      ],
      scores: [0.75, 0.1],
    },
    types: { labels: "int64" },
  },
  "rf-detr": {
    outputs: { dets: [STRETCHED], labels: [[9, -9, Math.log(3), -9]] },
    classes: [null, ...classes],
  },
};

async function detectWith(model: string) {
  return (await startDetector({ model })).detect(FRAME, "deck", NEVER);
}

test.each(Object.entries(SELF_DESCRIBED))("%s works from its metadata alone", async (_, canned) => {
  expect(await detectWith(saved(cannedModel(canned)))).toEqual([SHARK]);
});

test.each(Object.entries(WITH_MANIFEST))("%s works from a short manifest", async (layout, canned) => {
  expect(
    await detectWith(saved(cannedModel(canned), { layout, classes: canned.classes ?? classes })),
  ).toEqual([SHARK]);
});

test("a model named by its own file takes the manifest beside it", async () => {
  const manifest = saved(cannedModel({ outputs: { output: yolox } }), { layout: "yolox", classes });
  expect(await detectWith(manifest.replace(/yaml$/, "onnx"))).toEqual([SHARK]);
});

test("an end-to-end model's overlapping boxes are all kept", async () => {
  const outputs = {
    output0: [
      [16, 24, 32, 40, 0.75, 1],
      [16, 24, 32, 41, 0.7, 1],
    ],
  };
  expect(await detectWith(saved(cannedModel({ outputs, metadata: ultralytics })))).toHaveLength(2);
});

describe("masks", () => {
  // The second prototype is high on the left of the input, as far as x = 24.
  const output1 = [Array(8).fill(Array(8).fill(5)), Array(8).fill([2, 2, 2, -2, -2, -2, -2, -2])];
  const segmenter = (output0: unknown[], metadata: object) =>
    saved(cannedModel({ outputs: { output0, output1 }, metadata: { names, ...metadata } }));
  const SEGMENTERS = {
    v5: segmenter([[24, 32, 16, 16, 1, 0, 0.75, 0, 0, 1]], {}),
    v8: segmenter(columns([9, 9, 1, 1, 0, 0, 0, 1, 0], [24, 32, 16, 16, 0, 0.75, 0, 0, 1]), {
      task: "segment",
    }),
    "end-to-end": segmenter([[16, 24, 32, 40, 0.75, 1, 0, 1]], { task: "segment", end2end: "True" }),
  };

  test.each(Object.entries(SEGMENTERS))(
    "a %s mask is in the picture's pixels, cut to its box",
    async (_, model) => {
      const detector = await startDetector({ model });
      const [found] = await detector.examine(frameWith(128, 64), "deck", NEVER);
      expect([detector.makesMasks, found]).toEqual([true, { ...SHARK, mask: expect.anything() }]);
      const mask = maskSchema.parse(found?.mask);
      expect(mask).toMatchObject({ left: 32, top: 16, width: 32, height: 32 });
      expect([...bitmapOf(mask)]).toEqual(
        Array.from({ length: 32 * 32 }, (_, at) => (at % 32 < 16 ? 255 : 0)),
      );
      expect(probabilitiesOf(mask)).toBeUndefined();
    },
  );

  test("probability maps are kept if asked for", async () => {
    const detector = await startDetector({ model: SEGMENTERS.v8, probabilityMaps: true });
    const [found] = await detector.examine(FRAME, "deck", NEVER);
    const map = probabilitiesOf(maskSchema.parse(found?.mask));
    expect([0, 7, 8, 15].map((x) => map?.[x])).toEqual([225, 143, 112, 30]);
  });
});

describe("a model that cannot be trusted is an error, never an empty answer", () => {
  const good = cannedModel({ outputs: { output0: yolov8 } });
  const manifest = { layout: "yolov8", classes };
  const alone = (output0: unknown[], metadata: object) =>
    saved(cannedModel({ outputs: { output0 }, metadata: { ...ultralytics, ...metadata } }));
  const described = (canned: Partial<Canned>, changes = {}) =>
    saved(cannedModel({ outputs: { output0: yolov8 }, ...canned }), { ...manifest, ...changes });
  const twoNames = "{0: 'tuna', 1: 'shark'}";

  test.each([
    [
      "a missing file",
      saved(good, { ...manifest, file: "gone.onnx" }),
      /gone.onnx cannot be read: it does not exist/,
    ],
    ["an empty file", saved(Buffer.alloc(0)), /not an ONNX file/],
    ["a file cut short", saved(good.subarray(0, 99), manifest), /not an ONNX file, or is cut short/],
    [
      "a graph that is nonsense",
      saved(Buffer.from(good.toString("latin1").replace("Cast", "Cost"), "latin1"), manifest),
      /ONNX Runtime cannot run it .*Cost/,
    ],
    ["a wrong hash", described({}, { sha256: "0".repeat(64) }), /has the SHA-256 hash/],
    [
      "too few classes",
      described({}, { classes: ["tuna"] }),
      /call for one output output0 \[1,5,N\], but it gives output0 \[1,7,2\]/,
    ],
    [
      "classes unlike the metadata's",
      described({ metadata: { names } }, { classes: ["tuna"] }),
      /lists 1 classes, but its model has 3/,
    ],
    [
      "a class id beyond the list",
      described({ outputs: { output0: endToEnd } }, { layout: "yolo-end-to-end", classes: ["tuna"] }),
      /class id 1, but its classes are 0 to 0/,
    ],
    [
      "a default label that is no class",
      described({}, { labels: ["cod"] }),
      /"cod" is not one of its classes/,
    ],
    ["a wrong input size", described({}, { input: { width: 640 } }), /width is 64, not 640/],
    [
      "an unstated input size",
      described({ inputs: { images: ["float32", [1, 3, "h", "w"]] } }),
      /must state input.width/,
    ],
    ["a grey input", described({ inputs: { images: ["float32", [1, 1, 64, 64]] } }), /one colour picture/],
    ["NaN", alone(columns([1, 1, 1, 1, NaN, 0, 0]), {}), /"output0" holds NaN/],
    ["logits for scores", alone(columns([24, 32, 9, 9, 4, 0, 0]), {}), /a score of 4/],
    ["no metadata", saved(good), /does not name its classes.*manifest/],
    ["a pose model", alone(yolov8, { task: "pose" }), /its task is pose/],
    ["a classifier", alone([0.2, 0.7, 0.1], { task: "classify" }), /is a classifier/],
    ["a shape that fits no layout", alone([[1, 2, 3]], {}), /fits no known layout/],
    [
      "six columns for two classes",
      alone(endToEnd, { names: twoNames }),
      /could be yolo-end-to-end or ultralytics-rt-detr-scores/,
    ],
    [
      "an RT-DETR of two classes and unknown age",
      alone(endToEnd, { names: twoNames, head: "RTDETRDecoder" }),
      /could be ultralytics-rt-detr or/,
    ],
  ])("%s", async (_, model, message) => {
    const error = await detectWith(model).catch((error: unknown) => error);
    expect(error).toBeInstanceOf(UsageError);
    expect((error as Error).message).toMatch(message);
    expect((error as Error).message).not.toContain("\n");
  });
});
