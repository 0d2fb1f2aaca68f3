import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { isoTime } from "../../agent/protocol/time.ts";
import type { VideoRecord } from "./templates/hook-module.d.ts";

export interface Video {
  key: string;
  filename: string;
  camera: string;
  startMs: number;
  durationMs: number;
  bytes: number;
  lat: number | null;
  lng: number | null;
}

/** Hooks parse times with a format that has no zone. */
export function timestampOf(timeMs: number): string {
  return isoTime(timeMs).slice(0, -1);
}

/** The file's SHA-1, which is the key that hooks know it by. */
export async function keyOfFile(file: string, signal: AbortSignal): Promise<string> {
  const hash = createHash("sha1");
  for await (const block of createReadStream(file, { highWaterMark: 1 << 20, signal })) hash.update(block);
  return hash.digest("hex");
}

/**
 * A file that was seen before keeps its job and the hook's own fields, but may have moved or been renamed.
 */
export function recordOf(video: Video, earlier: VideoRecord | undefined, nowMs: number): VideoRecord {
  const { key, filename, camera, lat, lng } = video;
  const timestamp = timestampOf(video.startMs);
  return {
    ...{
      discovered_on: timestampOf(nowMs),
      uploaded_on: null,
      confirmed_on: null,
      job_id: null,
      shard_id: null,
    },
    ...earlier,
    ...{ key, filename, camera, timestamp, lat, lng, duration: video.durationMs / 1000, size: video.bytes },
    given_name: `${camera}.${timestamp}.${key}.mp4`,
  };
}
