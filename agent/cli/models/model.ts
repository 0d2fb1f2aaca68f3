import type { Command } from "commander";
import { type Frame, fitInside, type Size } from "../../media/frame.ts";
import { median } from "../../platform/collections.ts";
import { Classifier } from "../../vision/classifier.ts";
import { Detector } from "../../vision/detector.ts";
import { CLASSIFIER_LAYOUTS } from "../../vision/layouts/layouts.ts";
import { distinct } from "../../vision/model/labels.ts";
import { readManifest } from "../../vision/model/manifest.ts";
import type { Model } from "../../vision/model/model.ts";
import { classifierSettings, type DetectorSettings } from "../../vision/settings.ts";
import { isTaught, type LoadedTaughtModel } from "../../vision/taught/file.ts";
import { type CommonOptions, modelOption, stopSignal, withCommonOptions, withModel } from "../options.ts";
import { printJson, printTable } from "../output.ts";
import { loadSettings } from "../wiring/settings.ts";

type Report = ReturnType<typeof reportOn> & {
  /** What scans look for. */
  labels?: { label: string; confidence: number; fao: string | undefined }[];
  providerProblem?: string | undefined;
  taught?: ReturnType<typeof describeTaught> | undefined;
  classifier?: Report | undefined;
};

const CAMERA: Size = { width: 1280, height: 720 };
const TRIAL = { runs: 21, limitMs: 3000 };

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch model --model tuna.onnx")
    .addOption(modelOption())
    .action(async (options: CommonOptions & { model?: string }) => {
      const report = await inspect(withModel(loadSettings(options).detector, options.model), stopSignal());
      if (options.json) printJson(report);
      else printReport(report);
    });
}

async function inspect(settings: DetectorSettings, signal: AbortSignal): Promise<Report> {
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
      ...reportOn(detector.model, detector.segments ? "segment" : "detect", frameMs),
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

async function inspectClassifier(classifier: Classifier, signal: AbortSignal): Promise<Report> {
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

function printReport({ labels, taught, classifier, ...model }: Report): void {
  printTable([
    ["Model", model.name],
    ["File", model.file],
    ["SHA-256", model.sha256],
    ["Task", `${model.task}, in the ${model.layout} layout`],
    ["Classes", model.classes.join(", ")],
    ...(labels ? [["Scans find", byConfidence(labels)]] : []),
    ...(taught
      ? [
          ["Species", taught.species.map(({ label }) => label).join(", ") || "none were taught"],
          ["Mistakes", taught.correctsMistakes ? "corrected as taught" : "none were taught"],
        ]
      : []),
    ["Input", `${model.input.width}x${model.input.height}`],
    ["Provider", model.provider],
    ...(model.providerProblem ? [["Problem", model.providerProblem]] : []),
    ["Speed", `${model.frameMs.toFixed(1)} ms a ${labels ? "frame" : "crop"}, on one worker`],
  ]);
  if (!classifier) return;
  console.log();
  printReport(classifier);
}

/** "bird, person from 0.5; tuna (TUN) from 0.3". */
function byConfidence(labels: NonNullable<Report["labels"]>): string {
  const namesAt = (score: number): string[] =>
    labels
      .filter(({ confidence }) => confidence === score)
      .map(({ label, fao }) => (fao ? `${label} (${fao})` : label));
  const scores = [...new Set(labels.map(({ confidence }) => confidence))];
  return scores.map((score) => `${namesAt(score).join(", ")} from ${score}`).join("; ");
}
