import { rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { inPixels } from "../../adapters/exports/pixels.ts";
import { packMask } from "../../agent/protocol/masks.ts";
import { at, exported, fileOf, filesIn, gap, REJECTED, sighting, stillOf } from "./sample.ts";

test("any box becomes at least one whole pixel inside the picture", () => {
  const edge = fc.double({ min: -1, max: 2, noNaN: true });
  const side = fc.integer({ min: 1, max: 4000 });
  fc.assert(
    fc.property(fc.tuple(edge, edge, edge, edge), side, side, (box, width, height) => {
      const { left, top, right, bottom } = inPixels(box, { width, height });
      return left >= 0 && left < right && right <= width && top >= 0 && top < bottom && bottom <= height;
    }),
  );
});

test("YOLO labels are clamped fractions, and a rejected event is a picture with none", async () => {
  const { text, files } = await exported("yolo", [
    sighting("a", { label: "no", still: stillOf([[0.5, -0.2, 1.3, 0.4]]) }),
    sighting("b", { verdict: REJECTED, still: stillOf([[0, 0, 1, 1]], 2) }),
  ]);
  expect(files(/^labels/).map((file) => text(file))).toEqual(["0 0.750000 0.200000 0.500000 0.400000\n", ""]);
  expect(parse(text("data.yaml"), { version: "1.1" })).toEqual({
    train: "train.txt",
    val: "val.txt",
    nc: 1,
    names: ["no"],
  });
  expect([text("train.txt"), text("val.txt")]).toEqual(files(/^images/).map((file) => `./${file}\n`));
});

test("events that share a frame are one picture with the boxes of all", async () => {
  const { json, files, report } = await exported("coco", [
    sighting("a"),
    sighting("b", { label: "bird", still: stillOf([[0.5, 0, 1, 0.5]]) }),
    sighting("c", { label: "boat", verdict: REJECTED }),
    sighting("d", { start: at(3600), still: stillOf([[0, 0, 1, 1]], 3600) }),
  ]);
  expect([files(/^images/).length, report.exported]).toEqual([2, 4]);
  expect(json("annotations.json")).toMatchObject({
    categories: [
      { id: 1, name: "fish" },
      { id: 2, name: "bird" },
    ],
    annotations: [
      { image_id: 1, category_id: 1, bbox: [20, 20, 80, 40] },
      { image_id: 1, category_id: 2, bbox: [100, 0, 100, 50] },
      { image_id: 2, category_id: 1, bbox: [0, 0, 200, 100] },
    ],
  });
});

test("crossings, which repeat their sighting's object, are exported only when asked for", async () => {
  const crossing = sighting("b", { kind: "crossing" });
  expect((await exported("coco", [sighting("a"), crossing, gap("c")])).report).toEqual({
    exported: 1,
    leftOut: { "of another kind (export those with --kind crossing)": 1, "without boxes, such as gaps": 1 },
    failed: [],
  });
  expect((await exported("coco", [crossing], { kind: "crossing" })).report.exported).toBe(1);
});

test("an event whose still is absent, changed or without a box is named, and the rest are exported", async () => {
  const [gone, changed] = [stillOf([[0, 0, 1, 1]]), stillOf([[0, 0, 1, 1]])];
  rmSync(gone.path);
  writeFileSync(changed.path, "other bytes");
  const stills = [{ ...gone, path: null }, gone, changed, null, stillOf([]), stillOf([[0, 0, 1, 1]])];
  const { report, files } = await exported(
    "yolo",
    stills.map((still, index) => sighting(`e${index}`, { still })),
  );
  expect(report.failed.map(({ id, problem }) => `${id}: ${problem}`)).toEqual([
    "e0: its still was pruned or has not arrived",
    `e1: its still ${gone.path} cannot be read: it does not exist`,
    `e2: its still ${changed.path} has changed since it was made`,
    "e3: it has no still",
    "e4: its still is not of a frame in which the object was seen",
  ]);
  expect(files(/^(images|labels)/)).toHaveLength(2);
});

test("a mask takes the place of its box, though the second look found the box a little moved", async () => {
  const mask = packMask({ left: 20, top: 20, width: 2, height: 1 }, Uint8Array.of(255, 0), false);
  const objects = [{ label: "fish", score: 0.9, box: [0.11, 0.21, 0.52, 0.6], mask }];
  const masks = fileOf(JSON.stringify({ width: 200, height: 100, objects }));
  const still = stillOf([
    [0.7, 0, 1, 1],
    [0.1, 0.2, 0.5, 0.6],
  ]);
  const { json, files } = await exported("supervisely-images", [sighting("a", { still, masks })]);
  expect(json(files(/ann/)[0]).objects).toMatchObject([
    {
      geometryType: "rectangle",
      points: {
        exterior: [
          [140, 0],
          [199, 99],
        ],
      },
    },
    { geometryType: "bitmap", bitmap: { origin: [20, 20] } },
  ]);
  expect(json("meta.json").classes).toMatchObject([{ title: "fish", shape: "any" }]);
});

test("a relabelled object does not carry the species that the model gave", async () => {
  const points = [{ time: at(1), score: 0.5, box: [0.1, 0.2, 0.5, 0.6] }];
  const species = { label: "cod", score: 0.9 };
  const tracks = fileOf(JSON.stringify({ tracks: [{ label: "fish", species, points }] }));
  async function objectsUnder(label: string | null) {
    const verdict = { ...REJECTED, state: "confirmed", label } as const;
    const { json, files } = await exported("supervisely-images", [sighting("a", { tracks, verdict })]);
    return json(files(/ann/)[0]).objects;
  }
  const confidence = { name: "confidence", value: 0.5 };
  expect(await objectsUnder(null)).toMatchObject([
    { classTitle: "fish", tags: [confidence, { name: "species", value: "cod" }] },
  ]);
  expect(await objectsUnder("seal")).toMatchObject([{ classTitle: "seal", tags: [confidence] }]);
});

test.each(["../../x", "img", "a\\b:c\0", "🐟".repeat(200)])(
  "the camera %j names a folder inside the export",
  async (camera) => {
    const { out } = await exported("supervisely-images", [sighting("a", { camera })]);
    expect(filesIn(path.dirname(out))).toEqual([
      expect.stringMatching(/^out\/\w+_events\/ann\/\w+\.jpg\.json$/),
      expect.stringMatching(/^out\/\w+_events\/img\/\w+\.jpg$/),
      "out/meta.json",
    ]);
  },
);
