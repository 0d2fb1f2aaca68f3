import { describe, expect, test } from "vitest";
import { findAnimals } from "../../agent/catches/animals.ts";
import { findArrivals, findCatches } from "../../agent/catches/catches.ts";
import { catchFindings } from "../../agent/catches/findings.ts";
import { followAnimals, pathOf } from "../../agent/catches/follow.ts";
import { isCatchLabel } from "../../agent/catches/labels.ts";
import { searchesFor } from "../../agent/catches/searches.ts";
import { nextWindows } from "../../agent/catches/windows.ts";
import { countingSettings } from "../../agent/events/settings.ts";
import { summariseTrack } from "../../agent/events/track-summary.ts";
import { PROFILES } from "../../agent/pipeline/examine/sampling.ts";
import { overlapOf } from "../../agent/vision/detection.ts";

const SIZE = { width: 1280, height: 720 };
const LINE = { from: [0.4, 0], to: [0.4, 1], inside: [1, 0.5] };
const FRAME_MS = 80;
const [SILVER, BROWN, RED] = [
  [170, 180, 190],
  [110, 80, 40],
  [200, 70, 60],
];

/** A fish that glides between `[second, x, y]` points, and is hidden between the pairs of seconds in `hidden`. */
function fish(points, { colour = SILVER, hidden = [], faint = [], species = undefined, score = 0.9 } = {}) {
  return (second) => {
    const next = points.findIndex(([at]) => at > second);
    if (next < 1 || hidden.some(([from, to]) => from < second && second < to)) return [];
    const [[t0, x0, y0 = 0.5], [t1, x1, y1 = 0.5]] = [points[next - 1], points[next]];
    const share = (second - t0) / (t1 - t0);
    const [x, y] = [x0 + (x1 - x0) * share, y0 + (y1 - y0) * share];
    const box = [x - 0.05, y - 0.04, x + 0.05, y + 0.04];
    return [
      {
        label: "fish",
        score,
        strong: true,
        box,
        colour,
        species,
        faint: faint.some(([from, to]) => from < second && second < to),
      },
    ];
  };
}

/** Is led in, passes the rail at `second`, and lies on deck until `until`. */
function landing(second, until, y = 0.5) {
  return [
    [second - 3, 0.2, y],
    [second - 0.5, 0.3, y],
    [second + 1, 0.6, y],
    [until, 0.6, y],
  ];
}

/** Lies on deck from `from`, and passes the rail outwards at `second`. */
function throwing(from, second, y = 0.5) {
  return [
    [from, 0.6, y],
    [second - 0.5, 0.6, y],
    [second + 0.5, 0.2, y],
    [second + 1.2, 0.15, y],
  ];
}

/** Samples one segment as a scan does. The detector misses only what is `faint`, and that only in a whole picture. */
function sample(animals, [from, to], view) {
  const samples = new Map();
  const look = (frame, asked) => {
    const { isWhole = !asked, windows: earlier = [] } = samples.get(frame) ?? {};
    const windows = [...earlier, ...(asked ?? []).map(({ box }) => box)];
    const isSeen = ({ box, faint }) =>
      (isWhole && !faint) || windows.some((window) => overlapOf(box, window) > 0);
    const detections = animals.flatMap((at) => at((frame * FRAME_MS) / 1000)).filter(isSeen);
    samples.set(frame, { frame, offsetMs: frame * FRAME_MS, detections, isWhole, windows });
  };
  const [first, end] = [from, to].map((second) => Math.round((second * 1000) / FRAME_MS));
  for (let frame = first; frame < end; frame += 25) look(frame);
  look(end - 1);
  const ordered = () => [...samples.values()].sort((a, b) => a.frame - b.frame);
  const steps = {
    watchMs: Infinity,
    railMs: PROFILES.default.countingStepMs,
    elsewhereMs: 500,
    looksCloser: true,
  };
  const refine = (searches) => {
    const orders = nextWindows(ordered(), view, steps, searches);
    for (const [frame, windows] of orders) look(frame, windows);
    if (orders.size > 0) refine(searches);
  };
  refine([]);
  refine(searchesFor(followAnimals(ordered(), SIZE, 4500), view));
  return ordered();
}

