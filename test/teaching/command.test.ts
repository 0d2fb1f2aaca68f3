import { existsSync } from "node:fs";
import path from "node:path";
import { beforeAll, expect, test } from "vitest";
import { encodePng } from "../../agent/media/pictures/png.ts";
import { Drawing, drawFish } from "../../agent/vision/drawing/scenes.ts";
import { drawFlatfish, drawHaulDeck, drawLure } from "../../scripts/src/drawing.ts";
import { deckwatch, deckwatchJson } from "../support/cli.ts";
import { put, settingsFile, tempFolder } from "../support/folders.ts";

const SIZE = { width: 240, height: 170 };
const KINDS = {
  "yellowfin tuna": drawFish(0),
  redfish: drawFish(2),
  plaice: drawFlatfish(),
  lure: drawLure(),
};
const NAMES = Object.keys(KINDS);
const [dataset, out, cache] = [tempFolder(), tempFolder(), tempFolder()];
const MODEL = path.join(out, "model.yaml");

function pictureOf(size, placed) {
  const picture = new Drawing(size).paste(drawHaulDeck(size, 0), [size.width / 2, size.height / 2]);
  for (const [drawing, middle, degrees] of placed) picture.paste(drawing, middle, degrees);
  return encodePng(size, Buffer.from(picture.rgba.filter((_, at) => at % 4 < 3)));
}

async function drawSet(folder: string, names: string[], each: number) {
  put(folder, "data.yaml", JSON.stringify({ train: "images", names: NAMES }));
  for (const name of names) {
    for (let index = 0; index < each; index++) {
      const [drawing, x] = [KINDS[name], 100 + 13 * index];
      put(folder, `images/${name}-${index}.png`, await pictureOf(SIZE, [[drawing, [x, 85], 7 * index - 10]]));
      const box = [x / SIZE.width, 0.5, drawing.size.width / SIZE.width, drawing.size.height / SIZE.height];
      put(folder, `labels/${name}-${index}.txt`, [NAMES.indexOf(name), ...box].join(" "));
    }
  }
  return folder;
}

const teach = (place: string, ...flags: string[]) =>
  deckwatch("teach", place, "--cache", cache, "--not-fish", "lure", ...flags);
let first: Awaited<ReturnType<typeof teach>>;

beforeAll(async () => {
  first = await teach(await drawSet(dataset, NAMES, 4), "--out", out, "--model", "deck");
});

test("teach shows its progress, what it learnt, and how that did on pictures that it left out", () => {
  expect(first.code).toBe(0);
  expect(first.stderr).toMatch(/^Studying pictures: 1 of 16$/m);
  expect(first.stdout).toMatch(/want more examples.*: plaice \(4\), redfish \(4\), yellowfin tuna \(4\)\./);
  expect(first.stdout).toMatch(/Tried on 16 examples that it had not learnt from/);
  expect(first.stdout).toMatch(/The new model is better than the one in use/);
});

test("the taught model names species, finds the missed and drops the false, and keeps what it was not taught", async () => {
  const size = { width: 560, height: 300 };
  const things = [...Object.values(KINDS), drawFish(3)];
  const middles = things.map((_, index) => [100 + 180 * (index % 3), 80 + 140 * Math.floor(index / 3)]);
  const picture = put(
    tempFolder(),
    "deck.png",
    await pictureOf(
      size,
      things.map((one, index) => [one, middles[index], 3]),
    ),
  );
  const seenBy = async (model: string) => {
    const [{ detections }] = await deckwatchJson("detect", picture, "--model", model);
    return middles.map(([x, y]) =>
      detections.find(({ box }) => box[0] < x && x < box[2] && box[1] < y && y < box[3]),
    );
  };
  const [before, after] = await Promise.all([seenBy("deck"), seenBy(MODEL)]);
  expect(before.map((one) => one?.label)).toEqual(["fish", "fish", undefined, "fish", "fish"]);
  expect(after).toMatchObject([
    { label: "fish", species: { label: "yellowfin tuna" }, fao: "YFT" },
    { label: "fish", species: { label: "redfish" } },
    { label: "fish", species: { label: "plaice" } },
    undefined,
    { label: "fish", score: before[4].score, box: before[4].box },
  ]);
});

test("a second run takes everything from the cache, and says that it is no better than the first", async () => {
  const again = await teach(
    dataset,
    "--out",
    tempFolder(),
    "--config",
    settingsFile({ detector: { model: MODEL } }),
  );
  expect(again.stdout).toMatch(/^Studied 16 pictures, 100% from the cache\./);
  expect(again.stdout).toMatch(/The new model is no better than the one in use.*Keep the one in use\./);
});

test("a model of another kind is tried on the pictures themselves, and a damaged picture is named and passed over", async () => {
  const damaged = await drawSet(tempFolder(), ["redfish"], 4);
  put(damaged, "images/redfish-3.png", "not a picture");
  const { code, stdout, stderr } = await teach(damaged, "--out", tempFolder(), "--model", "quick", "--json");
  expect(code).toBe(1);
  expect(stderr).toContain("redfish-3.png was not used: it is not a JPEG");
  expect(JSON.parse(stdout)).toMatchObject({
    model: { path: expect.stringMatching(/model\.yaml$/) },
    species: [{ label: "redfish", examples: 3 }],
    trial: { modelInUse: "quick", examples: 3, verdict: "too few" },
  });
});

test("with too few examples it says so, and writes no model", async () => {
  const empty = tempFolder();
  const { code, stdout } = await teach(await drawSet(tempFolder(), ["redfish"], 2), "--out", empty);
  expect([code, existsSync(path.join(empty, "model.yaml"))]).toEqual([1, false]);
  expect(stdout).toContain("Too few examples to name, as that takes 3: redfish (2).");
  expect(stdout).toContain("There are too few examples to learn from, so no model was written.");
});

test.each([
  [[], "Give a data set to learn from"],
  [[cache], "is not a data set"],
  [["--data", cache], "holds no receiver's data"],
  [[dataset, "--vessel", "example-1"], "Give --data too"],
])("wrong usage ends with 2 and its cause: %j", async (args, cause) => {
  const { code, stderr } = await deckwatch("teach", ...args, "--out", tempFolder());
  expect([code, stderr]).toEqual([2, expect.stringContaining(cause)]);
});
