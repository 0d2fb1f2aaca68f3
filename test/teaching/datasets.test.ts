import path from "node:path";
import { deflateSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { encodePng } from "../../agent/media/pictures/png.ts";
import { UsageError } from "../../agent/platform/errors.ts";
import { SpeciesNames } from "../../agent/teaching/lesson.ts";
import { lessonsOf, readDataset } from "../../agent/teaching/sources/dataset.ts";
import { put, tempFolder } from "../support/folders.ts";

const COD = { name: "cod", box: [0.25, 0.375, 0.75, 0.625] };

function folderWith(files: Record<string, string | Buffer | object>) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files))
    put(
      folder,
      name,
      typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content),
    );
  return folder;
}

/** A YOLO set with a training picture for each label file's text. */
function yolo(names: string[], ...labels: (string | Buffer)[]) {
  const pictures = labels.flatMap((text, index) => [
    [`images/train/${index}.jpg`, ""],
    [`labels/train/${index}.txt`, text],
  ]);
  return folderWith({
    "data.yaml": { train: "images/train", val: "never/made", names },
    ...Object.fromEntries(pictures),
  });
}

const lessonsFrom = (places: string[], notFish: string[] = []) =>
  lessonsOf(places.map(readDataset), notFish, { names: new SpeciesNames() });
const examplesIn = ({ pictures }) => pictures.flatMap(({ marks }) => marks.map(({ example }) => example));

describe("a YOLO set", () => {
  test.each([
    ["a box", "0 0.5 0.5 0.5 0.25\n"],
    ["a polygon", "0 0.25 0.5 0.5 0.375 0.75 0.5 0.5 0.625"],
    ["Windows' lines, tabs and a byte-order mark", "\ufeff\r\n0.0\t0.5\t5e-1\t0.5\t0.25 \r\n\r\n"],
    ["UTF-16", Buffer.from("\ufeff0 0.5 0.5 0.5 0.25", "utf16le")],
  ])("gives the same box from %s", (_, text) => {
    expect(readDataset(yolo(["cod"], text)).training.map(({ boxes }) => boxes)).toEqual([[COD]]);
  });

  test("is found as Roboflow lays it out, and as a list of files", () => {
    const folder = folderWith({
      "data.yaml": "path: /another/machine\ntrain: ../train/images\nval: val.txt\nnames: {0: 007, 1: cod}",
      "train/images/a.JPG": "",
      "train/images/._a.JPG": "",
      "train/images/empty.png": "",
      "train/labels/a.txt": "1 0.5 0.5 0.5 0.25",
      "val.txt": ".\\held\\b.jpg\r\n",
      "held/b.txt": "0 0.5 0.5 0.5 0.25",
    });
    const { training, validation } = readDataset(folder);
    expect(training.map(({ file, boxes }) => [path.basename(file), boxes])).toEqual([
      ["a.JPG", [COD]],
      ["empty.png", []],
    ]);
    expect(validation).toEqual([{ file: path.join(folder, "held/b.jpg"), boxes: [{ ...COD, name: "007" }] }]);
  });

  test.each([
    ["0 0.5 0.5 0.5", 'line 1: expected "class x y width height"'],
    ["0 0,5 0,5 0,5 0,25", 'line 1: expected "class x y width height"'],
    ["\n3 0.5 0.5 0.5 0.5", "line 2: class 3 is not among"],
    ["0 320 200 100 50", "fractions of the picture, from 0 to 1, not pixels"],
    ["0 0.5 0.5 0 0.5", "the cod has no area inside the picture"],
  ])("refuses the label %j, and says where it is", (text, cause) => {
    const read = () => readDataset(yolo(["cod"], text));
    expect(read).toThrow(UsageError);
    expect(read).toThrow(new RegExp(`labels/train/0.txt.*${cause.replace(/^line \d: /, "")}`));
    expect(read).toThrow(cause);
  });

  test("whose labels have gone astray is refused, since its fish would be learnt as false alarms", () => {
    const folder = folderWith({ "data.yaml": { train: "images", names: ["cod"] }, "images/a.jpg": "" });
    expect(() => readDataset(folder)).toThrow(`${folder}/labels holds no label file`);
  });
});

