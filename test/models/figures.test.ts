import { expect, test } from "vitest";
import type { Box } from "../../agent/protocol/tracks.ts";
import type { Examined } from "../../models/measure/detect.ts";
import { atThreshold, averagePrecision, rank, suggestThreshold } from "../../models/measure/figures.ts";
import { reportOn, reportTable } from "../../models/measure/report.ts";

const HERE: Box = [0.1, 0.1, 0.4, 0.3];
const ELSEWHERE: Box = [0.3, 0.1, 0.6, 0.3];

function picture(truth: string | undefined, ...found: [string, number, Box][]): Examined {
  return {
    file: "a.jpg",
    labels: truth ? [{ name: truth, box: HERE }] : [],
    detections: found.map(([label, score, box]) => ({ label, score, box })),
  };
}

test("a repeat, a misplaced box and another species are all wrong", () => {
  const pictures = [
    picture("cod", ["cod", 0.8, HERE], ["cod", 0.9, HERE]),
    picture("cod", ["cod", 0.7, ELSEWHERE], ["ling", 0.6, HERE], ["person", 0.99, HERE]),
  ];
  const ranking = rank(pictures, ["cod", "ling"]);
  expect(ranking.guesses.map(({ right }) => right)).toEqual([true, false, false, false]);
  expect(atThreshold(ranking, 0.7)).toEqual({ precision: 1 / 3, recall: 1 / 2 });
});

test("average precision takes the best later precision at each find, and counts what was missed", () => {
  const guesses = [true, false, true, true].map((right, place) => ({ score: 1 - place / 10, right }));
  expect(averagePrecision({ guesses, truthCount: 5 })).toBeCloseTo((1 + 3 / 4 + 3 / 4) / 5);
});

test("the suggested threshold keeps the finds and drops the false alarms", () => {
  const pictures = [picture("cod", ["cod", 0.72, HERE]), picture(undefined, ["cod", 0.41, HERE])];
  expect(suggestThreshold(rank(pictures, ["cod"]))).toBe(0.7);
});

test("a model that finds nothing scores 0, and gets a middling threshold", () => {
  expect(reportOn([picture("cod")], ["cod"]).classes).toEqual([
    { label: "cod", examples: 1, threshold: 0.5, ap50: 0, precision: 0, recall: 0 },
  ]);
});

test("a report says what it could not measure", () => {
  const report = reportOn([picture("cod", ["cod", 0.72, HERE])], ["cod", "ling"]);
  expect(report.meanAp50).toBe(1);
  expect(reportTable(report)).toMatch(/ling +0 +- +0.70 +- +-\n[\s\S]*false alarms are not measured/);
});
