import path from "node:path";
import { groupBy } from "../../../agent/platform/collections.ts";
import { type Clip, loadClip } from "../clips.ts";
import { EventProblem, type ExportEvent, type ExportInput, type Format } from "../job.ts";
import { nameOf } from "../names.ts";
import type { PixelBox } from "../pixels.ts";
import { loadStill } from "../stills.ts";
import { copy, writeJson } from "../writing.ts";

const MAX_FRAMES = 36_000;

export const diffgram: Format = {
  summary: "clips with a frame_packet_map, and stills with an instance_list",
  writes: "folder",
  async write(job) {
    const labels = new Set<string>();
    for await (const { event, clip, still } of job.boxed({ load: (event) => load(event, job.input) })) {
      labels.add(event.label);
      const [video, image] = ["videos", "images"].map((folder) => path.join(job.out, folder, nameOf(event)));
      await copy(clip.file, `${video}.mp4`);
      await writeJson(`${video}.json`, { frame_packet_map: framePacketMap(clip) });
      await copy(still.file, `${image}.jpg`);
      const instances = still.objects.map(({ label, box, track }) => instanceOf(label, box, track));
      await writeJson(`${image}.json`, { instance_list: instances });
    }
    await writeJson(path.join(job.out, "labels.json"), [...labels]);
  },
};

async function load(event: ExportEvent, input: ExportInput) {
  const clip = await loadClip(event, input);
  const frames = clip.video.frameOffsetsMs.length;
  if (frames > MAX_FRAMES)
    throw new EventProblem(`its clip has ${frames} frames, and Diffgram takes ${MAX_FRAMES}`);
  return { event, clip, still: await loadStill(event) };
}

function framePacketMap({ event, tracks }: Clip) {
  const instances = tracks.flatMap(({ number, boxes }) =>
    boxes.map(({ frame, box }) => ({ ...instanceOf(event.label, box, number), frame_number: frame })),
  );
  return Object.fromEntries(groupBy(instances, (instance) => instance.frame_number));
}

/** The SDK turns `name` into the project's `label_file_id`. */
function instanceOf(name: string, { left, top, right, bottom }: PixelBox, number: number | undefined) {
  return {
    type: "box",
    name,
    number,
    x_min: left,
    y_min: top,
    x_max: right,
    y_max: bottom,
    machine_made: true,
  };
}
