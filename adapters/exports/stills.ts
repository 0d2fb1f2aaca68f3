import { isDeepStrictEqual } from "node:util";
import type { Size } from "../../agent/media/frame.ts";
import { type Mask, type MasksFile, masksFileSchema } from "../../agent/protocol/masks.ts";
import type { Species } from "../../agent/protocol/tracks.ts";
import { overlapOf } from "../../agent/vision/detection.ts";
import { pairUp } from "../../agent/vision/tracking/tracking.ts";
import { requireFile, requireJson, requireTracks } from "./event-files.ts";
import { EventProblem, type ExportEvent, isRejected, type Job } from "./job.ts";
import { inPixels, type PixelBox } from "./pixels.ts";

export interface StillObject {
  label: string;
  box: PixelBox;
  /** These three come from the tracks file, which may not have arrived. */
  score?: number;
  track?: number;
  species?: Species;
  mask?: Mask;
}

export interface Still extends Size {
  /** The first event that has this still. */
  event: ExportEvent;
  file: string;
  time: string;
  objects: StillObject[];
}

// Longer than a clip's greatest padding, in which a still may lie.
const SETTLED_AFTER_MS = 600_000;
const SAME_OBJECT_OVERLAP = 0.5;

/**
 * The job's stills. Events of several labels can share a frame, which gives one still with all their boxes.
 */
export async function* stillsOf(
  job: Job,
  { keepRejected = false, withMasks = false },
): AsyncGenerator<Still> {
  const open = new Map<string, Still>();
  for await (const still of job.boxed({ keepRejected, load: (event) => loadStill(event, { withMasks }) })) {
    const { event } = still;
    for (const [key, earlier] of open) {
      if (Date.parse(earlier.time) + SETTLED_AFTER_MS > Date.parse(event.start)) continue;
      open.delete(key);
      yield earlier;
    }
    const key = JSON.stringify([event.vessel, event.camera, event.analysis, still.time, event.still?.sha256]);
    const shared = open.get(key);
    if (shared) shared.objects.push(...still.objects);
    else open.set(key, still);
  }
  yield* open.values();
}

export async function loadStill(event: ExportEvent, { withMasks = false } = {}): Promise<Still> {
  const { path: file, time, width, height, boxes } = await requireFile(event, "still");
  const still = { event, file, time, width, height };
  if (isRejected(event)) return { ...still, objects: [] };
  // Exported without boxes, the still would pass for a picture with nothing in it.
  if (boxes.length === 0) throw new EventProblem("its still is not of a frame in which the object was seen");

  const points = await trackPointsAt(event, time);
  const masks = withMasks && event.masks ? await masksOf(event, still) : [];
  // Masks come from a second inference on the full-size frame, so their boxes differ a little.
  const maskOf = pairUp(boxes, masks, (box, masked) => {
    const overlap = overlapOf(box, masked.box);
    return overlap >= SAME_OBJECT_OVERLAP ? 1 - overlap : undefined;
  });
  const objects = boxes.map((box) => ({
    ...points.find((point) => isDeepStrictEqual(point.box, box)),
    label: event.label,
    box: inPixels(box, still),
    mask: maskOf.get(box)?.mask,
  }));
  return { ...still, objects };
}

async function trackPointsAt(event: ExportEvent, time: string) {
  if (!event.tracks?.path) return [];
  const tracks = await requireTracks(event);
  return tracks.flatMap(({ points, species }, index) =>
    points
      .filter((point) => point.time === time)
      .map(({ box, score }) => ({ box, score, species, track: index + 1 })),
  );
}

async function masksOf(event: ExportEvent, still: Size): Promise<MasksFile["objects"]> {
  const { width, height, objects } = await requireJson(event, "masks", masksFileSchema);
  if (width === still.width && height === still.height) return objects;
  throw new EventProblem(
    `its masks are for ${width}x${height}, but its still is ${still.width}x${still.height}`,
  );
}
