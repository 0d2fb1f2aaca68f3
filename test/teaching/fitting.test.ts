// The heads on made-up embeddings, in which each kind of thing is a cloud around a direction of its own.
import { describe, expect, test } from "vitest";
import { countedTwice, fitCorrections } from "../../agent/teaching/corrections.ts";
import { fit } from "../../agent/teaching/fit.ts";
import { FOLDS } from "../../agent/teaching/lesson.ts";
import { countSpecies, fitSpecies } from "../../agent/teaching/species.ts";
import { answerWith, compare, outcomesOf } from "../../agent/teaching/trial.ts";
import { vote } from "../../agent/vision/classifier.ts";
import { EMBEDDING_LENGTH, normalised } from "../../agent/vision/taught/embedding.ts";
import {
  encodeHeads,
  MOST_WEIGHT_BYTES,
  readTaughtModel,
  writeTaughtModel,
} from "../../agent/vision/taught/file.ts";
import { corrected } from "../../agent/vision/taught/heads.ts";
import { put, tempFolder } from "../support/folders.ts";
import { weightsNaming } from "./taught.ts";

const THRESHOLDS = { person: 0.35, fish: 0.2, catch: 0.5 };
const [HERE, THERE] = [
  [0.1, 0.1, 0.3, 0.3],
  [0.6, 0.6, 0.8, 0.8],
];

let state = 1;
const noise = () =>
  normalised(
    Array.from({ length: EMBEDDING_LENGTH }, () => {
      state = (state * 48_271) % 2_147_483_647;
      return state / 2_147_483_647 - 0.5;
    }),
  );
const COMMON = noise();
const directions = new Map();

/** Two of one kind have a cosine of about 0.85, and two of different kinds 0.5, as on a deck. */
function lookOf(kind: string) {
  if (!directions.has(kind)) directions.set(kind, noise());
  const [own, chance] = [directions.get(kind), noise()];
  return normalised(COMMON.map((value, at) => 0.71 * value + 0.59 * own[at] + 0.39 * chance[at]));
}

function thingOf(kind: string, scores = {}, box = HERE) {
  return { row: 0, box, scores: { person: 0, fish: 0, ...scores }, embedding: lookOf(kind), isRepeat: false };
}

/** So many pictures, each of another thing of a kind, which the base gave `score`. */
function studiesOf(
  count: number,
  kind: string,
  { score = 0.8, label = "fish", marksEvery = [], beside = () => [], ...rest } = {},
) {
  return Array.from({ length: count }, (_, index) => {
    const example = { label, isReal: true, species: null, isCatch: true, ...rest };
    const thing = thingOf(kind, { [label]: score });
    return {
      picture: {
        name: `${kind} ${index}`,
        marks: [{ example }],
        marksEvery,
        fold: index % FOLDS,
        use: "both",
      },
      things: [thing, thingOf("deck", {}, THERE), ...beside()],
      marks: [{ example, box: HERE, thing, crops: [lookOf(kind)] }],
    };
  });
}

const correctedScores = (head, thing) => corrected(head, [thing])[0].scores;
const speciesOf = (label: string, faoCode = null) => ({ label, faoCode });
const named = (count: number, label: string, kind = label) =>
  studiesOf(count, kind, { species: speciesOf(label) });
const fitted = (studies, labels: string[]) =>
  fit(
    studies,
    labels.map((label) => speciesOf(label)),
    THRESHOLDS,
    async () => {},
  );
const nameOf = (heads, kind: string) =>
  vote(answerWith(heads, studiesOf(1, kind)[0], THRESHOLDS).species, 0.5)?.label;

describe("species", () => {
  test("are named, and one that was never taught is unidentified", async () => {
    const { heads, strangersNamed } = await fitted(
      [...named(8, "cod"), ...named(8, "ling")],
      ["cod", "ling"],
    );
    expect(["cod", "ling", "wolffish"].map((kind) => nameOf(heads, kind))).toEqual([
      "cod",
      "ling",
      undefined,
    ]);
    expect(strangersNamed).toBe(0);
  });

  test("that look the same are unidentified, rather than guessed", async () => {
    const { heads, lookalikes } = await fitted(
      [...named(12, "bigeye", "tuna"), ...named(12, "yellowfin", "tuna"), ...named(12, "opah")],
      ["bigeye", "yellowfin", "opah"],
    );
    expect([lookalikes, nameOf(heads, "tuna")]).toEqual([[["bigeye", "yellowfin"]], undefined]);
    expect(nameOf(heads, "opah")).toBe("opah");
  });

  test("are not unlearnt because a reviewer confirmed most of them without a name", async () => {
    const { heads } = await fitted(
      [...named(8, "cod"), ...studiesOf(24, "cod"), ...studiesOf(8, "ling")],
      ["cod"],
    );
    expect(["cod", "ling"].map((kind) => nameOf(heads, kind))).toEqual(["cod", undefined]);
  });

  test("need three examples, and a group gives way to its members", () => {
    const counts = [
      [3, "yellowfin", "YFT"],
      [5, "tunas", "TUN"],
      [2, "opah", "LAG"],
    ];
    const examples = counts.flatMap(([count, label, code]) =>
      Array(count).fill({ species: speciesOf(label, code) }),
    );
    expect(countSpecies(examples).map(({ label, leftOut }) => [label, leftOut])).toEqual([
      ["tunas", "a group"],
      ["yellowfin", null],
      ["opah", "too few"],
    ]);
  });
});

