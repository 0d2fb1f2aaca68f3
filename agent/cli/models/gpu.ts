import type { Command } from "commander";
import { drawnSamples, type GpuReport, type Sample, type Timing, tryGpu } from "../../doctor/gpu.ts";
import { Decoder, frameOf } from "../../media/decode/decoder.ts";
import { Ffmpeg, MediaError, unlessRefused } from "../../media/ffmpeg.ts";
import { concernsPicture, NotAPictureError, readPicture } from "../../media/pictures/picture.ts";
import { probeVideo } from "../../media/probe/probe.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import {
  type CommonOptions,
  modelOption,
  plainLog,
  stopSignal,
  withCommonOptions,
  withModel,
} from "../options.ts";
import { countOf, EXIT, formatDuration, oneLine, printJson, printTable } from "../output.ts";
import { loadSettings } from "../wiring/settings.ts";

const FRAMES_OF_A_VIDEO = 12;
const MOST_LISTED = 10;

const VERDICTS: Record<GpuReport["verdict"], string> = {
  agrees: "The GPU can be trusted",
  disagrees: "Do not trust the GPU",
  fails: "Do not trust the GPU",
  "not-in-use": "The GPU is not in use",
  "nothing-to-compare": "The GPU runs, but whether it can be trusted is not known",
};

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch gpu /media/trip/cam1.mp4")
    .argument("[file...]", "your own pictures or videos (default: drawn pictures)")
    .addOption(modelOption())
    .action(gpu);
}

async function gpu(files: string[], options: CommonOptions & { model?: string }): Promise<void> {
  const [settings, signal] = [loadSettings(options), stopSignal()];
  const samples = files.length === 0 ? drawnSamples() : [];
  for (const file of files) {
    const read = await readSamples(new Ffmpeg(settings.ffmpeg), file, signal).catch((error: unknown) => {
      if (signal.aborted || !concernsPicture(error)) throw error;
      throw new UsageError(`${file} cannot be used: ${causeOf(error)}.`);
    });
    samples.push(...read);
  }
  console.error(`Trying ${countOf(samples.length, "picture")}. TensorRT's first start can take 20 minutes.`);
  const report = await tryGpu(withModel(settings.detector, options.model), samples, signal);
  if (options.json) printJson(report);
  else printReport(report);
  process.exitCode = report.ok ? EXIT.done : EXIT.partial;
}

/** A picture, or frames from all through a video. */
async function readSamples(ffmpeg: Ffmpeg, file: string, signal: AbortSignal): Promise<Sample[]> {
  try {
    return [{ name: file, picture: await readPicture(ffmpeg, file, signal) }];
  } catch (error) {
    if (!(error instanceof NotAPictureError)) throw error;
  }
  const [video, decoder] = [await probeVideo(ffmpeg, file, signal), new Decoder(ffmpeg, plainLog())];
  const samples: Sample[] = [];
  for (let at = 0; at < FRAMES_OF_A_VIDEO; at++) {
    const atMs = Math.floor(((at + 0.5) * video.durationMs) / FRAMES_OF_A_VIDEO);
    const picture = await unlessRefused(frameOf(decoder, video, atMs, signal));
    if (picture) samples.push({ name: `${file} at ${atMs / 1000} s`, picture });
  }
  if (samples.length === 0) throw new MediaError("none of its frames can be decoded");
  return samples;
}

function printReport({ verdict, detail, remedy, gpu, cpu, agreement }: GpuReport): void {
  if (gpu && cpu && agreement) {
    const { compared, unmatched, medianOverlap, medianScoreGap } = agreement;
    const speed = ({ frameMs, warmUpMs }: Timing): string =>
      `${frameMs.toFixed(1)} ms a frame, after ${formatDuration(warmUpMs)} to start`;
    const closeness = `; median overlap ${medianOverlap}, median score difference ${medianScoreGap}`;
    printTable([
      [`GPU (${gpu.provider})`, speed(gpu)],
      ["CPU (one core)", speed(cpu)],
      ["Speed", `${(cpu.frameMs / gpu.frameMs).toFixed(1)} times one core's`],
      [
        "Found by both",
        `${compared - unmatched.length} of ${compared}${medianOverlap === null ? "" : closeness}`,
      ],
      ...unmatched
        .slice(0, MOST_LISTED)
        .map(({ only, label, score, picture }) => [
          `${only.toUpperCase()} only`,
          `${label} ${score.toFixed(2)} in ${picture}`,
        ]),
    ]);
    console.log();
  }
  console.log(oneLine(`${VERDICTS[verdict]}: ${detail}.`));
  if (remedy) console.log(oneLine(remedy));
}
