// Runs the frozen base model over a lesson's pictures once, and caches the features. Fitting and trials then
// read only those.
import { randomUUID } from "node:crypto";
import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import path from "node:path";
import { deserialize, serialize } from "node:v8";
import type { Frame } from "../media/frame.ts";
import { type Turn, turned, wholeOf } from "../media/pictures/resample.ts";
import { causeOf, UsageError } from "../platform/errors.ts";
import { sha256OfJson } from "../protocol/chain.ts";
import type { Box } from "../protocol/tracks.ts";
import { areaOf, boxOf, overlapOf, regionOf, sharedArea, turnedBox, widenBox } from "../vision/detection.ts";
import { type Framing, placeAt } from "../vision/model/input.ts";
import type { Model } from "../vision/model/model.ts";
import { clamped } from "../vision/selection/selection.ts";
import {
  type Embedding,
  embedCrop,
  labelOf,
  type TaughtLabel,
  type Thing,
  thingsIn,
} from "../vision/taught/embedding.ts";
import type { Example, Picture } from "./lesson.ts";

export interface StudiedMark {
  example: Example;
  box: Box;
  /** The base model's own box on the example, however low it scored. */
  thing: Thing | undefined;
  /** The embeddings of the example's crop: first as it is, then turned. */
  crops: Embedding[];
}

export interface Study {
  picture: Picture;
  /** What the base model boxed, with boxes in fractions of the picture. */
  things: Thing[];
  marks: StudiedMark[];
}

/** Two boxes with this IoU are of one thing. Reviewers' boxes are looser than a benchmark's. */
export const SAME_THING = 0.35;
const SAME_BOX = 0.7;
/** Raise it when what is cached changes its form or its meaning. */
const CACHE_FORMAT = 1;
/** The margin around a window, in picture lengths: about what a scan gives an animal that it follows. */
const SURROUNDINGS = 0.1;
/** A close-up is shrunk until its subject is this long, as on a deck. That also takes a tenth of the time. */
const LONGEST_SUBJECT_PX = 200;
const CROP_TURNS: Turn[] = [{}, { mirrors: true, inverts: true }, { mirrors: true }, { inverts: true }];

export class Studier {
  /** How many results came from the cache, and how many needed a run of the model. */
  readonly runs = { cached: 0, fresh: 0 };

  constructor(
    private readonly model: Model,
    private readonly cacheFolder: string,
  ) {}

  /** `cropsOf` says in how many turns an example is to be cropped, from 0 to 4. */
  async study(picture: Picture, cropsOf: (example: Example) => number, signal: AbortSignal): Promise<Study> {
    const { model } = this;
    const key = await picture.key();
    let reading: Promise<Frame> | undefined;
    const frame = (): Promise<Frame> => {
      reading ??= picture.read(signal);
      return reading;
    };
    const boxes = picture.marks.map(({ box }) => box);
    const things = await this.cached([key, "look", boxes, picture.window ?? null], async () =>
      this.thingsIn(await frame(), picture, signal),
    );
    const marks: StudiedMark[] = [];
    for (const { example, box } of picture.marks) {
      const thing = thingAt(box, example.label, things);
      const crops: Embedding[] = [];
      // Training crops the marked box, which teaches better. Validation crops the box that a scan would have.
      const cropped = (picture.use === "validation" && thing?.box) || box;
      for (const turn of CROP_TURNS.slice(0, cropsOf(example))) {
        const embed = async () =>
          embedCrop(model, turned(await frame(), turn), turnedBox(cropped, turn), signal);
        crops.push(await this.cached([key, "crop", cropped, turn], embed));
      }
      marks.push({ example, box, thing, crops });
    }
    return { picture, things, marks };
  }

  private async thingsIn(frame: Frame, picture: Picture, signal: AbortSignal): Promise<Thing[]> {
    const framing = this.placementFor(frame, picture);
    const [left, top, right, bottom] = boxOf(framing.from, frame);
    const inPicture = (box: Box): Box =>
      clamped(box).map((side, index) =>
        index % 2 ? top + side * (bottom - top) : left + side * (right - left),
      ) as Box;
    const things = await this.model.run(frame, framing, thingsIn, signal);
    return things.map((thing) => ({ ...thing, box: inPicture(thing.box) }));
  }

  private placementFor(frame: Frame, { marks, window }: Picture): Framing {
    const lengthsPx = marks
      .map(({ box }) => regionOf(box, frame))
      .map(({ width, height }) => Math.max(width, height));
    const closeUp = marks.length > 0 ? LONGEST_SUBJECT_PX / Math.min(...lengthsPx) : Infinity;
    const scale = Math.min(this.model.input.fitted(frame).width / frame.width, closeUp);
    if (!window) return placeAt(wholeOf(frame), scale);
    return placeAt(regionOf(widenBox(window.around, SURROUNDINGS, frame), frame), scale * window.zoom);
  }

  private async cached<T>(request: unknown[], work: () => Promise<T>): Promise<T> {
    const name = sha256OfJson([CACHE_FORMAT, this.model.loaded.sha256, request]);
    const file = path.join(this.cacheFolder, name.slice(0, 2), name);
    // A file that is missing or cut short is simply made again.
    const kept = await readFile(file)
      .then(deserialize)
      .catch(() => undefined);
    this.runs[kept ? "cached" : "fresh"]++;
    if (kept) return kept;
    const made = await work();
    const partial = `${file}.${randomUUID()}`;
    try {
      await mkdir(path.dirname(file), { recursive: true });
      await writeFile(partial, serialize(made));
      await rename(partial, file);
    } catch (error) {
      throw new UsageError(
        `The cache ${this.cacheFolder} cannot be written: ${causeOf(error)}. Give --cache another folder.`,
      );
    }
    return made;
  }
}

/**
 * The thing at a mark that a scan would report, or else the best fit. A fish may lie in a person's arms, so a
 * thing of the other label counts only if its box fits closely.
 */
function thingAt(box: Box, label: TaughtLabel, things: readonly Thing[]): Thing | undefined {
  const fitOf = (thing: Thing): number => overlapOf(thing.box, box);
  const isAnother = (thing: Thing): boolean =>
    labelOf(thing) === (label === "fish" ? "person" : "fish") && fitOf(thing) < SAME_BOX;
  return things
    .filter((thing) => !thing.isRepeat && fitOf(thing) >= SAME_THING && !isAnother(thing))
    .sort((a, b) => b.scores[label] - a.scores[label] || fitOf(b) - fitOf(a))[0];
}

/** Those of `things` that are neither on one of the marks nor a part of one. */
export function apartFrom<T extends { box: Box }>(marks: readonly { box: Box }[], things: readonly T[]): T[] {
  const isOn = (box: Box, mark: Box): boolean =>
    sharedArea(box, mark) > Math.min(areaOf(box) / 2, SAME_THING * areaOf(mark));
  return things.filter(({ box }) => !marks.some((mark) => isOn(box, mark.box)));
}
