// Checks that the GPU finds the same objects as the CPU, and measures how much faster it is.

import { type Decoder, frameOf } from "../media/decode/decoder.ts";
import { type Ffmpeg, MediaError, unlessRefused } from "../media/ffmpeg.ts";
import type { Frame } from "../media/frame.ts";
import { NotAPictureError, readPicture } from "../media/pictures/picture.ts";
import { resample, wholeOf } from "../media/pictures/resample.ts";
import { probeVideo } from "../media/probe/probe.ts";
import { median } from "../platform/collections.ts";
import { messageOf, UsageError } from "../platform/errors.ts";
import { type Detection, overlapOf } from "../vision/detection.ts";
import { Detector } from "../vision/detector.ts";
import { Drawing, drawDeck, drawDeckhand, drawFish } from "../vision/drawing/scenes.ts";
import { describeRefusals, gpuRemedy, machineGpu } from "../vision/inference/providers.ts";
import { WorkerLostError } from "../vision/inference/worker.ts";
import type { DetectorSettings } from "../vision/settings.ts";

/**
 * GPU and CPU never agree exactly: the default model runs in float16 on a GPU, and in eight bits on a CPU.
 * docs/development/measurements.md gives the size of that difference.
 */
const LIMITS = {
  /**
   * A detection is clear if it scores this far above its label's threshold. Closer to the threshold, a
   * harmless difference in score decides whether it is reported.
   */
  margin: 0.1,
  /** Two boxes are the same object if their IoU is at least `overlap` and their scores within `scoreGap`. */
  overlap: 0.5,
  scoreGap: 0.25,
  /** The largest share of clear detections that only one side may make. */
  unmatchedShare: 0.1,
  /** A fault that moves every result a little shows in the medians. */
  medianOverlap: 0.85,
  medianScoreGap: 0.08,
};

const TIMED_PICTURES = 3;
const FRAMES_OF_A_VIDEO = 12;

interface TrialPicture {
  name: string;
  picture: Frame;
}

export interface Timing {
  provider: string;
  /** Starting the worker and its first runs, in which TensorRT builds its engine. */
  warmUpMs: number;
  frameMs: number;
}

export interface Agreement {
  /** Clear detections of either side, with each pair counted once. */
  compared: number;
  medianOverlap: number | null;
  medianScoreGap: number | null;
  unmatched: { picture: string; only: "cpu" | "gpu"; label: string; score: number }[];
}

export interface GpuReport {
  verdict: "agrees" | "disagrees" | "fails" | "not-in-use" | "nothing-to-compare";
  ok: boolean;
  detail: string;
  remedy?: string;
  pictures: number;
  gpu?: Timing;
  cpu?: Timing;
  agreement?: Agreement;
}

interface Run {
  timing: Timing;
  /** The detections in each picture, weak ones included. */
  found: (Detection & { isClear: boolean })[][];
  /** Whether the run used the model's separate file for GPUs. */
  hasOwnFile: boolean;
  notes: string[];
}

/** A deckhand and fish, in other places and at other angles in each picture. */
export function drawnTrialPictures(): TrialPicture[] {
  const [deck, deckhand] = [drawDeck(), drawDeckhand()];
  return Array.from({ length: 6 }, (_, at) => {
    const isLeft = at % 2 === 0;
    const scene = new Drawing(deck.size)
      .paste(deck, [320, 180])
      .paste(deckhand, [isLeft ? 90 + 15 * at : 560 - 15 * at, 205])
      .paste(drawFish(at), [isLeft ? 320 : 110, 230 + 10 * at], 12 * at - 30)
      .paste(drawFish(at + 1), [isLeft ? 520 : 300, 300 - 12 * at], 20 - 8 * at);
    const rgb = Buffer.from(scene.rgba.filter((_level, place) => place % 4 !== 3));
    return { name: `drawn picture ${at + 1}`, picture: { ...scene.size, rgb } };
  });
}

export async function tryGpu(
  given: DetectorSettings,
  pictures: readonly TrialPicture[],
  signal: AbortSignal,
): Promise<GpuReport> {
  const settings = { ...given, classifier: undefined };
  // The reference is the product's own runtime, so that a faulty Python cannot agree with itself.
  const reference = { ...settings, provider: "cpu", python: undefined } as const;
  const report = (verdict: GpuReport["verdict"], detail: string, remedy?: string): GpuReport => ({
    verdict,
    ok: verdict === "agrees",
    detail,
    ...(remedy && { remedy }),
    pictures: pictures.length,
  });
  if (settings.provider === "cpu")
    return report("not-in-use", "detector.provider is cpu", "Remove that setting, or set it to auto.");

  const remedy = gpuRemedy(settings, machineGpu());
  let onGpu: Run;
  let hasStarted = false;
  try {
    const startMs = performance.now();
    const detector = await Detector.start(settings, 1);
    hasStarted = true;
    if (detector.provider === "cpu") {
      await detector.release();
      return report("not-in-use", describeRefusals(detector.model.refusals), remedy);
    }
    onGpu = await runOn(detector, startMs, pictures, signal);
  } catch (error) {
    if (!(error instanceof UsageError || error instanceof WorkerLostError)) throw error;
    // What fails on the CPU too is a fault of the model or the settings, and is thrown as that.
    await (await Detector.start(reference, 1)).release();
    return report(hasStarted ? "fails" : "not-in-use", messageOf(error).replace(/\.$/, ""), remedy);
  }

  const runOnCpu = async (some: readonly TrialPicture[], padded: boolean): Promise<Run> => {
    const startMs = performance.now();
    return runOn(await Detector.start(reference, 1, { padded }), startMs, some, signal);
  };
  // Padding alone moves boxes. So the CPU is compared on pictures padded as the GPU's are, but timed on
  // unpadded ones, as in a scan.
  const onCpu = await runOnCpu(onGpu.hasOwnFile ? pictures.slice(0, TIMED_PICTURES) : pictures, false);
  const agreement = compare(pictures, onGpu.hasOwnFile ? await runOnCpu(pictures, true) : onCpu, onGpu);
  const figures = { gpu: onGpu.timing, cpu: onCpu.timing, agreement };
  if (agreement.compared === 0) {
    const advice = "Give pictures or video that show what the model looks for.";
    return { ...report("nothing-to-compare", "neither found anything clearly", advice), ...figures };
  }
  const difference = differenceIn(agreement);
  if (!difference)
    return { ...report("agrees", ["it finds what the CPU does", ...onGpu.notes].join("; ")), ...figures };
  const next = onGpu.timing.provider === "tensorrt" ? "cuda and run this again, or to cpu" : "cpu";
  return { ...report("disagrees", difference, `Set detector.provider to ${next}.`), ...figures };
}

