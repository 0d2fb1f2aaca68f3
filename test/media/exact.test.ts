import path from "node:path";
import { pino } from "pino";
import { beforeAll, expect, test } from "vitest";
import { Cutter } from "../../agent/media/clips/cutter.ts";
import { Decoder } from "../../agent/media/decode/decoder.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../agent/media/probe/probe.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { tempFolder } from "../support/folders.ts";
import { fpsMode, near } from "../support/footage.ts";
import { drawCounters, numberIn, played } from "./counter.ts";

const NEVER = new AbortController().signal;
const program = new Ffmpeg(ffmpegSettings.parse({}));

const FRAME_MS = 100;
const H264 = "-c:v libx264 -preset ultrafast -g 20 -sc_threshold 0";
const H264_B = `${H264} -bf 2`;
const H265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=20:scenecut=0:pools=none";
/** From the 40th on, only every fifth frame is kept. */
const SLOWING = `-vf select='lt(n,40)+not(mod(n,5))' ${fpsMode("vfr").join(" ")}`;
const KINDS = {
  "reordered.mp4": H264_B,
  "fragmented.mp4": `${H264_B} -movflags frag_keyframe+empty_moov`,
  "coarse clock.mp4": `${H264_B} -video_track_timescale 600`,
  "reordered.mkv": `${H264_B} -output_ts_offset 600`,
  "h264.avi": H264,
  "mjpeg.avi": "-c:v mjpeg -q:v 2",
  "mpeg4.avi": "-c:v mpeg4 -q:v 2 -g 20 -sc_threshold 1000000000",
  "reordered.ts": H264_B,
  "h265.ts": `${H265}:open-gop=0`,
  "reordered.flv": H264_B,
  "wmv.asf": "-c:v wmv2 -q:v 2 -g 20",
  "raw.h264": H264_B,
  "raw.hevc": H265,
  "slowing.mp4": `${SLOWING} ${H264_B} -g 8`,
  "slowing.mkv": `${SLOWING} ${H264_B} -g 8`,
  "slowing, to be encoded.mkv": `${SLOWING} -c:v ffv1`,
};

async function numbersIn(file: string) {
  return (await played(file)).map(({ atMs, rgb }) => ({ atMs, number: numberIn(rgb) }));
}

let folder: string;
beforeAll(async () => {
  folder = await drawCounters(KINDS);
});

test.each(Object.keys(KINDS))(
  "%s: samples, the still and the clip hold the very frames of their times",
  async (name) => {
    const numbers = [...Array(120).keys()].filter(
      (n) => !name.startsWith("slowing") || n < 40 || n % 5 === 0,
    );
    const video = await probeVideo(program, path.join(folder, name), NEVER);
    expect(video.frameOffsetsMs).toEqual(numbers.map((number) => near(number * FRAME_MS, 2)));

    const wanted = [0, 20, 33, 45, numbers.length - 1];
    const shown = new Map<number, number>();
    const decoder = new Decoder(program, pino({ enabled: false }));
    for await (const { number, rgb } of decoder.frames(video, wanted, { width: 8, height: 2 }, NEVER))
      shown.set(number, numberIn(rgb));
    expect(wanted.map((frame) => shown.get(frame))).toEqual(wanted.map((frame) => numbers[frame]));

    const cutter = new Cutter(program, tempFolder(), NEVER);
    const pieces = [{ video, zeroMs: 0, startMs: 47.5 * FRAME_MS, endMs: 90.5 * FRAME_MS }];
    const shot = { video, offsetMs: 65.5 * FRAME_MS, maxWidth: 64 };
    const both = await cutter.clipWithStill(pieces, shot);
    const [clip, still] = [
      both?.clip ?? (await cutter.clip(pieces)),
      both?.still ?? (await cutter.still(shot)),
    ];
    expect(!!both, "it was copied").toBe(!/raw|wmv|mjpeg|mpeg4|encoded/.test(name));
    expect([clip.startMs <= 47.5 * FRAME_MS, clip.endMs >= 90.5 * FRAME_MS]).toEqual([true, true]);
    expect(await numbersIn(clip.file)).toEqual(
      numbers
        .filter((number) => clip.startMs - 2 <= number * FRAME_MS && number * FRAME_MS < clip.endMs - 2)
        .map((number) => ({ number, atMs: near(number * FRAME_MS - clip.startMs, 3) })),
    );
    expect(await numbersIn(still.file)).toMatchObject([{ number: 65 }]);
  },
);

test.each([
  ["h264", H264_B, "30000/1001", 30_000 / 1001],
  ["h264", H264_B, "60", 60],
  ["hevc", H265, "30000/1001", 30_000 / 1001],
  ["hevc", `${H265}:vui-timing-info=0`, "10", 25],
])("raw %s (%#) has the very rate that it declares, or else 25", async (format, options, drawnAt, rate) => {
  const file = path.join(await drawCounters({ raw: `${options} -f ${format}` }, drawnAt), "raw");
  expect((await probeVideo(program, file, NEVER)).frameOffsetsMs[100]).toBeCloseTo(100_000 / rate, 4);
});
