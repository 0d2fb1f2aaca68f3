import path from "node:path";
import { strToU8, zipSync } from "fflate";
import { type Clip, type ClipTrack, loadClip } from "../clips.ts";
import type { Format } from "../job.ts";
import { colourOf, keyOf, Numbering, nameOf } from "../names.ts";
import { append, copy, csvLine, inertText, startCsv, write } from "../writing.ts";

const RECTANGLE = 5;
const TREE_ID = 1;
const REPORT_COLUMNS = [
  ...["video_annotation_label_id", "label_id", "label_name", "label_hierarchy", "user_id", "firstname"],
  ...["lastname", "video_id", "video_filename", "shape_id", "shape_name", "points", "frames"],
  ...["annotation_id", "created_at", "attributes"],
] as const;

export const biigle: Format = {
  summary: "clips, a video annotation report, a label tree and API requests for BIIGLE",
  writes: "folder",
  async write(job) {
    const labels = new Numbering(1);
    const addRow = await startCsv(path.join(job.out, "video_annotations.csv"), REPORT_COLUMNS);
    const requests = path.join(job.out, "requests.jsonl");
    await write(requests, "");
    let [videoId, annotationId] = [0, 0];
    for await (const clip of job.boxed({ load: (event) => loadClip(event, job.input) })) {
      const video = `${nameOf(clip.event)}.mp4`;
      // As the label tree's CSV spells it, and so as BIIGLE will know it.
      const label = inertText(clip.event.label);
      await copy(clip.file, path.join(job.out, "videos", video));
      videoId++;
      for (const track of clip.tracks) {
        const body = bodyOf(clip, track);
        await append(requests, `${JSON.stringify({ video, label, body })}\n`);
        await addRow({
          ...describe(clip, body),
          ...{ video_annotation_label_id: ++annotationId, annotation_id: annotationId },
          ...{ label_id: labels.numberOf(label), label_name: label, label_hierarchy: label },
          ...{ video_id: videoId, video_filename: video },
        });
      }
    }
    await write(path.join(job.out, "label_tree.zip"), labelTree(labels.list()));
  },
};

/**
 * All of the request but `label_id`: the server assigns those, and a guess would name someone else's label.
 */
function bodyOf({ video }: Clip, { boxes }: ClipTrack) {
  return {
    shape_id: RECTANGLE,
    // Rounded up, since at any earlier time a player shows the previous frame.
    frames: boxes.map(({ frame }) => Math.ceil((video.frameOffsetsMs[frame] as number) - 1e-6) / 1000),
    points: boxes.map(({ box: { left, top, right, bottom } }) => [
      left,
      top,
      right,
      top,
      right,
      bottom,
      left,
      bottom,
    ]),
  };
}

function describe({ event, video }: Clip, { shape_id, points, frames }: ReturnType<typeof bodyOf>) {
  return {
    ...{ user_id: 0, firstname: "Deckwatch", lastname: "model", shape_id, shape_name: "Rectangle" },
    points: JSON.stringify(points),
    frames: JSON.stringify(frames),
    created_at: event.start.slice(0, 19).replace("T", " "),
    attributes: JSON.stringify({ width: video.width, height: video.height }),
  };
}

function labelTree(labels: readonly { id: number; name: string }[]): Uint8Array {
  const uuid = keyOf(...labels.map(({ name }) => name)).replace(
    /^(.{8})(.{4}).(.{3}).(.{3})/,
    "$1-$2-4$3-8$4-",
  );
  const tree = { id: TREE_ID, name: "Deckwatch", description: "Labels of a Deckwatch export", uuid };
  const rows = [
    ["id", "name", "parent_id", "color", "label_tree_id", "source_id"],
    ...labels.map(({ id, name }) => [id, name, null, colourOf(name), TREE_ID, null]),
  ];
  return zipSync({
    "label_tree.json": strToU8(JSON.stringify(tree)),
    "labels.csv": strToU8(rows.map(csvLine).join("")),
  });
}
