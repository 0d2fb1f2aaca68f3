// Takes a tiny video through what the service does with a recording. Builds of ffmpeg differ in ways that
// give wrong results without an error, so each frame shows its own number, and every result is read back.

import { mkdtemp, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { pino } from "pino";
import { Cutter } from "../media/clips/cutter.ts";
import { Decoder, frameOf } from "../media/decode/decoder.ts";
import { Ffmpeg } from "../media/ffmpeg.ts";
import type { Frame } from "../media/frame.ts";
import { readPicture } from "../media/pictures/picture.ts";
import { probeVideo } from "../media/probe/probe.ts";
import type { Video } from "../media/probe/timeline.ts";
import { causeOf } from "../platform/errors.ts";
import type { Box } from "../protocol/tracks.ts";
import { type CheckResult, checksWith } from "./check.ts";
import type { BoxSettings } from "./settings.ts";

const SIZE = { width: 320, height: 240 };
const [FRAMES, FRAME_MS, KEYFRAME_EVERY] = [24, 100, 8];
/** The upper half of frame n has the grey `first + n * step`, and the lower half has stripes. */
const GREY = { first: 10, step: 10 };
const STRIPE_PX = 4;
const STRIPES: Box = [0, 0.5, 1, 1];
/** The least contrast between stripes, out of 255, at which a picture counts as sharp. */
const SHARP_CONTRAST = 60;

const { attempt } = checksWith({
  ffmpeg: "Install ffmpeg with libx264 (apt install ffmpeg), or set ffmpeg.path and ffmpeg.probePath.",
});

export function checkFfmpeg(settings: BoxSettings, signal: AbortSignal): Promise<CheckResult> {
  return attempt("ffmpeg", async () => {
    const ffmpeg = new Ffmpeg(settings.ffmpeg);
    const banner = await ffmpeg.output({ program: "ffmpeg", args: ["-version"], signal });
    const version = `version ${/version (\S+)/.exec(banner.toString())?.[1] ?? "unknown"}`;
    const folder = await mkdtemp(path.join(os.tmpdir(), "deckwatch-doctor-"));
    try {
      const { blur } = settings.privacy;
      const notes = await rehearse(ffmpeg, folder, blur, signal);
      const steps = blur ? "probes, samples, cuts and blurs" : "probes, samples and cuts";
      return [`${version} ${steps} a test video`, ...notes].join("; ");
    } catch (error) {
      throw new Error(`${version} ${causeOf(error)}`);
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  });
}

/** Encodes, probes, samples and cuts the test video. Resolves with the decoder's warnings. */
async function rehearse(
  ffmpeg: Ffmpeg,
  folder: string,
  blur: boolean,
  signal: AbortSignal,
): Promise<string[]> {
  const notes: string[] = [];
  const write = (record: string) => notes.push(JSON.parse(record).msg.replace(/\.$/, ""));
  const decoder = new Decoder(ffmpeg, pino({ level: "warn" }, { write }));
  const cutter = new Cutter(ffmpeg, folder, signal);
  const probe = async (file: string, lengthMs: number): Promise<Video> => {
    const video = await probeVideo(ffmpeg, file, signal);
    if (Math.abs(video.durationMs - lengthMs) <= FRAME_MS / 2) return video;
    throw new Error(`it is ${video.durationMs} ms long, not ${lengthMs}`);
  };

  const file = await step("encode", () => drawVideo(ffmpeg, folder, signal));
  const video = await step("probe", () => probe(file, FRAMES * FRAME_MS));
  await step("sample", async () => {
    const wanted = new Set([0, KEYFRAME_EVERY + 3, FRAMES - 1]);
    for await (const { number, isDamaged, rgb } of decoder.frames(video, [...wanted], SIZE, signal)) {
      expectFrame({ ...SIZE, rgb }, number * FRAME_MS, false);
      if (!isDamaged) wanted.delete(number);
    }
    if (wanted.size > 0) throw new Error(`frame ${[...wanted].join(" and ")} did not come whole`);
  });

  const wanted = { startMs: 1100, endMs: 1900 };
  const clip = await step("cut a clip from", async () => {
    const cut = await cutter.clip([{ video, zeroMs: 0, ...wanted }]);
    if (cut.startMs > wanted.startMs || cut.endMs < wanted.endMs) throw new Error("the clip is too short");
    const copy = await probe(cut.file, cut.endMs - cut.startMs);
    expectFrame(await frameOf(decoder, copy, 0, signal), cut.startMs, false);
    return cut;
  });
  await step(blur ? "blur a still of" : "take a still from", async () => {
    const shot = { video, offsetMs: wanted.startMs, maxWidth: SIZE.width };
    const still = await cutter.still(shot, blur ? [STRIPES] : undefined);
    expectFrame(await readPicture(ffmpeg, still.file, signal), shot.offsetMs, blur);
  });
  await step(blur ? "blur a preview of" : "make a preview of", async () => {
    const preview = await cutter.preview(clip, blur ? () => [STRIPES] : undefined);
    const copy = await probeVideo(ffmpeg, preview.file, signal);
    // A preview has fewer frames, so only its stripes are read.
    for (const atMs of [0, copy.durationMs - 1])
      expectStripes(await frameOf(decoder, copy, atMs, signal), blur);
  });
  return notes;
}

function step<T>(verb: string, work: () => Promise<T>): Promise<T> {
  return work().catch((error: unknown) => {
    throw new Error(`could not ${verb} a test video: ${causeOf(error)}`);
  });
}

async function drawVideo(ffmpeg: Ffmpeg, folder: string, signal: AbortSignal): Promise<string> {
  const { width, height } = SIZE;
  const stripes = Buffer.alloc(
    (width * height * 3) / 2,
    Buffer.alloc(STRIPE_PX * 6, 30).fill(220, STRIPE_PX * 3),
  );
  const frames = Array.from({ length: FRAMES }, (_, number) => [
    Buffer.alloc(stripes.length, GREY.first + number * GREY.step),
    stripes,
  ]);
  await writeFile(path.join(folder, "frames.rgb"), Buffer.concat(frames.flat()));
  const args = [
    [
      "-nostdin",
      "-f",
      "rawvideo",
      "-pix_fmt",
      "rgb24",
      "-s",
      `${width}x${height}`,
      "-r",
      `${1000 / FRAME_MS}`,
    ],
    ["-i", "frames.rgb", "-c:v", "libx264", "-pix_fmt", "yuv420p", "-crf", "10"],
    ["-g", `${KEYFRAME_EVERY}`, "-sc_threshold", "0", "test.mp4"],
  ].flat();
  await ffmpeg.output({ program: "ffmpeg", args, cwd: folder, signal });
  return path.join(folder, "test.mp4");
}

/** The green values of one row of pixels. `down` runs from 0 at the top to 1 at the bottom. */
function rowOf({ width, height, rgb }: Frame, down: number): number[] {
  return Array.from(
    { length: width },
    (_, x) => rgb[(Math.floor(height * down) * width + x) * 3 + 1] as number,
  );
}

function expectFrame(frame: Frame, atMs: number, isBlurred: boolean): void {
  const grey = rowOf(frame, 0.2)[frame.width >> 1] as number;
  const shownMs = Math.round((grey - GREY.first) / GREY.step) * FRAME_MS;
  if (shownMs !== atMs) throw new Error(`it gave the picture at ${shownMs} ms for that at ${atMs} ms`);
  expectStripes(frame, isBlurred);
}

function expectStripes(frame: Frame, isBlurred: boolean): void {
  const row = rowOf(frame, 0.8);
  const isSharp = Math.max(...row) - Math.min(...row) >= SHARP_CONTRAST;
  if (isSharp === isBlurred)
    throw new Error(isBlurred ? "what should be hidden is sharp" : "its detail is lost");
}