function catchesOf(animals, { segments = [[0, 120]], line = LINE, watched = [[0, 120]] } = {}) {
  const view = { size: SIZE, line: line ?? undefined };
  const tracks = segments.flatMap((segment) => {
    const samples = sample(animals, segment, view);
    return followAnimals(samples, SIZE, 4500).map((track) => {
      const label = samples
        .flatMap((one) => one.detections)
        .find(({ box }) => box === track.points[0].box).species;
      return {
        ...summariseTrack(track),
        id: 0,
        path: pathOf(track, SIZE),
        species: label && { label, score: 1 },
      };
    });
  });
  const spans = watched.map(([from, to]) => ({ startMs: from * 1000, endMs: to * 1000 }));
  return (line ? findCatches : findArrivals)(findAnimals(tracks, view), {
    watched: spans,
    discardWithinMs: 60_000,
    confidence: 0.5,
  });
}

function fates(...args) {
  return catchesOf(...args).map(({ timeMs, fate }) => [Math.round(timeMs / 1000), fate]);
}

test.each([
  ["a glimpse", [[1, "cod"], [19]], undefined],
  ["most of its sights", [[6, "cod"], [8], [7, "cod"]], "cod"],
  ["no one species", [[6, "cod"], [5, "ling"], [4]], undefined],
])("a catch is named only by half of its sights: %s", (_, sights, named) => {
  const [caught] = catchesOf([fish(landing(10, 20))]);
  const [animal] = caught.animals;
  const tracks = sights.map(([hits, label]) => ({
    ...animal.tracks[0],
    hits,
    species: label && { label, score: 0.8 },
  }));
  const [finding] = catchFindings(
    [{ ...caught, animals: [{ ...animal, tracks }] }],
    { camera: "A", label: "fish" },
    LINE,
  );
  expect(finding.details.species?.label).toBe(named);
});

describe("one animal is one catch", () => {
  test("six fish that land 4 s apart and stop inside the rail are six retained", () => {
    const seconds = [10, 14, 18, 22, 26, 30];
    const retained = seconds.map((second) => [second, "retained"]);
    expect(fates(seconds.map((second) => fish(landing(second, second + 2))))).toEqual(retained);
    expect(fates(seconds.map((second) => fish(landing(second, 100))))).toEqual(retained);
  });

  test("a fish that lies on deck hides none of the sixty that pass it, line or no line", () => {
    const seconds = Array.from({ length: 60 }, (_, index) => 20 + index * 10);
    const passing = seconds.map((second) =>
      fish([...landing(second, second + 1.1), [second + 3, 0.95, 0.8]], { colour: BROWN }),
    );
    const all = [fish(landing(10, 620)), ...passing];
    const options = {
      segments: [
        [0, 300],
        [300, 640],
      ],
      watched: [[0, 640]],
    };
    expect(fates(all, options)).toEqual([10, ...seconds].map((second) => [second, "retained"]));
    expect(fates(all, { ...options, line: null })).toHaveLength(61);
  });

  test("a fish that swings in, out and in counts once", () => {
    const swinging = fish([
      [7, 0.2],
      [9.5, 0.3],
      [10.8, 0.55],
      [12, 0.3],
      [13.5, 0.6],
      [40, 0.6],
    ]);
    expect(fates([swinging])).toEqual([[10, "retained"]]);
  });

  test("a fish that is a blur as it crosses, and is covered as it lies, is followed", () => {
    const hidden = [
      [9.6, 10.9],
      [20, 45],
    ];
    const [one, ...others] = catchesOf([fish([...landing(10, 50), ...throwing(50.1, 55)], { hidden })]);
    expect([one.fate, Math.round(one.exit.timeMs / 1000), others]).toEqual(["discarded", 55, []]);
  });

  test.each([9.2, 10, 10.4, 15, 20])("the end of a file at %s s changes nothing", (end) => {
    const animal = fish([...landing(10, 15), ...throwing(15.1, 20)]);
    expect(
      fates([animal], {
        segments: [
          [0, end],
          [end, 60],
        ],
      }),
    ).toEqual([[10, "discarded"]]);
  });

  test("a fish that is thrown back does not take the place of the next, which surfaces where it sank", () => {
    const next = fish([[21.3, 0.15], ...landing(26, 60).slice(1)], { colour: BROWN });
    expect(fates([fish([...landing(10, 15), ...throwing(15.1, 20)]), next])).toEqual([
      [10, "discarded"],
      [26, "retained"],
    ]);
  });

  test("a fish that is first seen on the rail is a catch, though no crossing", () => {
    const hoisted = fish(landing(10, 40), { hidden: [[0, 10.05]] });
    expect(catchesOf([hoisted])).toMatchObject([{ fate: "retained", entry: { isCrossing: false } }]);
  });

  test("what never moves, moves only on deck or stays far out is no catch", () => {
    const fitting = fish(
      [
        [0, 0.33, 0.2],
        [120, 0.33, 0.2],
      ],
      { hidden: [[30, 40]] },
    );
    const shifted = fish([
      [0, 0.6],
      [20, 0.6],
      [22, 0.9],
      [60, 0.9],
    ]);
    expect(
      fates([
        fitting,
        shifted,
        fish([
          [70, 0.06],
          [75, 0.15],
          [80, 0.06],
        ]),
      ]),
    ).toEqual([]);
  });

  test("gear that the model faintly takes for a fish is no catch", () => {
    expect(fates([fish(landing(10, 40), { score: 0.35 })])).toEqual([]);
  });

  test("a float that is a fish to the model only for a moment in the water is no catch", () => {
    const float = (second) =>
      fish(landing(10, 40), { score: second > 7.5 && second < 9.7 ? 0.75 : 0.25 })(second);
    expect(fates([float])).toEqual([]);
  });

  test("going round an end of the line is no landing", () => {
    expect(fates([fish(landing(10, 40, 0.9))], { line: { ...LINE, to: [0.4, 0.5] } })).toEqual([]);
  });
});