describe("corrections", () => {
  const review = () => [
    ...studiesOf(8, "cod"),
    ...studiesOf(4, "lure", { isReal: false }),
    ...studiesOf(4, "flatfish", { score: 0.03 }),
    ...studiesOf(4, "oilskin on a hook", { label: "person", isReal: false, isCatch: false }),
  ];
  const scoreOf = (head, kind: string, label: string, score: number) =>
    correctedScores(head, thingOf(kind, { [label]: score }))[label];

  test("silence what was rejected, and find what was missed", () => {
    const { head } = fitCorrections(review(), THRESHOLDS);
    expect(scoreOf(head, "lure", "fish", 0.8)).toBeLessThan(THRESHOLDS.fish);
    expect(scoreOf(head, "oilskin on a hook", "person", 0.8)).toBeLessThan(THRESHOLDS.person);
    expect(scoreOf(head, "flatfish", "fish", 0.03)).toBeGreaterThan(THRESHOLDS.catch);
  });

  test("leave every other score exactly as the built-in model gave it", () => {
    const { head } = fitCorrections(review(), THRESHOLDS);
    const things = [
      ["cod", { fish: 0.8 }],
      ["shark", { fish: 0.6 }],
      ["crew", { person: 0.7 }],
      ["deck", { fish: 0.01 }],
      ["rope", {}],
    ];
    for (const thing of things.map(([kind, scores]) => thingOf(kind, scores)))
      expect(correctedScores(head, thing)).toEqual(thing.scores);
  });

  test("give what was missed one box, and not one for each of its parts", () => {
    const { head } = fitCorrections(review(), THRESHOLDS);
    const things = [[0.28, 0.1, 0.35, 0.2], HERE, THERE].map((box) => thingOf("flatfish", {}, box));
    expect(corrected(head, things).map(({ scores }) => scores.fish > THRESHOLDS.catch)).toEqual([
      false,
      true,
      true,
    ]);
  });

  test("do not spread from assorted gear to a fish that was never seen", () => {
    const gear = Array.from({ length: 20 }, (_, index) =>
      studiesOf(1, `gear ${index}`, { isReal: false }),
    ).flat();
    const { head } = fitCorrections([...studiesOf(8, "cod"), ...gear], THRESHOLDS);
    expect(scoreOf(head, "gear 3", "fish", 0.8)).toBeLessThan(THRESHOLDS.fish);
    expect(scoreOf(head, "shark", "fish", 0.6)).toBe(0.6);
  });

  test("keep the crew, whom nobody judged, beside a rejected thing that is much like them", () => {
    const crew = () => thingOf("crew", { person: 0.7 }, THERE);
    const oilskins = studiesOf(6, "oilskin", {
      label: "person",
      isReal: false,
      isCatch: false,
      beside: () => [crew()],
    });
    for (const {
      marks: [{ thing }],
    } of oilskins) {
      const like = crew().embedding;
      thing.embedding = normalised(thing.embedding.map((value, at) => value + 0.8 * like[at]));
    }
    const { head } = fitCorrections(oilskins, THRESHOLDS);
    expect([oilskins[0].marks[0].thing, crew()].map((thing) => correctedScores(head, thing).person)).toEqual([
      0, 0.7,
    ]);
  });

  test("are none where the built-in model made no mistake", () => {
    expect(fitCorrections(studiesOf(8, "cod"), THRESHOLDS).head).toBeUndefined();
  });

  test("do not take a fish that was counted twice for a false alarm", () => {
    const [double, ...others] = [...studiesOf(1, "cod", { isReal: false }), ...review()];
    expect([...countedTwice([double, ...others])]).toEqual([double.marks[0].example]);
    expect(correctedScores(fitCorrections([double, ...others], THRESHOLDS).head, double.things[0]).fish).toBe(
      0.8,
    );
  });

  test("learn from what a data set left unboxed, unless that is just another of its fish", () => {
    const beside = () => ["cod", "glove"].map((kind) => thingOf(kind, { fish: 0.6 }, THERE));
    const { head } = fitCorrections(
      studiesOf(8, "cod", { marksEvery: ["fish"], isCatch: false, beside }),
      THRESHOLDS,
    );
    expect(scoreOf(head, "glove", "fish", 0.6)).toBeLessThan(THRESHOLDS.fish);
    expect(scoreOf(head, "cod", "fish", 0.6)).toBe(0.6);
  });

  test("take one unboxed thing that is somewhat like the fish for a fish", () => {
    const [first, ...others] = studiesOf(8, "cod", { marksEvery: ["fish"], isCatch: false });
    const [cod, ling] = [lookOf("cod"), thingOf("ling", { fish: 0.6 }, THERE)];
    first.things.push({
      ...ling,
      embedding: normalised(ling.embedding.map((value, at) => value + 0.4 * cod[at])),
    });
    expect(fitCorrections([first, ...others], THRESHOLDS).head).toBeUndefined();
  });

  test("are dropped if they do harm to what was left out", async () => {
    // A third of one kind is labelled as gear, and those lie in one fold.
    const studies = [
      ...studiesOf(12, "cod", { isCatch: false }),
      ...studiesOf(30, "cod", { isCatch: false, isReal: false }),
    ];
    for (const { picture, marks } of studies) if (!marks[0].example.isReal) picture.fold = 0;
    const { heads, areCorrectionsDropped } = await fitted(studies, []);
    expect([areCorrectionsDropped, heads.corrections]).toEqual([true, undefined]);
  });
});