async function runOn(
  detector: Detector,
  startMs: number,
  pictures: readonly TrialPicture[],
  signal: AbortSignal,
): Promise<Run> {
  try {
    const loadMs = performance.now() - startMs;
    const frames = pictures.map(({ picture }) =>
      resample(picture, wholeOf(picture), detector.frameSize(picture, "")),
    );
    const firstMs = performance.now();
    await detector.detect(frames[0] as Frame, "", signal);
    const warmMs = performance.now();
    // The frames are submitted together, as several cameras' are, so that a GPU's batches fill.
    const found = await Promise.all(frames.map((frame) => detector.detect(frame, "", signal)));
    const frameMs = Number(((performance.now() - warmMs) / frames.length).toFixed(1));
    const clearFrom = new Map(
      detector
        .rulesFor("")
        .labels.map(({ label, confidence }) => [
          label,
          confidence + Math.min(LIMITS.margin, (1 - confidence) / 2),
        ]),
    );
    return {
      timing: { provider: detector.provider, warmUpMs: Math.round(loadMs + warmMs - firstMs), frameMs },
      found: found.map((all) =>
        all.map((one) => ({ ...one, isClear: one.score >= (clearFrom.get(one.label) ?? 0) })),
      ),
      hasOwnFile: detector.model.loaded.file !== detector.model.manifest.file,
      notes: detector.providerProblem ? [detector.providerProblem] : [],
    };
  } finally {
    await detector.release();
  }
}

function compare(pictures: readonly TrialPicture[], cpu: Run, gpu: Run): Agreement {
  const unmatched: Agreement["unmatched"] = [];
  const pairs: { overlap: number; scoreGap: number }[] = [];
  for (const [at, { name }] of pictures.entries()) {
    const left = { cpu: new Set(cpu.found[at]), gpu: new Set(gpu.found[at]) };
    for (const [only, other] of [
      ["cpu", "gpu"],
      ["gpu", "cpu"],
    ] as const) {
      for (const one of left[only]) {
        if (!one.isClear) continue;
        const [match] = [...left[other]]
          .filter(({ label }) => label === one.label)
          .map((twin) => ({
            twin,
            overlap: overlapOf(one.box, twin.box),
            scoreGap: Math.abs(one.score - twin.score),
          }))
          .filter(({ overlap, scoreGap }) => overlap >= LIMITS.overlap && scoreGap <= LIMITS.scoreGap)
          .sort((a, b) => b.overlap - a.overlap);
        left[only].delete(one);
        if (match) {
          left[other].delete(match.twin);
          pairs.push(match);
        } else unmatched.push({ picture: name, only, label: one.label, score: rounded(one.score) });
      }
    }
  }
  const medianOf = (key: "overlap" | "scoreGap"): number | null =>
    pairs.length === 0 ? null : rounded(median(pairs.map((pair) => pair[key])) as number);
  return {
    compared: pairs.length + unmatched.length,
    medianOverlap: medianOf("overlap"),
    medianScoreGap: medianOf("scoreGap"),
    unmatched,
  };
}

function differenceIn({ compared, unmatched, medianOverlap, medianScoreGap }: Agreement): string | undefined {
  if (unmatched.length > compared * LIMITS.unmatchedShare)
    return `${unmatched.length} of ${compared} clear detections were made by only one of the two`;
  if ((medianOverlap ?? 0) < LIMITS.medianOverlap) return "its boxes lie elsewhere than the CPU's";
  if ((medianScoreGap ?? 0) > LIMITS.medianScoreGap) return "its scores are not the CPU's";
  return undefined;
}

function rounded(value: number): number {
  return Number(value.toFixed(3));
}

/** A picture, or frames from all through a video. */
export async function readTrialPictures(
  ffmpeg: Ffmpeg,
  decoder: Decoder,
  file: string,
  signal: AbortSignal,
): Promise<TrialPicture[]> {
  try {
    return [{ name: file, picture: await readPicture(ffmpeg, file, signal) }];
  } catch (error) {
    if (!(error instanceof NotAPictureError)) throw error;
  }
  const video = await probeVideo(ffmpeg, file, signal);
  const pictures: TrialPicture[] = [];
  for (let at = 0; at < FRAMES_OF_A_VIDEO; at++) {
    const atMs = Math.floor(((at + 0.5) * video.durationMs) / FRAMES_OF_A_VIDEO);
    const picture = await unlessRefused(frameOf(decoder, video, atMs, signal));
    if (picture) pictures.push({ name: `${file} at ${atMs / 1000} s`, picture });
  }
  if (pictures.length === 0) throw new MediaError("none of its frames can be decoded");
  return pictures;
}
