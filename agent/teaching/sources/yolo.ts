// A data set in the YOLO layout: data.yaml, images/ and labels/.
import { existsSync, statSync } from "node:fs";
import path from "node:path";
import { z } from "zod";
import { UsageError } from "../../platform/errors.ts";
import { readYamlFile } from "../../platform/yaml.ts";
import {
  type BoxedPicture,
  boxAround,
  type Dataset,
  type NamedBox,
  picturesBelow,
  readText,
} from "./boxed.ts";

/** Exporters round, so a box on the picture's edge may reach slightly past it. */
const LARGEST_FRACTION = 1.05;

const text = z.string().trim().min(1);
const places = z.union(
  [text.transform((one) => [one]), z.array(text)],
  "give a folder of pictures, or a list of them",
);
const indexSchema = z.object({
  path: text.default(""),
  train: places,
  val: places.optional(),
  valid: places.optional(),
  names: z.union([z.array(text), z.record(z.string(), text)], "list the classes, such as [cod, haddock]"),
});

export function readYolo(indexFile: string): Dataset {
  const { path: root, train, val, valid, names } = readYamlFile(indexFile, indexSchema);
  const classes = new Map(Object.entries(names).map(([number, name]) => [Number(number), name]));
  const training = train.flatMap((entry) => {
    const place = locate(entry, root, indexFile);
    if (place) return picturesAt(place);
    throw new UsageError(
      `${indexFile} names ${entry}, which does not exist. Give a path from ${path.dirname(indexFile)}.`,
    );
  });
  // Exporters name a validation folder whether or not they made one. The trial says what it left out.
  const validation = (val ?? valid ?? [])
    .flatMap((entry) => locate(entry, root, indexFile) ?? [])
    .flatMap(picturesAt);
  // Otherwise every fish in a set whose labels have gone astray would be learnt as a false alarm.
  for (const files of [training, validation]) {
    const expected = files[0] && path.dirname(labelFileOf(files[0]));
    if (expected && !files.some((file) => existsSync(labelFileOf(file)))) {
      throw new UsageError(
        `${expected} holds no label file for the pictures of ${indexFile}. If they show nothing, give one an empty file.`,
      );
    }
  }
  const boxed = (file: string): BoxedPicture => ({ file, boxes: readLabels(labelFileOf(file), classes) });
  return {
    place: indexFile,
    classes: [...classes.values()],
    training: training.map(boxed),
    validation: validation.map(boxed),
  };
}

function locate(written: string, root: string, indexFile: string): string | undefined {
  const [folder, entry] = [path.dirname(indexFile), written.replaceAll("\\", "/")];
  // `path` often names the machine that exported the set, and Roboflow writes a "../" too many.
  return [[root, entry], [entry], [entry.replace(/^\.\.\//, "")]]
    .map((parts) => path.resolve(folder, ...parts))
    .find((place) => existsSync(place));
}

function linesOf(file: string): string[] {
  return readText(file)
    .split(/\r\n?|\n/)
    .map((line) => line.trim());
}

/** The pictures in a folder, or those that a text file lists. */
function picturesAt(place: string): string[] {
  if (statSync(place).isDirectory()) return picturesBelow(place);
  return linesOf(place)
    .filter(Boolean)
    .map((line) => path.resolve(path.dirname(place), line.replaceAll("\\", "/")));
}

function labelFileOf(picture: string): string {
  const stemOf = (file: string): string => file.slice(0, -path.extname(file).length || undefined);
  const stems = [picture.replace(/^(.*)\/images\//s, "$1/labels/"), picture].map(stemOf);
  const files = stems.flatMap((stem) => [`${stem}.txt`, `${stem}.TXT`]);
  return files.find((file) => existsSync(file)) ?? (files[0] as string);
}

/** A picture without a label file has nothing in it, as in YOLO's own tools. */
function readLabels(file: string, classes: ReadonlyMap<number, string>): NamedBox[] {
  if (!existsSync(file)) return [];
  return linesOf(file).flatMap((line, index) =>
    line ? parseLabel(line, classes, `${file}, line ${index + 1}`) : [],
  );
}

function parseLabel(line: string, classes: ReadonlyMap<number, string>, where: string): NamedBox {
  const [number = NaN, ...values] = line.split(/\s+/).map(Number);
  const isPolygon = values.length >= 6 && values.length % 2 === 0;
  if (!(values.length === 4 || isPolygon) || ![number, ...values].every(Number.isFinite))
    throw new UsageError(
      `${where}: expected "class x y width height" or a polygon, not "${line.slice(0, 60)}".`,
    );
  const name = classes.get(number);
  if (name === undefined)
    throw new UsageError(`${where}: class ${number} is not among the data set's "names".`);
  if (values.some((value) => value > LARGEST_FRACTION))
    throw new UsageError(`${where}: coordinates must be fractions of the picture, from 0 to 1, not pixels.`);
  const [xs = [], ys = []] = [0, 1].map((axis) => values.filter((_, index) => index % 2 === axis));
  const ends = ([middle = 0, length = 0]: number[]): number[] => [
    middle - Math.max(0, length) / 2,
    middle + Math.max(0, length) / 2,
  ];
  return isPolygon ? boxAround(name, xs, ys, where) : boxAround(name, ends(xs), ends(ys), where);
}
