import { readFileSync, writeFileSync } from "node:fs";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../agent/media/probe/probe.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";

/** Wipes the second half of these frames of an MP4. The index stays whole, so only decoding can tell. */
export async function spoilFrames(file: string, frames: readonly number[]) {
  const program = new Ffmpeg(ffmpegSettings.parse({}));
  const { storedBytes } = await probeVideo(program, file, new AbortController().signal);
  const bytes = readFileSync(file);
  let at = bytes.indexOf("mdat") + 4;
  for (const [frame, length] of storedBytes.entries()) {
    if (frames.includes(frame)) bytes.fill(0, at + (length >> 1), at + length);
    at += length;
  }
  writeFileSync(file, bytes);
}
