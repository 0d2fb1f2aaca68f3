import { stat } from "node:fs/promises";
import type { Recording } from "../ledger/recordings.ts";
import type { Ffmpeg } from "../media/ffmpeg.ts";
import { probeVideo, type Video } from "../media/probe.ts";
import { joinPath } from "../sources/source.ts";

const REMEMBERED = 12;

export function fileOf(recording: Pick<Recording, "root" | "path">): Buffer {
  return joinPath(recording.root, recording.path);
}

/** Whether a recording's file lies where, and as, the ledger has it. */
export async function isInPlace(recording: Recording): Promise<boolean> {
  const now = recording.gone ? undefined : await stat(fileOf(recording)).catch(() => undefined);
  return now?.size === recording.bytes && Math.round(now.mtimeMs) === recording.modifiedMs;
}

/** Probes recordings, and remembers the last few: their clips are cut soon after they are examined. */
export class Videos {
  private readonly recent = new Map<string, Video>();

  constructor(private readonly ffmpeg: Ffmpeg) {}

  async open(recording: Recording, signal: AbortSignal): Promise<Video> {
    const file = fileOf(recording);
    const key = `${recording.id} ${recording.sha256}`;
    const video = this.recent.get(key) ?? (await probeVideo(this.ffmpeg, file, signal));
    this.recent.delete(key);
    this.recent.set(key, video);
    for (const oldest of [...this.recent.keys()].slice(0, -REMEMBERED)) this.recent.delete(oldest);
    return { ...video, file };
  }
}
