import { availableParallelism } from "node:os";
import { Readable } from "node:stream";
import { type Command, InvalidArgumentError } from "commander";
import { Decoder } from "../../media/decode/decoder.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import { concernsPicture, NotAPictureError } from "../../media/pictures/picture.ts";
import {
  detectInPicture,
  drawingPaths,
  type PictureJob,
  type Subject,
  titleOf,
} from "../../pipeline/pictures.ts";
import { causeOf } from "../../platform/errors.ts";
import { didYouMean } from "../../platform/spelling.ts";
import { Detector } from "../../vision/detector.ts";
import { type CommonOptions, modelOption, withCommonOptions, withModel } from "../options.ts";
import { EXIT, oneLine, printJsonArray, printTable } from "../output.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings } from "../wiring/settings.ts";

interface Options extends CommonOptions {
  model?: string;
  minScore?: number;
  camera?: string;
  draw?: string;
  at?: number[];
}

type Result = Awaited<ReturnType<typeof detectInPicture>>;

const MAX_WORKERS = 4;

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch detect deck.jpg --camera stern --draw checked")
    .argument("<file...>", "JPEG, PNG, WebP, BMP, TIFF, GIF or PNM pictures, or with --at, videos")
    .option("--at <time>", "how far into each video to look, as 95.5 or 1:35.5; may be repeated", parseOffset)
    .addOption(modelOption())
    .option(
      "--min-score <score>",
      "lowest score to show, 0 to 1 (default: each label's confidence)",
      parseScore,
    )
    .option("--camera <name>", "use this camera's settings")
    .option("--draw <dir>", "write each picture there with its boxes, areas and counting line")
    .action(detect);
}

function parseScore(text: string): number {
  const score = text.trim() === "" ? NaN : Number(text);
  if (score >= 0 && score <= 1) return score;
  throw new InvalidArgumentError("Give a number from 0 to 1, such as 0.25.");
}

function parseOffset(text: string, earlierMs: number[] = []): number[] {
  if (!/^\d+(:[0-5]\d){0,2}(\.\d+)?$/.test(text.trim())) {
    throw new InvalidArgumentError("Give the time from the video's start, such as 95.5, 1:35 or 1:02:03.");
  }
  const seconds = text.split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
  return [...earlierMs, Math.round(seconds * 1000)];
}

async function detect(files: string[], options: Options): Promise<void> {
  const settings = loadSettings(options);
  const { camera = "", minScore } = options;
  const named = Object.keys({ ...settings.detector.cameras, ...settings.counting.lines });
  if (camera && !named.includes(camera)) {
    console.error(
      oneLine(
        `The settings name no camera "${camera}", so the general ones apply.${didYouMean(camera, named)}`,
      ),
    );
  }
  const ffmpeg = new Ffmpeg(settings.ffmpeg);
  const workers = Math.min(MAX_WORKERS, availableParallelism());
  const overrides = { everyClass: true, minScore };
  const detector = await Detector.start(withModel(settings.detector, options.model), workers, overrides);
  try {
    const subjects = files.flatMap(
      (file): Subject[] => options.at?.map((atMs) => ({ file, atMs })) ?? [{ file }],
    );
    const drawings = options.draw === undefined ? new Map() : drawingPaths(subjects, options.draw);
    const decoder = new Decoder(ffmpeg, plainLog());
    const { counting } = settings;
    const job = { counting, ffmpeg, decoder, detector, camera, drawings, signal: stopSignal() };
    const results = Readable.from(subjects).flatMap((subject) => examine(subject, job), {
      concurrency: workers + 1,
    });
    await (options.json ? printJsonArray(results) : printResults(results));
  } finally {
    await detector.release();
  }
}

/** A picture that could not be examined gets no result: an empty one would say that it had been looked at. */
async function examine(subject: Subject, job: PictureJob): Promise<Result[]> {
  try {
    return [await detectInPicture(subject, job)];
  } catch (error) {
    if (job.signal.aborted || !concernsPicture(error)) throw error;
    const advice = error instanceof NotAPictureError ? " For a video, give a time with --at." : "";
    console.error(oneLine(`${titleOf(subject)} was not examined: ${causeOf(error)}.${advice}`));
    process.exitCode = EXIT.partial;
    return [];
  }
}

async function printResults(results: AsyncIterable<Result>): Promise<void> {
  for await (const { width, height, detections, drawing, ...subject } of results) {
    const notes = [drawing ? `, drawn in ${drawing}` : "", detections.length === 0 ? ": nothing found" : ""];
    console.log(oneLine(`${titleOf(subject)} (${width}x${height})${notes.join("")}`));
    printTable(
      detections.map(({ label, score, box, species, fao }) => [
        "",
        label,
        score.toFixed(2),
        box.map(Math.round).join(", "),
        species ? `${species.label} ${species.score.toFixed(2)}` : "",
        fao ?? "",
      ]),
    );
  }
}
