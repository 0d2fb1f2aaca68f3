import { type Frame, fitInside, type Size } from "../media/frame.ts";
import { median } from "../platform/collections.ts";
import { Classifier } from "../vision/classifier.ts";
import { Detector } from "../vision/detector.ts";
import { CLASSIFIER_LAYOUTS } from "../vision/layouts/layouts.ts";
import { distinct } from "../vision/model/labels.ts";
import { readManifest } from "../vision/model/manifest.ts";
import type { Model } from "../vision/model/model.ts";
import { classifierSettings, type DetectorSettings } from "../vision/settings.ts";
import { isTaught, type LoadedTaughtModel } from "../vision/taught/file.ts";

export type ModelReport = ReturnType<typeof reportOn> & {
  /** What scans look for. */
  labels?: { label: string; confidence: number; fao: string | undefined }[];
  providerProblem?: string | undefined;
  taught?: ReturnType<typeof describeTaught> | undefined;
  classifier?: ModelReport | undefined;
};

const CAMERA: Size = { width: 1280, height: 720 };
const TRIAL = { runs: 21, limitMs: 3000 };

export async function inspectModel(settings: DetectorSettings, signal: AbortSignal): Promise<ModelReport> {
  const { model: file } = settings;
  const manifest = file === undefined || isTaught(file) ? undefined : await readManifest(file);
  if (manifest && CLASSIFIER_LAYOUTS[manifest.layout]) {
    const alone = await Classifier.start(
      manifest,
      classifierSettings(".").parse({ model: manifest.file }),
      settings,
    );
    return inspectClassifier(alone, signal).finally(() => alone.model.release());
  }
  const detector = await Detector.start(settings, 1);
  try {
    const frame = testCard(detector.frameSize(CAMERA, ""));
    const frameMs = await medianMs(() => detector.detect(frame, "", signal));
    return {
      ...reportOn(detector.model, detector.makesMasks ? "segment" : "detect", frameMs),
      labels: detector
        .rulesFor("")
        .labels.map(({ label, confidence }) => ({ label, confidence, fao: detector.faoCode(label) })),
      name: detector.modelName,
      providerProblem: detector.providerProblem,
      taught: detector.taught && describeTaught(detector.taught),
      classifier:
        settings.classifier && detector.classifier && (await inspectClassifier(detector.classifier, signal)),
    };
  } finally {
    await detector.release();
  }
}

async function inspectClassifier(classifier: Classifier, signal: AbortSignal): Promise<ModelReport> {
  const crop = testCard(fitInside(CAMERA, classifier.model.input.size));
  return reportOn(
    classifier.model,
    "classify",
    await medianMs(() => classifier.scores(crop, [0, 0, 1, 1], signal)),
  );
}

function describeTaught({ sha256, heads }: LoadedTaughtModel) {
  return { sha256, species: heads.species?.species ?? [], correctsMistakes: !!heads.corrections };
}

function reportOn({ manifest, loaded, input, provider }: Model, task: string, frameMs: number) {
  const [{ name, layout }, { file, sha256 }] = [manifest, loaded];
  return {
    name,
    file,
    sha256,
    task,
    layout,
    classes: distinct(manifest.classes),
    input: input.size,
    provider,
    frameMs,
  };
}

function testCard({ width, height }: Size): Frame {
  return { width, height, rgb: Buffer.alloc(width * height * 3, "some stripes") };
}

async function medianMs(run: () => Promise<unknown>): Promise<number> {
  const timesMs: number[] = [];
  for (
    const endMs = performance.now() + TRIAL.limitMs;
    timesMs.length < TRIAL.runs && performance.now() < endMs;
  ) {
    const startMs = performance.now();
    await run();
    timesMs.push(performance.now() - startMs);
  }
  return Number(median(timesMs)?.toFixed(2));
}
