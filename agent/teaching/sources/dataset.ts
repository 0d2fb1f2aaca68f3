// A data set of boxed pictures as a lesson: which of its classes are people, species or neither.
import { existsSync, statSync } from "node:fs";
import path from "node:path";
import { kindOfLabel } from "../../catches/labels.ts";
import type { Ffmpeg } from "../../media/ffmpeg.ts";
import { readPicture } from "../../media/pictures/picture.ts";
import { UsageError } from "../../platform/errors.ts";
import { sha256OfFile } from "../../platform/files.ts";
import { type Example, foldsOf, type Lesson, type Picture, type SourceParts } from "../lesson.ts";
import type { BoxedPicture, Dataset } from "./boxed.ts";
import { readSupervisely } from "./supervisely.ts";
import { readYolo } from "./yolo.ts";

const INDEX_FILES = ["data.yaml", "data.yml", "dataset.yaml", "data_config.yaml", "meta.json"];

export function readDataset(place: string): Dataset {
  if (!existsSync(place)) throw new UsageError(`${place} does not exist.`);
  if (statSync(place).isFile())
    return path.basename(place) === "meta.json" ? readSupervisely(path.dirname(place)) : readYolo(place);
  const index = INDEX_FILES.map((name) => path.join(place, name)).find((file) => existsSync(file));
  if (index) return readDataset(index);
  throw new UsageError(`${place} is not a data set: it has no data.yaml (YOLO) or meta.json (Supervisely).`);
}

/** `notFish` names the classes that are gear, besides those whose names say so. */
export function lessonsOf(
  datasets: readonly Dataset[],
  notFish: readonly string[],
  { ffmpeg, names }: SourceParts,
): Lesson[] {
  const classes = [...new Set(datasets.flatMap((dataset) => dataset.classes))];
  const stranger = notFish.find((name) => !classes.includes(name));
  if (stranger !== undefined)
    throw new UsageError(`--not-fish: there is no class "${stranger}". Choose from: ${classes.join(", ")}.`);

  const exampleOf = (name: string): Example => {
    const kind = notFish.includes(name) ? "gear" : kindOfLabel(name);
    const species = kind === "animal" ? names.of({ species: name, faoCode: null }) : null;
    return { label: kind === "person" ? "person" : "fish", isReal: kind !== "gear", species, isCatch: false };
  };
  return datasets.map((dataset) => lessonOf(dataset, exampleOf, ffmpeg));
}

function lessonOf(dataset: Dataset, exampleOf: (name: string) => Example, ffmpeg: Ffmpeg): Lesson {
  const { place, classes } = dataset;
  const files = new Set(dataset.validation.map(({ file }) => path.resolve(file)));
  const apart = dataset.training.filter(({ file }) => !files.has(path.resolve(file)));
  const [training, validation] = apart.length > 0 ? [apart, dataset.validation] : [dataset.validation, []];
  if (training.length === 0) throw new UsageError(`${place} has no pictures.`);

  // A data set of fish leaves its people unboxed, whatever classes it lists, so only the boxed classes count
  // as fully marked. A set with no boxes at all is taken to show none of its classes.
  const boxed = new Set([...training, ...validation].flatMap(({ boxes }) => boxes.map(({ name }) => name)));
  const kinds = [...(boxed.size > 0 ? boxed : classes)].map(exampleOf);
  const marksEvery = [...new Set(kinds.filter(({ isReal }) => isReal).map(({ label }) => label))];

  const pictureOf = ({ file, boxes }: BoxedPicture, fold: number, use: Picture["use"]): Picture => ({
    name: file,
    key: () => sha256OfFile(file),
    read: (signal) => readPicture(ffmpeg, file, signal),
    marks: boxes.map(({ name, box }) => ({ example: exampleOf(name), box })),
    marksEvery,
    fold,
    use,
  });
  const gear = [...boxed].filter((name) => !exampleOf(name).isReal);
  return {
    pictures: [
      ...[...foldsOf(training, ({ boxes }) => boxes[0]?.name)].map(([one, fold]) =>
        pictureOf(one, fold, validation.length > 0 ? "training" : "both"),
      ),
      ...validation.map((one) => pictureOf(one, 0, "validation")),
    ],
    leftOut: validation.length > 0 ? "the validation pictures" : "runs of neighbouring pictures",
    notes: gear.length > 0 ? [`In ${place}, these classes are taken for no fish: ${gear.join(", ")}.`] : [],
  };
}
