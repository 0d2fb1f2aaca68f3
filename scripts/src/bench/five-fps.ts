// The detector on five whole frames of every second, as a live recorder runs it, with Deckwatch's own counting.
// Takes a settings file and a `Recorded` as JSON, and prints a `Report`.
import { pino } from "pino";
import { findAnimals } from "../../../agent/catches/animals.ts";
import { colourIn } from "../../../agent/catches/appearance.ts";
import { findArrivals, findCatches } from "../../../agent/catches/catches.ts";
import { followAnimals, pathOf } from "../../../agent/catches/follow.ts";
import { isCatchLabel } from "../../../agent/catches/labels.ts";
import { loadSettings } from "../../../agent/cli/wiring/settings.ts";
import { lineOf } from "../../../agent/events/settings.ts";
import { summariseTrack } from "../../../agent/events/track-summary.ts";
import { Decoder } from "../../../agent/media/decode/decoder.ts";
import { Ffmpeg } from "../../../agent/media/ffmpeg.ts";
import { probeVideo } from "../../../agent/media/probe/probe.ts";
import { frameAt } from "../../../agent/media/probe/timeline.ts";
import { lostAfterMs, PROFILES } from "../../../agent/pipeline/examine/sampling.ts";
import { isoTime, type Span } from "../../../agent/protocol/time.ts";
import { Detector } from "../../../agent/vision/detector.ts";
import type { Sample } from "../../../agent/vision/tracking/tracking.ts";
import type { Report } from "./contenders.ts";
import type { Recorded } from "./footage.ts";

const STEP_MS = 200;

const { signal } = new AbortController();
const settings = loadSettings({ config: process.argv[2] });
const { file, camera, startMs, endMs }: Recorded = JSON.parse(process.argv[3] ?? "");
const { counting } = settings;
const ffmpeg = new Ffmpeg(settings.ffmpeg);
const video = await probeVideo(ffmpeg, file, signal);
const detector = await Detector.start(settings.detector, 1);
const steps = Array.from({ length: Math.floor((endMs - startMs) / STEP_MS) }, (_, step) => step * STEP_MS);
const frames = [...new Set(steps.map((offsetMs) => frameAt(video, offsetMs)))];

const [samples, events]: [Sample[], Span[]] = [[], []];
const decoder = new Decoder(ffmpeg, pino({ enabled: false }));
const size = detector.frameSize(video, camera);
for await (const frame of decoder.frames(video, frames, size, signal, { inOrder: true })) {
  const timeMs = startMs + (video.frameOffsetsMs[frame.number] as number);
  const found = await detector.detect(frame, camera, signal);
  if (found.some(({ strong }) => strong)) events.push({ startMs: timeMs, endMs: timeMs });
  const detections = found
    .filter(({ label }) => isCatchLabel(counting, camera, { label, hasFaoCode: !!detector.faoCode(label) }))
    .map((one) => ({ ...one, colour: colourIn(frame, one.box) }));
  samples.push({ offsetMs: timeMs, detections });
}
await detector.release();

const line = lineOf(counting, camera);
const tracks = followAnimals(samples, video, lostAfterMs(PROFILES.default)).map((track, id) => ({
  ...summariseTrack(track),
  id,
  path: pathOf(track, video),
}));
const catches = (line ? findCatches : findArrivals)(findAnimals(tracks, { size: video, line }), {
  watched: [{ startMs, endMs }],
  discardWithinMs: counting.discardWithinSeconds * 1000,
  confidence: counting.confidence,
});
const report: Report = {
  events,
  catches: catches.map(({ timeMs, fate }) => ({ time: isoTime(Math.round(timeMs)), fate })),
};
console.log(JSON.stringify(report));
