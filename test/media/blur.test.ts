import { readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import type { Cover } from "../../agent/media/clips/blur.ts";
import { Cutter } from "../../agent/media/clips/cutter.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../agent/media/probe/probe.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { tempFolder } from "../support/folders.ts";
import { ffmpeg, fpsMode } from "../support/footage.ts";
import { played } from "./counter.ts";

const NEVER = new AbortController().signal;
const program = new Ffmpeg(ffmpegSettings.parse({}));
const [WIDTH, HEIGHT, SECONDS] = [192, 64, 24];

/** Fine stripes, which no blur leaves standing. */
async function stripes(name: string, filters: string, ...options: string[]) {
  const file = path.join(tempFolder(), name);
  const picture = `color=s=${WIDTH}x${HEIGHT}:r=10:d=0.1,format=yuv420p,geq=lum='40+170*lt(mod(X,8),4)':cb=128:cr=128`;
  const source = `${picture},loop=${SECONDS * 10 - 1}:1,setpts=N/10/TB`;
  await ffmpeg("-f", "lavfi", "-i", source, "-vf", filters, ...fpsMode("vfr"), "-g", "20", ...options, file);
  return file;
}

/** Someone changes sides every two seconds. */
const sideAt = (offsetMs: number) => (Math.floor(offsetMs / 2000) % 2 ? "right" : "left");
const cover: Cover = (offsetMs) => [sideAt(offsetMs) === "left" ? [0, 0, 0.5, 1] : [0.5, 0, 1, 1]];

/** Of each frame, its time and the sides on which the stripes are gone. Any other side must be fully sharp. */
async function hiddenIn(file: string) {
  const frames = await played(file, { width: WIDTH, height: 1 });
  return frames.map(({ atMs, rgb }) => {
    const hidden = Object.entries({ left: 40, right: 136 }).flatMap(([side, x]) => {
      const contrast = Math.abs(rgb.readUInt8((x + 1) * 3) - rgb.readUInt8((x + 5) * 3));
      return contrast < 8 ? [side] : contrast > 150 ? [] : [`${side} in part`];
    });
    return { atMs, hidden: hidden.join() };
  });
}

async function expectPreviewCovered(file: string, fromMs = 0) {
  const clip = { file, width: WIDTH, height: HEIGHT, startMs: 0, endMs: SECONDS * 1000 };
  const frames = await hiddenIn((await new Cutter(program, tempFolder(), NEVER).preview(clip, cover)).file);
  expect(frames).toEqual(frames.map(({ atMs }) => ({ atMs, hidden: sideAt(atMs) })));
  // The same frames as without blurring, to the last.
  const plain = await played((await new Cutter(program, tempFolder(), NEVER).preview(clip)).file);
  expect(frames.map(({ atMs }) => atMs)).toEqual(plain.map(({ atMs }) => atMs));
  expect([frames[0]?.atMs, (frames.at(-1)?.atMs ?? 0) >= (SECONDS - 1) * 1000]).toEqual([fromMs, true]);
}

test("each frame is blurred for its own time, where the rate changes and frames are missing", async () => {
  const uneven = "select='lt(t,3)+between(t,3,9)*not(mod(n,7))+between(t,15,20)+gt(t,20)*not(mod(n,10))'";
  await expectPreviewCovered(await stripes("uneven.mp4", uneven));
});

test("and in video of full range", async () => {
  await expectPreviewCovered(await stripes("full.mp4", "format=yuvj420p", "-c:v", "mjpeg", "-q:v", "2"));
});

test("and where the picture changes size in mid-clip", async () => {
  const halves = [
    await stripes("first.ts", "trim=end=7", "-c:v", "libx264", "-bf", "0"),
    await stripes("second.ts", `trim=start=7,scale=${WIDTH}:48`, "-c:v", "libx264", "-bf", "0"),
  ];
  const [joined, clip] = [path.join(tempFolder(), "joined.ts"), path.join(tempFolder(), "clip.mp4")];
  writeFileSync(joined, Buffer.concat(halves.map((file) => readFileSync(file))));
  await ffmpeg("-i", joined, "-c", "copy", clip);
  await expectPreviewCovered(clip);
});

test("and where the clip's first frames cannot be decoded", async () => {
  const file = await stripes("headless.mp4", "null", "-bf", "0");
  const bytes = readFileSync(file);
  const frames = bytes.indexOf("mdat") + 4;
  const [first = 0] = (await probeVideo(program, file, NEVER)).storedBytes;
  writeFileSync(file, bytes.fill(0, frames, frames + first));
  await expectPreviewCovered(file, 2000);
});

test("a still from far into a recording is blurred where it is asked, and only there", async () => {
  const video = await probeVideo(
    program,
    await stripes("late.mkv", "null", "-output_ts_offset", "600"),
    NEVER,
  );
  const shot = { video, offsetMs: 17_300, maxWidth: WIDTH };
  const still = await new Cutter(program, tempFolder(), NEVER).still(shot, cover(2000));
  expect(await hiddenIn(still.file)).toMatchObject([{ hidden: "right" }]);
});
