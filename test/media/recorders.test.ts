import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { pino } from "pino";
import { beforeAll, expect, test } from "vitest";
import { Cutter } from "../../agent/media/clips/cutter.ts";
import { Decoder } from "../../agent/media/decode/decoder.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { probeStreams, probeVideo } from "../../agent/media/probe/probe.ts";
import { frameAt, type Video } from "../../agent/media/probe/timeline.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { davFrom } from "../support/dav.ts";
import { put, tempFolder } from "../support/folders.ts";
import { ffmpeg, fpsMode, near } from "../support/footage.ts";
import { drawCounters, numberIn, played } from "./counter.ts";

const NEVER = new AbortController().signal;
const program = new Ffmpeg(ffmpegSettings.parse({}));

const H264 = "-c:v libx264 -preset ultrafast -g 20 -sc_threshold 0";
const H265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=20:scenecut=0:pools=none";
const retimed = (seconds: string) =>
  `-vf settb=1/90000,setpts='(${seconds})/TB' ${fpsMode("passthrough").join(" ")} -enc_time_base 1:90000 ${H264}`;

/** None of them says how long it should be. */
const UNCLOSED = {
  "fragmented.mp4": `${H264} -movflags frag_keyframe+empty_moov`,
  "live.mkv": `${H264} -live 1`,
  "live.avi": "-c:v mjpeg -seekable 0",
  "live.flv": `${H264} -flvflags no_duration_filesize`,
  "plain.ts": H264,
  "timed.m2ts": H264,
  "program.vob": H264,
  "wmv.asf": "-c:v wmv2 -packet_size 200",
  "raw.mjpeg": "-c:v mjpeg",
};
const KINDS = {
  ...UNCLOSED,
  "plain.mp4": H264,
  "delimited.h264": `${H264} -x264-params aud=1`,
  "packed.mp4": retimed("if(lt(N,40),N/10,4+(N-40)/9000)"),
  "hole.mp4": retimed("N/10+60*gte(N,70)"),
  "refresh.mp4": `${H264} -x264-params intra-refresh=1`,
  "refresh.ts": `${H264} -x264-params intra-refresh=1`,
  "long.ts": `${H264} -g 80`,
  "h265.ts": `${H265}:open-gop=0`,
  "444.mp4": `${H264} -pix_fmt yuv444p`,
  "mjpeg.avi": "-c:v mjpeg -q:v 2",
};

let folder: string;
const at = (name: string) => path.join(folder, name);
const SOUND = ["-f", "lavfi", "-i", "sine=r=8000:d=12"];

beforeAll(async () => {
  folder = await drawCounters(KINDS);
  put(folder, "dahua.dav", davFrom(readFileSync(at("delimited.h264")), 10));
  const copy = ["-c:v", "copy"];
  await ffmpeg(
    ...["-i", at("long.ts"), ...SOUND, "-itsscale", "0.5", "-i", at("plain.mp4")],
    ...["-map", "0", "-ss", "1", ...copy, "-copyinkf", at("late.ts")],
    ...["-map", "0", "-map", "1", "-ss", "1", ...copy, "-c:a", "pcm_s16le", at("after its sound.mkv")],
    ...["-map", "2", "-map", "1", ...copy, "-c:a", "pcm_s16le", at("fast.mov")],
    ...["-map", "2", "-map", "0", ...copy, at("second.mp4")],
  );
});

async function clipOf(video: Video, startMs: number, endMs: number) {
  const clip = await new Cutter(program, tempFolder(), NEVER).clip([{ video, zeroMs: 0, startMs, endMs }]);
  const entries = ["-show_entries", "stream=codec_tag_string,pix_fmt,duration:format=duration"];
  const listing = execFileSync("ffprobe", ["-v", "error", ...entries, "-of", "json", clip.file]);
  const { streams, format } = JSON.parse(listing.toString());
  const saidSeconds = near((clip.endMs - clip.startMs) / 1000, 0.02);
  expect([streams[0].duration, format.duration].map(Number)).toEqual([saidSeconds, saidSeconds]);
  return { ...clip, tag: streams[0].codec_tag_string, pixelFormat: streams[0].pix_fmt };
}

test.each([
  ["packed.mp4", 0, []],
  ["fast.mov", 0, []],
  ["refresh.mp4", 0, []],
  ["refresh.ts", 0, []],
  ["second.mp4", 0, []],
  ["late.ts", 1000, [{ startMs: 0, endMs: 7000 }]],
  ["after its sound.mkv", 1000, [{ startMs: 0, endMs: near(7000, 40) }]],
])(
  "%s gives sound samples and a clip, with the very frames of their times",
  async (name, skippedMs, missing) => {
    const video = (await probeStreams(program, at(name), NEVER)).at(-1) as Video;
    expect(video).toMatchObject({ durationMs: near(12_000 - skippedMs, 40), missing });

    const numbers = [80, 93, 119];
    const wanted = numbers.map((number) => frameAt(video, number * 100 - skippedMs + 50));
    const shown: number[] = [];
    const decoder = new Decoder(program, pino({ enabled: false }));
    for await (const frame of decoder.checkedFrames(video, wanted, { width: 8, height: 2 }, NEVER))
      if (!frame.isDamaged) shown[wanted.indexOf(frame.number)] = numberIn(frame.rgb);
    expect(shown).toEqual(numbers);

    const clip = await clipOf(video, 9050 - skippedMs, 10_550 - skippedMs);
    const frames = await played(clip.file);
    expect(frames.length).toBeGreaterThanOrEqual(16);
    expect(frames.map(({ rgb }) => numberIn(rgb) * 100)).toEqual(
      frames.map(({ atMs }) => near(skippedMs + clip.startMs + atMs, 40)),
    );
  },
);

test("a clip that ends at a hole does not last through it", async () => {
  const video = await probeVideo(program, at("hole.mp4"), NEVER);
  expect(await clipOf(video, 4500, 7000)).toMatchObject({ startMs: 4000, endMs: 7000 });
});

test.each([
  ["h265.ts", "hvc1"],
  ["444.mp4", "avc1"],
  ["mjpeg.avi", "avc1"],
])("a clip of %s is %s in 4:2:0, which Apple's players take", async (name, tag) => {
  const video = await probeVideo(program, at(name), NEVER);
  expect(await clipOf(video, 4500, 7000)).toMatchObject({
    tag,
    pixelFormat: expect.stringMatching(/^yuvj?420p$/),
  });
});

test.each([...Object.keys(UNCLOSED), "dahua.dav"])(
  "%s is known to be cut off, but only if it is",
  async (name) => {
    const bytes = readFileSync(at(name));
    const whole = await probeVideo(program, at(name), NEVER);
    const cut = await probeVideo(
      program,
      put(tempFolder(), name, bytes.subarray(0, (bytes.length * 0.7) | 1)),
      NEVER,
    );
    expect([whole.missing, cut.missing]).toMatchObject([[], [{ cause: "the file is cut off" }]]);
  },
);
