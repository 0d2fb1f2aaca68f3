import { expect, test } from "vitest";
import { catchRecord } from "../../agent/protocol/record.ts";
import { sampleEvent } from "../support/outbox.ts";

function view(camera, second, fate, more = {}) {
  const time = new Date(Date.UTC(2025, 2, 26) + second * 1000).toISOString();
  return {
    ...sampleEvent(0, { id: `${camera}${second * 10}`, kind: "catch", label: "fish", camera, time, fate }),
    ...more,
  };
}

const named = (label) => ({ species: { label, score: 0.9 } });
const idsOf = (views) => catchRecord(views).map((line) => line.views.map(({ id }) => id));

test("two cameras that see one catch give one line, led by the view that knows its fate", () => {
  const views = [
    view("A", 10, "unknown", { ...named("yellowfin"), faoCode: "YFT" }),
    view("B", 11, "discarded"),
  ];
  expect(catchRecord([sampleEvent(1), ...views])).toMatchObject([
    {
      camera: "B",
      fate: "discarded",
      species: "yellowfin tuna",
      faoCode: "YFT",
      count: 1,
      review: "unreviewed",
      views: [{ camera: "B" }, { camera: "A" }],
    },
  ]);
});

test("in a quick run each catch finds its own other view", () => {
  const views = [
    view("A", 10, "retained"),
    view("A", 12, "retained"),
    view("B", 10.4, "unknown"),
    view("B", 12.4, "unknown"),
  ];
  expect(idsOf(views)).toEqual([
    ["A100", "B104"],
    ["A120", "B124"],
  ]);
});

test.each([
  ["species", named("shark"), named("tuna")],
  ["rails", { rail: "port" }, { rail: "starboard" }],
  ["vessels", { vessel: "one" }, { vessel: "two" }],
])("catches of two %s stay two", (_, a, b) => {
  expect(idsOf([view("A", 10, "retained", a), view("B", 10, "retained", b)])).toHaveLength(2);
});

test("cameras that disagree give an unknown fate", () => {
  expect(catchRecord([view("A", 10, "retained"), view("B", 10, "discarded")])).toMatchObject([
    { fate: "unknown", note: "the cameras disagree: retained on A, discarded on B" },
  ]);
});
