import { describe, expect, test } from "vitest";
import type { Frame } from "../../agent/media/frame.ts";
import type { Detector } from "../../agent/vision/detector.ts";
import { cannedModel, colourModel, frameWith, NEVER, saved, startDetector } from "./tiny-models.ts";

const model = colourModel();
const [RED, DIM_RED, GREEN, BLUE, YELLOW] = [
  [255, 0, 0],
  [77, 0, 0],
  [0, 204, 0],
  [0, 0, 255],
  [255, 204, 0],
];

async function labelsIn(detector: Detector, frame: Frame, camera = "deck") {
  return (await detector.detect(frame, camera, NEVER)).map(({ label, strong }) =>
    strong ? label : `weak ${label}`,
  );
}

test("boxes are fractions of the frame, and nothing is found in its padding", async () => {
  const detector = await startDetector({ model });
  expect(detector.frameSize({ width: 1280, height: 640 }, "deck")).toEqual({ width: 32, height: 16 });
  expect(await detector.detect(frameWith(32, 16, [8, 8, 8, RED]), "deck", NEVER)).toEqual([
    { label: "red", score: 1, box: [0.25, 0.5, 0.5, 1], strong: true },
  ]);
});

test("a frame of another size is scaled to fit", async () => {
  const detector = await startDetector({ model });
  const [found] = await detector.detect(frameWith(320, 160, [80, 80, 80, RED]), "deck", NEVER);
  expect(found).toMatchObject({ label: "red", box: [0.25, 0.5, 0.5, 1], strong: true });
});

test("the manifest's labels are looked for, down to half their confidence", async () => {
  const frame = frameWith(
    32,
    32,
    [0, 0, 8, DIM_RED],
    [8, 0, 8, GREEN],
    [16, 0, 8, BLUE],
    [24, 0, 8, [50, 0, 0]],
  );
  expect(await labelsIn(await startDetector({ model }), frame)).toEqual(["green", "weak red"]);
});

test("the most particular setting wins", async () => {
  const detector = await startDetector({
    model,
    confidence: 0.9,
    perLabel: { red: { confidence: 0.2 } },
    cameras: {
      stern: { confidence: 0.7 },
      bow: { confidence: 0.1, weakConfidence: 0.85, perLabel: { green: { confidence: 0.9 } } },
      mast: { labels: ["blue"] },
    },
  });
  const frame = frameWith(32, 32, [0, 0, 8, DIM_RED], [8, 0, 8, GREEN], [16, 0, 8, BLUE]);
  expect(await labelsIn(detector, frame, "constructor")).toEqual(["weak green", "red"]);
  expect(await labelsIn(detector, frame, "stern")).toEqual(["green"]);
  expect(await labelsIn(detector, frame, "bow")).toEqual(["red"]);
  expect(await labelsIn(detector, frame, "mast")).toEqual(["blue"]);
});

test("a box counts if its centre is in an area watched and in none ignored", async () => {
  const lowerLeftHalf = [
    [0, 0],
    [1, 1],
    [0, 1],
  ];
  const detector = await startDetector({
    model,
    watch: [lowerLeftHalf],
    perLabel: { green: { ignore: [[0, 0.7, 1, 1]] } },
  });
  const frame = frameWith(32, 32, [24, 0, 8, RED], [0, 24, 8, YELLOW]);
  expect(await detector.detect(frame, "deck", NEVER)).toMatchObject([
    { label: "red", box: [0, 0.75, 0.25, 1] },
  ]);
});

