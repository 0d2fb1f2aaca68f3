// The detector and the rail finder on single pictures and videos, outside any scan.

import { mkdir, writeFile } from "node:fs/promises";
import path from "node:path";
import { proposeRail } from "../catches/rail.ts";
import type { CountingSettings } from "../events/settings.ts";
import { type Decoder, frameOf, framePairsOf } from "../media/decode/decoder.ts";
import type { Ffmpeg } from "../media/ffmpeg.ts";
import { type Frame, fitInside } from "../media/frame.ts";
import { readPicture } from "../media/pictures/picture.ts";
import { probeVideo } from "../media/probe/probe.ts";
import { causeOf, UsageError } from "../platform/errors.ts";
import type { Detector, MaskedDetection } from "../vision/detector.ts";
import { drawOverlay } from "../vision/drawing/overlay.ts";
import { entryOf } from "../vision/model/labels.ts";

/** A picture, or a moment of a video. */
export interface Subject {
  file: string;
  atMs?: number | undefined;
}

export interface PictureJob {
  counting: CountingSettings;
  ffmpeg: Ffmpeg;
  decoder: Decoder;
  detector: Detector;
  camera: string;
  /** Where each drawing goes, by its subject's title. */
  drawings: Map<string, string>;
  signal: AbortSignal;
}

/** The rail finder compares this many pairs of frames, scaled to fit `SMALL`. */
const PAIRS = 40;
const SMALL = { width: 160, height: 160 };

export function titleOf({ file, atMs }: Subject): string {
  return atMs === undefined ? file : `${file} at ${atMs / 1000} s`;
}

/** A path for each subject's drawing, by title. No two are the same, and none overwrites an input file. */
export function drawingPaths(subjects: readonly Subject[], folder: string): Map<string, string> {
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

/** What the detector finds in a picture, in pixels. */
export async function detectInPicture(subject: Subject, job: PictureJob) {
  const picture = await read(subject, job);
  const found = await job.detector.examine(picture, job.camera, job.signal);
  const detections = await Promise.all(found.map((detection) => describe(detection, picture, job)));
  const drawing = job.drawings.get(titleOf(subject));
  if (drawing) await draw(drawing, picture, found, job);
  return { ...subject, width: picture.width, height: picture.height, detections, drawing };
}

async function read({ file, atMs }: Subject, { ffmpeg, decoder, signal }: PictureJob): Promise<Frame> {
  if (atMs === undefined) return readPicture(ffmpeg, file, signal);
  return frameOf(decoder, await probeVideo(ffmpeg, file, signal), atMs, signal);
}

async function describe(
  { label, score, box, mask }: MaskedDetection,
  picture: Frame,
  { detector, signal }: PictureJob,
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
  { counting, detector, camera }: PictureJob,
): Promise<void> {
  const drawn = await drawOverlay(picture, {
    found,
    rules: detector.rulesFor(camera).labels,
    tiles: detector.tileBoxes(picture, camera),
    countingLine: entryOf(counting.lines, camera),
  });
  await writeDrawing(file, drawn);
}

/** Proposes a counting line from a video. With `drawIn`, it also writes a picture of the line there. */
export async function findRail(
  file: string,
  drawIn: string | undefined,
  { ffmpeg, decoder, signal }: Pick<PictureJob, "ffmpeg" | "decoder" | "signal">,
) {
  const video = await probeVideo(ffmpeg, file, signal);
  const pairs = await framePairsOf(decoder, video, { count: PAIRS, size: fitInside(video, SMALL) }, signal);
  const { line, problem } = proposeRail(pairs);
  if (!line || drawIn === undefined) return { line, problem, drawing: undefined };
  const picture = await frameOf(decoder, video, video.keyframes[0]?.offsetMs ?? 0, signal);
  const drawing = path.resolve(drawIn, `${path.parse(file).name}.line.png`);
  const drawn = await drawOverlay(picture, { found: [], rules: [], tiles: [], countingLine: line });
  await writeDrawing(drawing, drawn);
  return { line, problem, drawing };
}

async function writeDrawing(file: string, png: Buffer): Promise<void> {
  try {
    await mkdir(path.dirname(file), { recursive: true });
    await writeFile(file, png);
  } catch (error) {
    throw new UsageError(`${file} cannot be written: ${causeOf(error)}. Give --draw another folder.`);
  }
}
