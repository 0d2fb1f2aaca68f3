import { expect, test } from "vitest";
import { vote } from "../../agent/vision/classifier.ts";
import { cannedModel, colourModel, frameWith, NEVER, saved, startDetector } from "./tiny-models.ts";

const classes = ["yellowfin", "bigeye", "shark"];
const FRAME = frameWith(32, 32);

async function classifierOf(output0: number[], layout: string, settings: object = {}) {
  const model = saved(cannedModel({ outputs: { output0 } }), { layout, classes });
  const { classifier } = await startDetector({
    model: colourModel(),
    classifier: { model, labels: ["red"] },
    ...settings,
  });
  if (!classifier) throw new Error("the classifier is missing");
  return classifier;
}

test("the species is the best on average, so one odd crop does not decide it", () => {
  const crops = [0.75, 0.75, 0.125].map(
    (tuna) =>
      new Map([
        ["tuna", tuna],
        ["shark", 1 - tuna],
      ]),
  );
  expect(vote(crops, 0.5)).toEqual({ label: "tuna", score: 1.625 / 3 });
  expect(vote(crops, 0.6)).toBeUndefined();
  expect(vote([], 0)).toBeUndefined();
});

test("classes that the label map merges are added together", async () => {
  const labelMap = { rename: { yellowfin: "tuna", bigeye: "tuna" } };
  const classifier = await classifierOf([0.25, 0.3125, 0.4375], "classifier", { labelMap });
  expect([classifier.appliesTo("red"), classifier.appliesTo("green")]).toEqual([true, false]);
  expect(classifier.vote([await classifier.scores(FRAME, [0, 0, 0.5, 1], NEVER)])).toEqual({
    label: "tuna",
    score: 0.5625,
  });
});

test("logits become probabilities, even for a box of no size at the frame's edge", async () => {
  const classifier = await classifierOf([0, Math.log(8), 0], "classifier-logits");
  const scores = await classifier.scores(FRAME, [1, 1, 1, 1], NEVER);
  expect(classifier.vote([scores])).toEqual({ label: "bigeye", score: expect.closeTo(0.8) });
});

test("logits are not taken for probabilities", async () => {
  await expect(classifierOf([-1, 3, 0], "classifier")).rejects.toThrow("its layout may be classifier-logits");
});

test("a detector is not taken for a classifier", async () => {
  const model = colourModel();
  await expect(startDetector({ model, classifier: { model, labels: ["red"] } })).rejects.toThrow(
    "is a detector",
  );
});
