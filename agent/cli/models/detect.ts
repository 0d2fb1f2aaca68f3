import { mkdir, writeFile } from "node:fs/promises";
import { availableParallelism } from "node:os";
import path from "node:path";
import { Readable } from "node:stream";
import { type Command, InvalidArgumentError } from "commander";
import { Decoder, frameOf } from "../../media/decode/decoder.ts";
import { Ffmpeg } from "../../media/ffmpeg.ts";
import type { Frame } from "../../media/frame.ts";
import { concernsPicture, NotAPictureError, readPicture } from "../../media/pictures/picture.ts";
import { encodePng } from "../../media/pictures/png.ts";
import { probeVideo } from "../../media/probe/probe.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { didYouMean } from "../../platform/spelling.ts";
import { Detector, type MaskedDetection } from "../../vision/detector.ts";
import { drawOverlay } from "../../vision/drawing/overlay.ts";
import { entryOf } from "../../vision/model/labels.ts";
import {
  type CommonOptions,
  modelOption,
  plainLog,
  stopSignal,
  withCommonOptions,
  withModel,
} from "../options.ts";
import { EXIT, oneLine, printJsonArray, printTable } from "../output.ts";
import { loadSettings, type Settings } from "../wiring/settings.ts";

interface Options extends CommonOptions {
  model?: string;
  minScore?: number;
  camera?: string;
  draw?: string;
  at?: number[];
}

/** A picture, or a moment of a video. */
interface Subject {
  file: string;
  atMs?: number | undefined;
}

interface Job {
  settings: Settings;
  ffmpeg: Ffmpeg;
  decoder: Decoder;
  detector: Detector;
  camera: string;
  /** Where each drawing goes, by its subject's title. */
  drawings: Map<string, string>;
  signal: AbortSignal;
}

type Result = Awaited<ReturnType<typeof examine>>[number];

const MAX_WORKERS = 4;

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch detect deck.jpg --camera stern --draw checked")
    .argument("<file...>", "JPEG, PNG, WebP, BMP, TIFF, GIF or PNM pictures, or with --at, videos")
    .option("--at <time>", "how far into each video to look, as 95.5 or 1:35.5; may be repeated", parseTime)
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

function parseTime(text: string, earlierMs: number[] = []): number[] {
  if (!/^\d+(:[0-5]\d){0,2}(\.\d+)?$/.test(text.trim())) {
    throw new InvalidArgumentError("Give the time from the video's start, such as 95.5, 1:35 or 1:02:03.");
  }
  const seconds = text.split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
  return [...earlierMs, Math.round(seconds * 1000)];
}

function titleOf({ file, atMs }: Subject): string {
  return atMs === undefined ? file : `${file} at ${atMs / 1000} s`;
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
  const survey = { everyClass: true, minScore };
  const detector = await Detector.start(withModel(settings.detector, options.model), workers, survey);
  try {
    const subjects = files.flatMap(
      (file): Subject[] => options.at?.map((atMs) => ({ file, atMs })) ?? [{ file }],
    );
    const drawings = options.draw === undefined ? new Map() : drawingPaths(subjects, options.draw);
    const decoder = new Decoder(ffmpeg, plainLog());
    const job = { settings, ffmpeg, decoder, detector, camera, drawings, signal: stopSignal() };
    const results = Readable.from(subjects).flatMap((subject) => examine(subject, job), {
      concurrency: workers + 1,
    });
    await (options.json ? printJsonArray(results) : printResults(results));
  } finally {
    await detector.release();
  }
}

/** No two are the same, and none is one of the pictures given. */
function drawingPaths(subjects: readonly Subject[], folder: string): Map<string, string> {
  const taken = new Set(subjects.map(({ file }) => path.resolve(file)));
  const freeName = (stem: string, count = 1): string => {
    const drawing = path.resolve(folder, `${stem}${count > 1 ? `-${count}` : ""}.drawn.png`);
    if (taken.has(drawing)) return freeName(stem, count + 1);
    taken.add(drawing);
    return drawing;
  };
  const stems = new Map(
    subjects.map(({ file, atMs }) => [
      titleOf({ file, atMs }),
      `${path.parse(file).name}${atMs === undefined ? "" : `-${atMs / 1000}s`}`,
    ]),
  );
  return new Map([...stems].map(([title, stem]) => [title, freeName(stem)]));
}

/** A picture that could not be examined gets no result: an empty one would say that it had been looked at. */
async function examine(subject: Subject, job: Job) {
  try {
    const picture = await read(subject, job);
    const found = await job.detector.examine(picture, job.camera, job.signal);
    const detections = await Promise.all(found.map((detection) => describe(detection, picture, job)));
    const drawing = job.drawings.get(titleOf(subject));
    if (drawing) await draw(drawing, picture, found, job);
    return [{ ...subject, width: picture.width, height: picture.height, detections, drawing }];
  } catch (error) {
    if (job.signal.aborted || !concernsPicture(error)) throw error;
    const advice = error instanceof NotAPictureError ? " For a video, give a time with --at." : "";
    console.error(oneLine(`${titleOf(subject)} was not examined: ${causeOf(error)}.${advice}`));
    process.exitCode = EXIT.partial;
    return [];
  }
}

async function read({ file, atMs }: Subject, { ffmpeg, decoder, signal }: Job): Promise<Frame> {
  if (atMs === undefined) return readPicture(ffmpeg, file, signal);
  return frameOf(decoder, await probeVideo(ffmpeg, file, signal), atMs, signal);
}

async function describe(
  { label, score, box, mask }: MaskedDetection,
  picture: Frame,
  { detector, signal }: Job,
) {
  const { classifier } = detector;
  const species = classifier?.appliesTo(label)
    ? (classifier.vote([await classifier.scores(picture, box, signal)]) ?? null)
    : undefined;
  return {
    label,
    score: Number(score.toFixed(6)),
    box: box.map((side, index) => Number((side * (index % 2 ? picture.height : picture.width)).toFixed(2))),
    species: species && { label: species.label, score: Number(species.score.toFixed(6)) },
    fao: (species && detector.faoCode(species.label)) ?? detector.faoCode(label),
    mask,
  };
}

async function draw(
  file: string,
  picture: Frame,
  found: MaskedDetection[],
  { settings, detector, camera }: Job,
): Promise<void> {
  const drawn = drawOverlay(picture, {
    found,
    rules: detector.rulesFor(camera).labels,
    tiles: detector.tileBoxes(picture, camera),
    countingLine: entryOf(settings.counting.lines, camera),
  });
  await writeDrawing(file, drawn);
}

export async function writeDrawing(file: string, drawn: Frame): Promise<void> {
  try {
    await mkdir(path.dirname(file), { recursive: true });
    await writeFile(file, encodePng(drawn, drawn.rgb));
  } catch (error) {
    throw new UsageError(`${file} cannot be written: ${causeOf(error)}. Give --draw another folder.`);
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
