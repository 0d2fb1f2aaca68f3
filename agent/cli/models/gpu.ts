import type { Command } from "commander";
import {
  drawnTrialPictures,
  type GpuReport,
  readTrialPictures,
  type Timing,
  tryGpu,
} from "../../doctor/gpu.ts";
import { Decoder } from "../../media/decode/decoder.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import { concernsPicture } from "../../media/pictures/picture.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { countOf, formatDuration } from "../../platform/wording.ts";
import { type CommonOptions, modelOption, withCommonOptions, withModel } from "../options.ts";
import { EXIT, oneLine, printJson, printTable } from "../output.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings } from "../wiring/settings.ts";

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
  const pictures = files.length === 0 ? drawnTrialPictures() : [];
  for (const file of files) {
    const ffmpeg = new Ffmpeg(settings.ffmpeg);
    const read = await readTrialPictures(ffmpeg, new Decoder(ffmpeg, plainLog()), file, signal).catch(
      (error: unknown) => {
        if (signal.aborted || !concernsPicture(error)) throw error;
        throw new UsageError(`${file} cannot be used: ${causeOf(error)}.`);
      },
    );
    pictures.push(...read);
  }
  console.error(`Trying ${countOf(pictures.length, "picture")}. TensorRT's first start can take 20 minutes.`);
  const report = await tryGpu(withModel(settings.detector, options.model), pictures, signal);
  if (options.json) printJson(report);
  else printReport(report);
  process.exitCode = report.ok ? EXIT.done : EXIT.partial;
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