describe("the verdict", () => {
  async function verdictOn(studies, labels: string[]) {
    const { answers } = await fitted(studies, labels);
    const before = studies.map((study) => answerWith({}, study, THRESHOLDS));
    return compare(outcomesOf(before, THRESHOLDS), outcomesOf(answers, THRESHOLDS), studies.length);
  }

  test("is better when what was left out is put right", async () => {
    expect(
      await verdictOn([...named(8, "cod"), ...studiesOf(8, "lure", { isReal: false })], ["cod"]),
    ).toMatchObject({
      verdict: "better",
      inUse: { unidentified: 8, false: 8 },
      taught: { right: 16 },
    });
  });

  test("is no better when each mistake is of its own kind, though all of them were learnt", async () => {
    const oddments = studiesOf(8, "", { isReal: false }).map((study, index) => {
      study.marks[0].thing.embedding = lookOf(`oddment ${index}`);
      return study;
    });
    expect(await verdictOn([...studiesOf(8, "cod"), ...oddments], [])).toMatchObject({
      verdict: "no better",
      taught: { false: 8 },
    });
  });

  test("is withheld when the examples are too few", async () => {
    expect(await verdictOn(named(8, "cod"), ["cod"])).toMatchObject({ verdict: "too few", gained: 8 });
  });
});

describe("a taught model's files", () => {
  test("stay within an update's size, however much there is to learn", async () => {
    const labels = Array.from(
      { length: 150 },
      (_, index) => `a species with a name as long as any, number ${index}`,
    );
    const marks = [...labels.flatMap((label) => named(7, label)), ...studiesOf(200, "another")].flatMap(
      (study) => study.marks,
    );
    const mistakes = ["person", "fish"].flatMap((label) => [
      ...studiesOf(100, `false ${label}`, { label, isReal: false, isCatch: false }),
      ...studiesOf(100, `missed ${label}`, { label, score: 0 }),
    ]);
    const species = fitSpecies(
      marks,
      labels.map((label) => speciesOf(label)),
    );
    const weights = encodeHeads({ species, corrections: fitCorrections(mistakes, THRESHOLDS).head });
    expect(weights.length).toBeLessThan(MOST_WEIGHT_BYTES);
    const { heads } = await readTaughtModel(await writeTaughtModel(tempFolder(), { name: "large", weights }));
    expect(nameOf({ species: { ...heads.species, floor: 0.3 } }, labels[77])).toBe(labels[77]);
    expect(correctedScores(heads.corrections, thingOf("false fish", { fish: 0.8 })).fish).toBe(0);
  });

  test("are refused with the cause when they are not whole", async () => {
    const [folder, weights] = [tempFolder(), weightsNaming("cod")];
    const model = await writeTaughtModel(folder, { name: "cod", weights });
    put(folder, "heads.safetensors", weightsNaming("ling"));
    await expect(readTaughtModel(model)).rejects.toThrow("are not those that");
    const notNumbers = Buffer.concat([weights.subarray(0, -2), Buffer.from([0xff, 0x7f])]);
    const ofAnotherBase = Buffer.from(weights.toString("latin1").replace("heads-1", "heads-9"), "latin1");
    for (const [broken, cause] of [
      [weights.subarray(0, -1), "is cut short"],
      [notNumbers, "holds NaN or infinity"],
      [ofAnotherBase, "not taught on this release's built-in model"],
      [Buffer.from("<html>"), "not a safetensors file"],
    ])
      await expect(writeTaughtModel(tempFolder(), { name: "cod", weights: broken })).rejects.toThrow(cause);
  });
});