describe("suppression", () => {
  test("two labels share a box, unless it is class-agnostic", async () => {
    const detector = await startDetector({ model, cameras: { stern: { agnosticNms: true } } });
    const frame = frameWith(32, 32, [0, 0, 8, YELLOW]);
    expect(await labelsIn(detector, frame)).toEqual(["red", "green"]);
    expect(await labelsIn(detector, frame, "stern")).toEqual(["red"]);
  });

  test("a weak box never hides a strong one with a lower score", async () => {
    const detector = await startDetector({
      model,
      agnosticNms: true,
      perLabel: { red: { confidence: 0.95 } },
    });
    expect(await labelsIn(detector, frameWith(32, 32, [0, 0, 8, [230, 204, 0]]))).toEqual(["green"]);
  });

  test("the overlap allowed and the number kept are settings", async () => {
    const outputs = {
      boxes: [
        [0, 0, 0.5, 1],
        [0.1, 0, 0.6, 1],
        [0.7, 0, 1.2, 1],
      ],
      scores: [[0.9], [0.8], [0.7]],
    };
    const detector = await startDetector({
      model: saved(cannedModel({ outputs }), { layout: "deckwatch", classes: ["fish"] }),
      cameras: { loose: { iou: 0.7 }, few: { maxDetections: 1 } },
    });
    const rightEdges = async (camera: string) =>
      (await detector.detect(frameWith(64, 64), camera, NEVER)).map(({ box }) => Number(box[2].toFixed(3)));
    expect(await rightEdges("deck")).toEqual([0.5, 1]);
    expect(await rightEdges("loose")).toEqual([0.5, 0.6, 1]);
    expect(await rightEdges("few")).toEqual([0.5]);
  });
});

test("tiles find, once, an object that is too small for the whole frame", async () => {
  const detector = await startDetector(
    { model, cameras: { stern: { tiles: { across: 5, overlap: 0.5 } } } },
    2,
  );
  expect(detector.frameSize({ width: 960, height: 960 }, "stern")).toEqual({ width: 96, height: 96 });
  const frame = frameWith(96, 96, [56, 24, 8, RED]);
  expect(await labelsIn(detector, frame)).toEqual([]);
  expect(await detector.detect(frame, "stern", NEVER)).toEqual([
    { label: "red", score: 1, box: [56 / 96, 24 / 96, 64 / 96, 32 / 96], strong: true },
  ]);
});

describe("the label map", () => {
  test("merges, renames and attaches FAO codes", async () => {
    const labelMap = { rename: { red: "tuna", green: "tuna" }, fao: { tuna: "TUN" } };
    const detector = await startDetector({ model, labelMap });
    expect(await labelsIn(detector, frameWith(32, 32, [0, 0, 8, YELLOW], [8, 8, 8, GREEN]))).toEqual([
      "tuna",
      "tuna",
    ]);
    expect([detector.faoCode("tuna"), detector.faoCode("blue")]).toEqual(["TUN", undefined]);
  });

  test("ignores classes", async () => {
    const detector = await startDetector({ model, labelMap: { ignore: ["red"] } });
    expect(await labelsIn(detector, frameWith(32, 32, [0, 0, 8, YELLOW]))).toEqual(["green"]);
  });
});

test.each([
  [{ labels: ["reed"] }, 'detector.labels: the model has no "reed". Choose from: red, green, blue.'],
  [
    { cameras: { bow: { perLabel: { fish: {} } } } },
    'detector.cameras.bow.perLabel: the model has no "fish"',
  ],
  [{ labelMap: { rename: { fish: "tuna" } } }, 'detector.labelMap.rename: the model has no "fish"'],
  [{ labelMap: { fao: { tuna: "TUN" } } }, 'detector.labelMap.fao: the model has no "tuna"'],
  [{ labelMap: { ignore: ["red", "green"] } }, "leaves nothing to look for"],
  [{ watch: [[0, 0, 640, 480]] }, "fractions of the picture"],
  [{ ignore: [[0.2, 0, 0.2, 1]] }, "three corners that are not in line"],
])("the settings %j are refused", async (settings, message) => {
  await expect(startDetector({ model, ...settings })).rejects.toThrow(message);
});

test("the identity follows what changes results, and nothing else", async () => {
  const identityWith = async (settings: object) =>
    JSON.stringify((await startDetector({ model, ...settings })).identity);
  const plain = await identityWith({});
  const restated = {
    model: colourModel(),
    provider: "auto",
    stallSeconds: 5,
    labels: ["green", "red"],
    confidence: 0.5,
  };
  expect(await identityWith(restated)).toBe(plain);
  const changes = [
    { confidence: 0.6 },
    { cameras: { bow: { ignore: [[0, 0, 1, 0.1]] } } },
    { model: colourModel({ fragile: true }) },
  ];
  for (const change of changes) expect(await identityWith(change)).not.toBe(plain);
});
