// The detector on five frames of every second, as a live recorder runs it. Prints each hit's time twice.
import { pino } from "pino";
import { loadSettings } from "../../../agent/cli/settings.ts";
import { Decoder } from "../../../agent/media/decoder.ts";
import { Ffmpeg } from "../../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../../agent/media/probe.ts";
import { frameAt } from "../../../agent/media/timeline.ts";
import { Detector } from "../../../agent/vision/detector.ts";

const { signal } = new AbortController();
const settings = loadSettings({});
const ffmpeg = new Ffmpeg(settings.ffmpeg);
const video = await probeVideo(ffmpeg, process.argv[2] ?? "", signal);
const detector = await Detector.start(settings.detector, 1);
const frames = new Set(
  Array.from({ length: Math.floor(video.durationMs / 200) }, (_, step) => frameAt(video, step * 200)),
);

const hits: number[] = [];
const decoder = new Decoder(ffmpeg, pino({ enabled: false }));
for await (const frame of decoder.frames(video, [...frames], detector.frameSize(video, ""), signal)) {
  const seconds = (video.frameOffsetsMs[frame.number] as number) / 1000;
  if ((await detector.detect(frame, "", signal)).some(({ strong }) => strong)) hits.push(seconds, seconds);
}
await detector.release();
console.log(hits.join(","));
