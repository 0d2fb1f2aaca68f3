import { InterruptedError, MediaError } from "../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../agent/media/probe/probe.ts";
import { frameAt, type Video } from "../../agent/media/probe/timeline.ts";
import type { Species, TracksFile } from "../../agent/protocol/tracks.ts";
import { requireFile, requireTracks } from "./event-files.ts";
import { EventProblem, type ExportEvent, type ExportInput } from "./job.ts";
import { inPixels, type PixelBox } from "./pixels.ts";

// A box's time and the clip's start are each rounded to the millisecond. `frameAt` allows for one rounding.
const ROUNDING_MS = 1;

export interface ClipTrack {
  /** Counts from 1 within the event. */
  number: number;
  species?: Species;
  /** The highest of its boxes' scores. */
  score: number;
  /** In frame order, one to a frame. */
  boxes: { frame: number; box: PixelBox }[];
}

/** An event's clip, with what was seen placed on the clip's own frames. */
export interface Clip {
  event: ExportEvent;
  file: string;
  video: Video;
  /** The first and last frame of the event itself, without the padding. */
  frameRange: [number, number];
  tracks: ClipTrack[];
}

export async function loadClip(event: ExportEvent, { ffmpeg, signal }: ExportInput): Promise<Clip> {
  const { path: file, start } = await requireFile(event, "clip");
  const tracks = await requireTracks(event);
  const video = await probeVideo(ffmpeg(), file, signal).catch((error: unknown) => {
    if (!(error instanceof MediaError || error instanceof InterruptedError)) throw error;
    throw new EventProblem(`its clip ${file} cannot be read: ${error.message}`);
  });
  const startMs = Date.parse(start);
  const frameOf = (time: string): number => frameShownAt(video, Date.parse(time) - startMs);
  return {
    event,
    file,
    video,
    frameRange: [frameOf(event.start), frameOf(event.end)],
    tracks: tracks.flatMap((track, index) => placeTrack(track, index + 1, video, startMs) ?? []),
  };
}

function frameShownAt(video: Video, offsetMs: number): number {
  return frameAt(video, offsetMs + ROUNDING_MS);
}

/** Nothing if the track lies outside the clip, as when one of the event's recordings was not attached. */
function placeTrack(
  { species, points }: TracksFile["tracks"][number],
  number: number,
  video: Video,
  startMs: number,
): ClipTrack | undefined {
  const boxes = new Map<number, PixelBox>();
  let score = 0;
  for (const point of points) {
    const offsetMs = Date.parse(point.time) - startMs;
    const frame = frameShownAt(video, offsetMs);
    const isInHole = video.missing.some(
      (hole) => hole.startMs <= offsetMs && offsetMs + ROUNDING_MS < hole.endMs,
    );
    if (offsetMs < -ROUNDING_MS || offsetMs >= video.durationMs || isInHole) continue;
    boxes.set(frame, inPixels(point.box, video));
    score = Math.max(score, point.score);
  }
  if (boxes.size === 0) return undefined;
  const inOrder = [...boxes].map(([frame, box]) => ({ frame, box })).sort((a, b) => a.frame - b.frame);
  return { number, species, score, boxes: inOrder };
}
