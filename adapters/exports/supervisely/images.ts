import { readFile } from "node:fs/promises";
import path from "node:path";
import { deflateSync } from "node:zlib";
import { encodePng } from "../../../agent/media/pictures/png.ts";
import { bitmapOf, type Mask, probabilitiesOf } from "../../../agent/protocol/masks.ts";
import type { Format, Job } from "../job.ts";
import { nameOf } from "../names.ts";
import { type Still, type StillObject, stillsOf } from "../stills.ts";
import { copy, writeJson } from "../writing.ts";
import { BlobWriter } from "./blob.ts";
import { datasetOf, itemTags, objectTags, ProjectMeta, rectangleOf, type Shape } from "./project.ts";

export const superviselyImages: Format = {
  summary: "a Supervisely image project: stills, with boxes and masks",
  writes: "folder",
  write: (job) => writeProject(job, (file, dataset, name) => copy(file, path.join(dataset, "img", name))),
};

export const superviselyBlob: Format = {
  summary: "that image project with its stills in one tar file",
  writes: "folder",
  async write(job) {
    const blob = new BlobWriter(job.out);
    await writeProject(job, async (file, dataset, name) => blob.add(dataset, name, await readFile(file)));
    await blob.finish();
  },
};

async function writeProject(
  job: Job,
  store: (file: string, dataset: string, name: string) => Promise<void>,
): Promise<void> {
  const meta = new ProjectMeta();
  for await (const still of stillsOf(job, { withMasks: true })) {
    const dataset = path.join(job.out, datasetOf(still.event));
    const name = `${nameOf(still.event)}.jpg`;
    await store(still.file, dataset, name);
    await writeJson(path.join(dataset, "ann", `${name}.json`), annotationOf(still, meta));
  }
  await meta.write(job.out, "images");
}

function annotationOf({ event, time, width, height, objects }: Still, meta: ProjectMeta) {
  return {
    description: event.note ?? "",
    size: { width, height },
    tags: itemTags(event, time),
    objects: objects.map((object) => {
      const geometry = geometryOf(object);
      meta.useClass(object.label, geometry.geometryType);
      return { classTitle: object.label, ...geometry, tags: objectTags(object), nnCreated: true };
    }),
  };
}

/** The richest shape that the model gave, and only that, so that an object counts once. */
function geometryOf({ box, mask }: StillObject): { geometryType: Shape } {
  if (!mask) return { geometryType: "rectangle", ...rectangleOf(box) };
  const probabilities = probabilitiesOf(mask);
  return probabilities
    ? { geometryType: "alpha_mask", ...maskGeometry(mask, probabilities) }
    : { geometryType: "bitmap", ...maskGeometry(mask, bitmapOf(mask)) };
}

function maskGeometry(mask: Mask, pixels: Buffer) {
  return {
    bitmap: { origin: [mask.left, mask.top], data: deflateSync(encodePng(mask, pixels)).toString("base64") },
  };
}
