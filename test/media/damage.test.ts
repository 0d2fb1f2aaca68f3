import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pino } from "pino";
import { expect, test } from "vitest";
import { Decoder } from "../../agent/media/decode/decoder.ts";
import { Ffmpeg } from "../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../agent/media/probe/probe.ts";
import { ffmpegSettings } from "../../agent/media/settings.ts";
import { tempFolder } from "../support/folders.ts";
import { ffmpeg } from "../support/footage.ts";
import { spoilFrames } from "./spoil.ts";

const NEVER = new AbortController().signal;
const program = new Ffmpeg(ffmpegSettings.parse({}));

test("damage is laid to the very frames that have it, though the decoder runs ahead of a slow reader", async () => {
  const file = path.join(tempFolder(), "video.mp4");
  await ffmpeg(..."-f lavfi -i testsrc2=s=160x96:r=10:d=12 -preset ultrafast -g 4".split(" "), file);
  await spoilFrames(file, [40, 61, 100]);
  const video = await probeVideo(program, file, NEVER);
  const all = [...video.frameOffsetsMs.keys()];
  const damagedAmong = async (wanted: number[]) => {
    const sound = new Set<number>();
    const decoder = new Decoder(program, pino({ enabled: false }));
    for await (const frame of decoder.checkedFrames(video, wanted, { width: 640, height: 384 }, NEVER)) {
      if (!frame.isDamaged) sound.add(frame.number);
      await sleep(2);
    }
    return wanted.filter((frame) => !sound.has(frame));
  };
  expect(await damagedAmong(all.filter((frame) => frame % 4 === 0))).toEqual([40, 100]);
  expect(await damagedAmong(all)).toEqual([40, 41, 42, 43, 61, 62, 63, 100, 101, 102, 103]);
});