describe("fates", () => {
  test("a fish that comes to the rail and goes away is released, at the time that it came", () => {
    expect(
      fates([
        fish([
          [7, 0.1],
          [10, 0.32],
          [13, 0.32],
          [15, 0.1],
        ]),
      ]),
    ).toEqual([[10, "released"]]);
  });

  test("a fish that is followed is discarded however late it goes back", () => {
    expect(fates([fish([...landing(10, 100), ...throwing(100.1, 110)])])).toEqual([[10, "discarded"]]);
  });

  test.each([
    ["species", { species: "shark" }, { species: "tuna" }],
    ["looks", { colour: BROWN }, { colour: RED }],
  ])("shark in, tuna in, shark out discards the shark, by its %s", (_, shark, tuna) => {
    const animals = [
      fish(landing(10, 13), shark),
      fish(landing(20, 23), tuna),
      fish(throwing(30, 33, 0.8), shark),
    ];
    expect(fates(animals)).toEqual([
      [10, "discarded"],
      [20, "retained"],
    ]);
  });

  test("where either of two may have gone back, both are unknown, and a third that is in view is not", () => {
    const lying = fish(landing(5, 100, 0.1));
    const animals = [lying, fish(landing(10, 13)), fish(landing(20, 23)), fish(throwing(30, 33, 0.8))];
    const unsure = { fate: "unknown", doubt: expect.stringContaining("one of 2 that look alike") };
    expect(catchesOf(animals)).toMatchObject([{ fate: "retained" }, unsure, unsure]);
    const findings = catchFindings(catchesOf(animals), { camera: "A", label: "fish" }, undefined);
    expect(findings.filter(({ startMs }) => startMs > 30_000)).toMatchObject([
      { kind: "discard" },
      { kind: "crossing", details: { direction: "out", fate: null } },
    ]);
    expect(findings.filter(({ details }) => details?.discardTime)).toEqual([]);
  });

  test("a fish that vanishes from the deck and shows in the water was thrown", () => {
    const thrown = fish([...landing(10, 15), ...throwing(15.1, 20.5)], { hidden: [[19.9, 20.95]] });
    expect(fates([thrown])).toEqual([[10, "discarded"]]);
  });

  test("a fish that vanishes from the deck as the next one surfaces was not", () => {
    expect(fates([fish(landing(10, 20)), fish(landing(23.2, 60, 0.6))])).toEqual([
      [10, "retained"],
      [23, "retained"],
    ]);
  });

  test.each([
    ["lost from view at the rail", [fish(landing(10, 40), { hidden: [[9.6, 50]] })], {}],
    ["not to come aboard", [fish(throwing(5, 10))], {}],
    ["breaks off as it comes aboard", [fish(landing(10, 40))], { segments: [[0, 11]], watched: [[0, 11]] }],
    [
      "before a break in the footage",
      [fish(landing(10, 30))],
      {
        segments: [
          [0, 20],
          [40, 60],
        ],
        watched: [
          [0, 20],
          [40, 60],
        ],
      },
    ],
    ["no line", [fish(landing(10, 40))], { line: null }],
  ])("thin evidence gives unknown, and says why: %s", (why, animals, options) => {
    expect(catchesOf(animals, options)).toMatchObject([
      { timeMs: expect.closeTo(10_000, -3.4), fate: "unknown", doubt: expect.stringContaining(why) },
    ]);
  });
});