describe("a Supervisely project", () => {
  const size = { width: 100, height: 80 };
  const rectangle = {
    classTitle: "cod",
    geometryType: "rectangle",
    points: {
      exterior: [
        [25, 30],
        [74, 49],
      ],
    },
  };
  const project = (annotation: object | string) =>
    folderWith({
      "meta.json": { classes: [{ title: "cod" }] },
      "trip/img/a.jpg": "",
      "trip/ann/a.jpg.json": annotation,
      "val/img/b.jpg": "",
      "val/ann/b.jpg.json": { size, objects: [] },
    });

  test("gives a box for each shape with an area, by its species tag where it has one", async () => {
    const png = await encodePng({ width: 50, height: 20 }, Buffer.alloc(1000));
    const data = deflateSync(png).toString("base64");
    const objects = [
      rectangle,
      { classTitle: "cod", geometryType: "bitmap", bitmap: { origin: [25, 30], data } },
      { ...rectangle, classTitle: "fish", tags: [{ name: "species", value: "cod" }] },
      { classTitle: "cod", geometryType: "point", points: { exterior: [[5, 5]] } },
    ];
    const { training, validation } = readDataset(project({ size, objects }));
    expect(training.map(({ boxes }) => boxes)).toEqual([[COD, COD, COD]]);
    expect(validation.map(({ file }) => path.basename(file))).toEqual(["b.jpg"]);
  });

  test.each([
    ["{ cut", "it is not JSON"],
    [{ objects: [] }, "size: "],
    [{ size, objects: [{ ...rectangle, geometryType: "oval" }] }, "objects.0.geometryType: "],
    [{ size, objects: [{ ...rectangle, bitmap: { origin: [0, 0], data: "AAAA" } }] }, "a mask is not a PNG"],
  ])("names an annotation that is wrong: %j", (annotation, cause) => {
    expect(() => readDataset(project(annotation))).toThrow(
      `a.jpg.json is not in Supervisely's format: ${cause}`,
    );
  });
});

test("classes are people, gear, plain fish or species, and one species has one name", () => {
  const labels = [0, 1, 2, 3, 4].map((number) => `${number} 0.5 0.5 0.5 0.5`);
  const sets = [
    yolo(["Crew", "buoy", "glove", "fish", "Yellowfin tuna"], ...labels),
    yolo(["YFT"], labels[0]),
  ];
  const lessons = lessonsFrom(sets, ["glove"]);
  const tuna = { label: "Yellowfin tuna", faoCode: "YFT" };
  expect(lessons.flatMap(examplesIn).map(({ label, isReal, species }) => [label, isReal, species])).toEqual([
    ["person", true, null],
    ["fish", false, null],
    ["fish", false, null],
    ["fish", true, null],
    ["fish", true, tuna],
    ["fish", true, tuna],
  ]);
  expect(() => lessonsFrom(sets, ["gloves"])).toThrow('there is no class "gloves"');
});

test("a set says nothing of a label that it never boxes, unless it boxes nothing at all", () => {
  const sets = [
    yolo(["person", "fish"], "1 0.5 0.5 0.5 0.5", ""),
    yolo(["person", "fish"], ""),
    yolo(["fish"], ""),
  ];
  expect(lessonsFrom(sets).map(({ pictures }) => pictures[0].marksEvery)).toEqual([
    ["fish"],
    ["person", "fish"],
    ["fish"],
  ]);
});

test("neighbouring pictures are left out together, and a validation picture is never learnt from", () => {
  const labels = Array.from({ length: 16 }, (_, index) => `${index >> 3} 0.5 0.5 0.5 0.5`);
  const folder = yolo(["cod", "ling"], ...labels);
  const folds = [0, 0, 1, 1, 2, 2, 3, 3];
  expect(lessonsFrom([folder])[0].pictures.map(({ fold }) => fold)).toEqual([...folds, ...folds]);

  put(folder, "val.txt", "images/train/3.jpg");
  put(folder, "data.yaml", JSON.stringify({ train: "images/train", val: "val.txt", names: ["cod", "ling"] }));
  const [{ pictures }] = lessonsFrom([folder]);
  expect(pictures.filter(({ name }) => name.endsWith("/3.jpg")).map(({ use }) => use)).toEqual([
    "validation",
  ]);
});
