import { readFileSync } from "node:fs";
import path from "node:path";
import { pino } from "pino";
import { beforeAll, expect, test } from "vitest";
import { Decoder } from "../../agent/media/decode/decoder.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../agent/media/probe/probe.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { tempFolder } from "../support/folders.ts";
import { ffmpeg, near, wrap } from "../support/footage.ts";

const NEVER = new AbortController().signal;
const WANTED = [0, 20, 33, 37, 60, 95, 140, 179];
const folder = tempFolder();
const KINDS = {
  "plain.mp4": "-c:v libx264 -g 20 -bf 0",
  "reordered.mkv": "-c:v libx264 -g 20 -output_ts_offset 600",
  "open.mp4": "-c:v libx265 -x265-params log-level=none:keyint=20:pools=none",
  "mjpeg.avi": "-c:v mjpeg -q:v 2",
};

beforeAll(async () => {
  // Each frame's brightness is its number.
  const counter = ["-f", "lavfi", "-i", "color=s=64x64:r=10:d=18,format=yuv420p,geq=lum=30+N:cb=128:cr=128"];
  for (const [name, options] of Object.entries(KINDS))
    await ffmpeg(...counter, ...options.split(" "), path.join(folder, name));
});

async function decode(name: string, settings = {}) {
  const [calls, logged] = [path.join(tempFolder(), "calls"), [] as string[]];
  const program = new Ffmpeg(
    ffmpegSettings.parse({ ...settings, path: wrap("ffmpeg", `echo "$*" >> ${calls}`) }),
  );
  const decoder = new Decoder(program, pino({}, { write: (line) => logged.push(JSON.parse(line).msg) }));
  const video = await probeVideo(program, path.join(folder, name), NEVER);
  const shown: Record<number, number> = {};
  for await (const { number, rgb } of decoder.frames(video, WANTED, { width: 8, height: 8 }, NEVER)) {
    shown[number] = ((rgb[0] ?? 0) * 219) / 255 + 16 - 30;
  }
  expect(shown).toEqual(Object.fromEntries(WANTED.map((number) => [number, near(number, 3)])));
  const started = readFileSync(calls, "utf8").trim().split("\n");
  // ffmpeg 9 refuses the first start for its -vsync, and decodes nothing in it.
  return { calls: started.slice(started[1]?.includes("-fps_mode") ? 1 : 0), logged };
}

test.each(Object.keys(KINDS))(
  "the very frames asked for come from %s, in at most two runs of ffmpeg",
  async (name) => {
    expect((await decode(name)).calls.length).toBeLessThanOrEqual(2);
  },
);

test("decoder options that pass their trial are used", async () => {
  const { calls, logged } = await decode("plain.mp4", { decoders: { h264: ["-c:v", "h264"] } });
  expect([calls.every((call) => call.includes("-c:v h264 ")), logged]).toEqual([
    true,
    [expect.stringContaining("with -c:v h264")],
  ]);
});

test("a decoder that fails its trial is reported, and software takes over", async () => {
  const { calls, logged } = await decode("plain.mp4", { decoders: { h264: ["-c:v", "h264_nvv4l2dec"] } });
  expect([calls.filter((call) => call.includes("nvv4l2")).length, logged]).toEqual([
    1,
    [expect.stringContaining("failed a trial")],
  ]);
});