test.each([
  [
    "while it still shows",
    [
      [12.5, 0.12, 0.58],
      [15.5, 0.15, 0.58],
      [17.5, 0.3, 0.58],
    ],
  ],
  [
    "3 s after it went",
    [
      [16.6, 0.15, 0.5],
      [17.5, 0.16, 0.5],
      [19.5, 0.3, 0.5],
    ],
  ],
])("a fish that is let go is not the one that comes up in its place %s", (_, rising) => {
  const letGo = fish([
    [6, 0.2],
    [9, 0.33],
    [12, 0.33],
    [14.1, 0.15],
  ]);
  const [second, , y] = rising.at(-1);
  const next = fish([...rising, [second + 1.5, 0.6, y], [100, 0.6, y]]);
  expect(fates([letGo, next]).map(([, fate]) => fate)).toEqual(["released", "retained"]);
});

test("a resting fish costs no extra looks, and a crossing one is sampled densely", () => {
  const samples = sample([fish(landing(10, 100))], [0, 60], { size: SIZE, line: LINE });
  const between = (from, to) =>
    samples.filter(({ offsetMs }) => from * 1000 <= offsetMs && offsetMs < to * 1000);
  expect(between(20, 40).map(({ windows }) => windows)).toEqual(Array(10).fill([]));
  expect(between(9.5, 11).length).toBeGreaterThanOrEqual(6);
});

test("a fish that the coarse look misses once is found there by one close look", () => {
  const samples = sample([fish(landing(10, 100), { faint: [[29, 31]] })], [0, 60], {
    size: SIZE,
    line: LINE,
  });
  const closer = samples.filter(({ offsetMs, windows }) => offsetMs > 20_000 && windows.length > 0);
  expect(closer).toMatchObject([{ offsetMs: 30_000, detections: [{ label: "fish" }], windows: [{}] }]);
});

test("a fish that turns up on deck is traced back to the rail, through a time in which nothing shows it", () => {
  expect(fates([fish(landing(10, 100), { faint: [[0, 11]], hidden: [[9.9, 11]] })])).toEqual([
    [10, "retained"],
  ]);
});

test("people and gear are no catch, and with no line only fish are", () => {
  const labels = ["person", "boat", "buoy", "fish", "shark", "chair"];
  const caught = (counting) =>
    labels.filter((label) =>
      isCatchLabel(countingSettings.parse(counting), "A", { label, hasFaoCode: label === "shark" }),
    );
  expect(caught({ lines: { A: LINE } })).toEqual(["fish", "shark", "chair"]);
  expect(caught({})).toEqual(["fish", "shark"]);
  expect(caught({ labels: ["person", "buoy"] })).toEqual(["buoy"]);
});
