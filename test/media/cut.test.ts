import { readFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { Cutter } from "../../agent/media/clips/cutter.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../agent/media/probe/probe.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { put, tempFolder } from "../support/folders.ts";
import { ffmpeg, wrap } from "../support/footage.ts";

const NEVER = new AbortController().signal;

async function videoIn(name: string, options: string) {
  const file = path.join(tempFolder(), name);
  await ffmpeg("-f", "lavfi", "-i", "testsrc=s=96x64:r=10:d=8", ...options.split(" "), file);
  const calls = put(tempFolder(), "calls", "");
  const program = new Ffmpeg(ffmpegSettings.parse({ path: wrap("ffmpeg", `printf x >> ${calls}`) }));
  const video = await probeVideo(program, file, NEVER);
  return {
    pieces: [{ video, zeroMs: 0, startMs: 2500, endMs: 7000 }],
    shot: { video, offsetMs: 5300, maxWidth: 48 },
    cutter: () => new Cutter(program, tempFolder(), NEVER),
    starts: () => readFileSync(calls).length,
  };
}

const contentOf = (made?: { file: string }) => made && { ...made, file: readFileSync(made.file) };

test.each(["video.mp4", "video.ts"])(
  "one ffmpeg cuts the very clip and still from %s that two would",
  async (name) => {
    const { pieces, shot, cutter, starts } = await videoIn(name, "-c:v libx264 -pix_fmt yuv420p -g 20");
    const apart = [await cutter().clip(pieces), await cutter().still(shot)];
    const before = starts();
    const both = await cutter().clipWithStill(pieces, shot);
    expect(starts() - before).toBe(1);
    expect([both?.clip, both?.still].map(contentOf)).toEqual(apart.map(contentOf));
  },
);

test("a clip that has to be encoded is cut by itself", async () => {
  const { pieces, shot, cutter, starts } = await videoIn("video.mkv", "-c:v ffv1");
  expect([await cutter().clipWithStill(pieces, shot), starts()]).toEqual([undefined, 0]);
});
