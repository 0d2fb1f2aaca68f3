import path from "node:path";
import { stringify } from "yaml";
import type { Format, Job } from "../job.ts";
import { Numbering, nameOf } from "../names.ts";
import { type Still, type StillObject, stillsOf } from "../stills.ts";
import { copy, jsonArray, write } from "../writing.ts";

const TRAINING_SHARE = 0.8;

/**
 * Copies each still into `images/`. A rejected event's still has no boxes, and serves as a negative example.
 */
async function* copyStills(job: Job): AsyncGenerator<Still & { name: string }> {
  for await (const still of stillsOf(job, { keepRejected: true })) {
    const name = nameOf(still.event);
    await copy(still.file, path.join(job.out, "images", `${name}.jpg`));
    yield { ...still, name };
  }
}

export const yolo: Format = {
  summary: "stills and boxes in the YOLO layout, to correct and train on",
  writes: "folder",
  async write(job) {
    const classes = new Numbering(0);
    const pictures: string[] = [];
    for await (const still of copyStills(job)) {
      const lines = still.objects.map((object) => yoloLine(classes.numberOf(object.label), object, still));
      await write(path.join(job.out, "labels", `${still.name}.txt`), lines.join(""));
      pictures.push(`./images/${still.name}.jpg\n`);
    }
    // By time and not at random, since stills that are close in time are near copies.
    const firstHeldOut = Math.max(1, Math.floor(pictures.length * TRAINING_SHARE));
    await write(path.join(job.out, "train.txt"), pictures.slice(0, firstHeldOut));
    await write(path.join(job.out, "val.txt"), pictures.slice(firstHeldOut));

    const names = classes.list().map(({ name }) => name);
    const settings = { train: "train.txt", val: "val.txt", nc: names.length, names };
    // Trainers read YAML 1.1, in which a label such as `no` needs quotes.
    await write(path.join(job.out, "data.yaml"), stringify(settings, { version: "1.1" }));
    await write(
      path.join(job.out, "classes.txt"),
      names.map((name) => `${name.replace(/\p{Cc}/gu, " ")}\n`),
    );
  },
};

function yoloLine(classId: number, { box }: StillObject, { width, height }: Still): string {
  const { left, top, right, bottom } = box;
  const centre = [(left + right) / 2 / width, (top + bottom) / 2 / height];
  const size = [(right - left) / width, (bottom - top) / height];
  return `${classId} ${[...centre, ...size].map((fraction) => fraction.toFixed(6)).join(" ")}\n`;
}

export const coco: Format = {
  summary: "stills and boxes in the COCO layout, to correct and train on",
  writes: "folder",
  write: (job) => write(path.join(job.out, "annotations.json"), cocoText(job)),
};

async function* cocoText(job: Job): AsyncGenerator<string> {
  const categories = new Numbering(1);
  const images: object[] = [];

  async function* annotations(): AsyncGenerator<object> {
    let id = 0;
    for await (const { name, width, height, time, objects } of copyStills(job)) {
      const imageId = images.length + 1;
      images.push({ id: imageId, file_name: `${name}.jpg`, width, height, date_captured: time });
      for (const object of objects) {
        yield {
          id: ++id,
          image_id: imageId,
          category_id: categories.numberOf(object.label),
          ...cocoBox(object),
        };
      }
    }
  }

  yield '{"info":{"description":"Model-labelled by Deckwatch"},"licenses":[],"annotations":';
  yield* jsonArray(annotations());
  yield `,"images":${JSON.stringify(images)},"categories":${JSON.stringify(categories.list())}}\n`;
}

function cocoBox({ box: { left, top, right, bottom }, score }: StillObject) {
  const [width, height] = [right - left, bottom - top];
  return { bbox: [left, top, width, height], area: width * height, iscrowd: 0, segmentation: [], score };
}
