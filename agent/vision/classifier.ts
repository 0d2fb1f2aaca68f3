import type { Frame } from "../media/frame.ts";
import { UsageError } from "../platform/errors.ts";
import type { Box, Species } from "../protocol/tracks.ts";
import { regionOf } from "./detection.ts";
import type { RuntimeSettings } from "./inference/runtime.ts";
import type { Output } from "./inference/tensor.ts";
import { CLASSIFIER_LAYOUTS } from "./layouts/layouts.ts";
import { distinct, labelsOf } from "./model/labels.ts";
import type { Manifest } from "./model/manifest.ts";
import { Model } from "./model/model.ts";
import type { ClassifierSettings, LabelMap } from "./settings.ts";
import { embedCrop } from "./taught/embedding.ts";
import { outputsOf, type SpeciesHead, speciesProbabilities, TAUGHT_VOTE } from "./taught/heads.ts";

/** Each label's probability in one crop. */
export type Scores = ReadonlyMap<string, number>;

/** What a classifier asks of its model. */
interface Namer {
  model: Model;
  classes: Manifest["classes"];
  /** Each class's probability. */
  classify(frame: Frame, box: Box, signal: AbortSignal): Promise<number[]>;
}

/** The label with the best mean over a track's crops. Nothing if that is below `confidence`. */
export function vote(crops: readonly Scores[], confidence: number): Species | undefined {
  let best: Species | undefined;
  for (const label of new Set(crops.flatMap((scores) => [...scores.keys()]))) {
    const score = crops.reduce((sum, scores) => sum + (scores.get(label) ?? 0), 0) / crops.length;
    if (score >= confidence && score > (best?.score ?? 0)) best = { label, score: Math.min(1, score) };
  }
  return best;
}

/** Names the species of what the detector found. */
export class Classifier {
  private readonly labels: readonly (string | undefined)[];

  private constructor(
    readonly settings: Omit<ClassifierSettings, "model">,
    private readonly namer: Namer,
    labelMap: LabelMap,
  ) {
    this.labels = labelsOf(namer.classes, labelMap);
  }

  static async start(
    manifest: Manifest,
    { model: _, ...settings }: ClassifierSettings,
    runtime: RuntimeSettings & { labelMap: LabelMap },
  ): Promise<Classifier> {
    const layout = CLASSIFIER_LAYOUTS[manifest.layout];
    if (!layout)
      throw new UsageError(`${manifest.file} is a detector, not a classifier. Name it in detector.model.`);
    const { classes } = manifest;
    const decode = (outputs: readonly Output[]): number[] => layout.decode(outputs, classes.length);
    const model = await Model.start({ manifest, feed: layout.feed, runtime, workers: 1, prove: decode });
    const classify: Namer["classify"] = (frame, box, signal) =>
      model.run(frame, model.input.place(regionOf(box, frame)), decode, signal);
    return new Classifier(settings, { model, classes, classify }, runtime.labelMap);
  }

  /** A classifier from a taught model's species head. `model` is `deck` on the CPU. */
  static taught(head: SpeciesHead, model: Model, labelMap: LabelMap): Classifier {
    const classify: Namer["classify"] = async (frame, box, signal) =>
      speciesProbabilities(outputsOf(head, await embedCrop(model, frame, box, signal)), head.floor);
    const settings = { ...TAUGHT_VOTE, labels: distinct(labelsOf(["fish"], labelMap)) };
    const classes = head.species.map(({ label }) => label);
    return new Classifier(settings, { model, classes, classify }, labelMap);
  }

  get model(): Model {
    return this.namer.model;
  }

  get identity(): object {
    return { ...this.settings, model: this.model.identity, names: this.labels };
  }

  appliesTo(label: string): boolean {
    return this.settings.labels.includes(label);
  }

  /** Classes that the label map merges are added together. The larger the frame, the better the crop. */
  async scores(frame: Frame, box: Box, signal: AbortSignal): Promise<Scores> {
    const scores = new Map<string, number>();
    for (const [classId, score] of (await this.namer.classify(frame, box, signal)).entries()) {
      const label = this.labels[classId];
      if (label !== undefined) scores.set(label, (scores.get(label) ?? 0) + score);
    }
    return scores;
  }

  vote(crops: readonly Scores[]): Species | undefined {
    return vote(crops, this.settings.confidence);
  }
}
