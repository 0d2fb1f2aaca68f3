import { availableParallelism } from "node:os";
import path from "node:path";
import { Readable } from "node:stream";
import { type Command, InvalidArgumentError } from "commander";
import { Ffmpeg, InterruptedError, MediaError } from "../media/ffmpeg.ts";
import type { Frame } from "../media/frame.ts";
import { readPicture } from "../media/picture.ts";
import { resample, wholeOf } from "../media/resample.ts";
import { causeOf, codeOf } from "../platform/errors.ts";
import type { Detection } from "../vision/detection.ts";
import { Detector } from "../vision/detector.ts";
import { type CommonOptions, stopSignal, withCommonOptions } from "./context.ts";
import { EXIT, oneLine, printJsonArray, printTable } from "./output.ts";
import { loadSettings } from "./settings.ts";

interface Options extends CommonOptions {
  model?: string;
  minScore?: number;
  camera?: string;
}

type Result = ReturnType<typeof resultOf>;

const MAX_WORKERS = 4;

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch detect deck.jpg --min-score 0.3")
    .argument("<image...>", "JPEG, PNG, WebP, BMP, TIFF, GIF or PNM pictures")
    .option("--model <file>", "a model's manifest, or an Ultralytics .onnx file (default: built in)")
    .option(
      "--min-score <score>",
      "lowest score to show, 0 to 1 (default: each label's confidence)",
      parseScore,
    )
    .option("--camera <name>", "use this camera's settings")
    .action(detect);
}

function parseScore(text: string): number {
  const score = text.trim() === "" ? NaN : Number(text);
  if (score >= 0 && score <= 1) return score;
  throw new InvalidArgumentError("Give a number from 0 to 1, such as 0.25.");
}

async function detect(files: string[], options: Options): Promise<void> {
  const settings = loadSettings(options);
  const { camera = "", minScore } = options;
  const ffmpeg = new Ffmpeg(settings.ffmpeg);
  const workers = Math.min(MAX_WORKERS, availableParallelism());
  const model = options.model === undefined ? settings.detector.model : path.resolve(options.model);
  const detector = await Detector.start({ ...settings.detector, model }, workers, {
    everyClass: true,
    minScore,
  });
  const signal = stopSignal();

  const examine = async (file: string): Promise<Result[]> => {
    try {
      const picture = await readPicture(ffmpeg, file, signal);
      const frame = resample(picture, wholeOf(picture), detector.frameSize(picture, camera));
      const found = (await detector.detect(frame, camera, signal)).filter(({ strong }) => strong);
      return [resultOf(file, picture, found)];
    } catch (error) {
      if (
        signal.aborted ||
        !(error instanceof MediaError || error instanceof InterruptedError || codeOf(error))
      )
        throw error;
      // It gets no entry, since an empty list of detections would say that it had been looked at.
      console.error(oneLine(`${file} was not examined: ${causeOf(error)}.`));
      process.exitCode = EXIT.partial;
      return [];
    }
  };

  try {
    const results = Readable.from(files).flatMap(examine, { concurrency: workers + 1 });
    await (options.json ? printJsonArray(results) : printResults(results));
  } finally {
    await detector.release();
  }
}

function resultOf(file: string, { width, height }: Frame, found: readonly Detection[]) {
  const detections = found.map(({ label, score, box }) => ({
    label,
    score: Number(score.toFixed(6)),
    box: box.map((side, index) => Number((side * (index % 2 ? height : width)).toFixed(2))),
  }));
  return { file, width, height, detections };
}

async function printResults(results: AsyncIterable<Result>): Promise<void> {
  for await (const { file, width, height, detections } of results) {
    console.log(`${oneLine(file)} (${width}x${height})${detections.length === 0 ? ": nothing found" : ""}`);
    printTable(
      detections.map(({ label, score, box }) => [
        "",
        label,
        score.toFixed(2),
        box.map(Math.round).join(", "),
      ]),
    );
  }
}
