import path from "node:path";
import { groupBy } from "../../../agent/platform/collections.ts";
import { type Clip, loadClip } from "../clips.ts";
import type { Format } from "../job.ts";
import { keyOf, nameOf } from "../names.ts";
import { copy, writeJson } from "../writing.ts";
import { datasetOf, itemTags, objectTags, ProjectMeta, rectangleOf } from "./project.ts";

export const superviselyVideos: Format = {
  summary: "a Supervisely video project: clips, with tracks as objects",
  writes: "folder",
  async write(job) {
    const meta = new ProjectMeta();
    for await (const clip of job.boxed({ load: (event) => loadClip(event, job.input) })) {
      const dataset = path.join(job.out, datasetOf(clip.event));
      const name = `${nameOf(clip.event)}.mp4`;
      meta.useClass(clip.event.label, "rectangle");
      await copy(clip.file, path.join(dataset, "video", name));
      await writeJson(path.join(dataset, "ann", `${name}.json`), annotationOf(clip));
    }
    await meta.write(job.out, "videos");
  },
};

function annotationOf({ event, video, frameRange, tracks }: Clip) {
  const name = nameOf(event);
  const boxes = tracks.flatMap(({ number, boxes }) => boxes.map((box) => ({ ...box, number })));
  const frames = [...groupBy(boxes, ({ frame }) => frame)].map(([index, inFrame]) => ({
    index,
    figures: inFrame.map(({ number, box }) => ({
      key: keyOf(name, number, index),
      objectKey: keyOf(name, number),
      geometryType: "rectangle",
      geometry: rectangleOf(box),
      nnCreated: true,
    })),
  }));
  return {
    key: keyOf(name),
    description: event.note ?? "",
    size: { width: video.width, height: video.height },
    framesCount: video.frameOffsetsMs.length,
    tags: [{ name: "event", value: event.label, frameRange }, ...itemTags(event, event.clip?.start)],
    objects: tracks.map((track) => ({
      key: keyOf(name, track.number),
      classTitle: event.label,
      tags: objectTags(track),
    })),
    frames: frames.sort((a, b) => a.index - b.index),
  };
}
