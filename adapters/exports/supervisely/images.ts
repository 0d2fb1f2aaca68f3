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
    await writeJson(path.join(dataset, "ann", `${name}.json`), await annotationOf(still, meta));
  }
  await meta.write(job.out, "images");
}

async function annotationOf({ event, time, width, height, objects }: Still, meta: ProjectMeta) {
  const shaped = await Promise.all(
    objects.map(async (object) => ({ object, geometry: await geometryOf(object) })),
  );
  return {
    description: event.note ?? "",
    size: { width, height },
    tags: itemTags(event, time),
    objects: shaped.map(({ object, geometry }) => {
      meta.useClass(object.label, geometry.geometryType);
      return { classTitle: object.label, ...geometry, tags: objectTags(object), nnCreated: true };
    }),
  };
}

/** The richest shape that the model gave, and only that, so that an object counts once. */
async function geometryOf({ box, mask }: StillObject): Promise<{ geometryType: Shape }> {
  if (!mask) return { geometryType: "rectangle", ...rectangleOf(box) };
  const probabilities = probabilitiesOf(mask);
  return probabilities
    ? { geometryType: "alpha_mask", ...(await maskGeometry(mask, probabilities)) }
    : { geometryType: "bitmap", ...(await maskGeometry(mask, bitmapOf(mask))) };
}

async function maskGeometry(mask: Mask, pixels: Buffer) {
  const png = await encodePng(mask, pixels);
  return { bitmap: { origin: [mask.left, mask.top], data: deflateSync(png).toString("base64") } };
}
