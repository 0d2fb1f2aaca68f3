// The detector: it runs a model on frames, and applies each camera's rules and any taught heads to the
// results.

import type { Frame, Size } from "../media/frame.ts";
import { type Region, resample, wholeOf } from "../media/pictures/resample.ts";
import { UsageError } from "../platform/errors.ts";
import type { Mask } from "../protocol/masks.ts";
import type { Box } from "../protocol/tracks.ts";
import { Classifier } from "./classifier.ts";
import { boxOf, type Detection } from "./detection.ts";
import { machineGpu, providerProblem } from "./inference/providers.ts";
import type { Output } from "./inference/tensor.ts";
import type { DetectorLayout } from "./layouts/layout.ts";
import { DETECTOR_LAYOUTS } from "./layouts/layouts.ts";
import { defaultModel, modelFile } from "./model/built-in.ts";
import type { Framing } from "./model/input.ts";
import { checkKnown, checkLabelMap, distinct, entryOf, labelsOf } from "./model/labels.ts";
import { type Manifest, readManifest } from "./model/manifest.ts";
import { Model, type Reader } from "./model/model.ts";
import { maskIn, type RawMask } from "./selection/masks.ts";
import {
  type CameraRules,
  type LabelRule,
  type RuleOverrides,
  type Rules,
  resolveRules,
} from "./selection/rules.ts";
import { clamped, type Proposal, propose, select } from "./selection/selection.ts";
import { tiledSize, tilesOf } from "./selection/tiles.ts";
import type { DetectorSettings } from "./settings.ts";
import { isTaught, type LoadedTaughtModel, readTaughtModel, TAUGHT_BASE } from "./taught/file.ts";
import { correct } from "./taught/heads.ts";

/** A strong detection, with its mask if the model makes masks and sets any pixel. */
export type MaskedDetection = Detection & { mask?: Mask };

export type Found = Proposal & { rawMask?: () => RawMask };

interface ReadOptions {
  withMasks?: boolean;
  /** Lowers the score threshold to this share of each label's weak confidence. */
  floorShare?: number;
}

/** Finds objects in frames, with one model and each camera's settings. */
export class Detector {
  private constructor(
    private readonly settings: DetectorSettings,
    private readonly layout: DetectorLayout,
    private readonly rules: Rules,
    readonly model: Model,
    /** Whether `examine` gives masks. */
    readonly makesMasks: boolean,
    readonly classifier: Classifier | undefined,
    readonly taught: LoadedTaughtModel | undefined,
  ) {}

  /**
   * Loads the model and checks it with a trial run; a broken one is a `UsageError`. Workers start on demand,
   * up to `workers`.
   */
  static async start(
    settings: DetectorSettings,
    workers: number,
    overrides: RuleOverrides = {},
  ): Promise<Detector> {
    const file = settings.model ?? defaultModel();
    const taught = isTaught(file) ? await readTaughtModel(file) : undefined;
    const manifest = await readManifest(taught ? modelFile(TAUGHT_BASE) : file);
    const layout = DETECTOR_LAYOUTS[manifest.layout];
    if (!layout) {
      throw new UsageError(
        `${manifest.file} is a classifier, which finds no boxes. Name it in detector.classifier.model.`,
      );
    }
    let classifier = await startClassifier(settings, manifest);
    // A classifier that the settings name takes precedence over the taught species head.
    const species = classifier ? undefined : taught?.heads.species;
    let model: Model | undefined;
    try {
      checkLabelMap(settings.labelMap, [
        ...manifest.classes,
        ...(classifier?.model.manifest.classes ?? species?.species.map(({ label }) => label) ?? []),
      ]);
      const rules = resolveRules(settings, manifest, layout.iou, overrides);
      let makesMasks = false;
      const prove = (outputs: readonly Output[], { input }: Framing): void => {
        layout.decode(outputs, { input, floors: new Float32Array(manifest.classes.length).fill(Infinity) });
        makesMasks = layout.masks?.(outputs) !== undefined;
      };
      const plan = {
        manifest,
        feed: layout.feed,
        runtime: settings,
        workers,
        prove,
        padded: overrides.padded,
      };
      model = await Model.start(plan);
      if (species) {
        // Crops come in every shape, and the model's GPU file takes only one.
        const onCpu = model.provider === "cpu" ? model : await Model.start({ ...plan, workers: 1 }, ["cpu"]);
        classifier = Classifier.taught(species, onCpu, settings.labelMap);
      }
      return new Detector(settings, layout, rules, model, makesMasks, classifier, taught);
    } catch (error) {
      await Promise.all([model?.release(), classifier?.model.release()]);
      throw error;
    }
  }

  get modelName(): string {
    return this.taught?.name ?? this.model.manifest.name;
  }

  /** JSON of everything that changes results, and of nothing that does not. */
  get identity(): unknown {
    const identity = {
      model: this.model.identity,
      taught: this.taught?.sha256,
      general: this.rules.general,
      cameras: [...this.rules.cameras],
      classifier: this.classifier?.identity,
      probabilityMaps: this.makesMasks && this.settings.probabilityMaps,
    };
    return JSON.parse(JSON.stringify(identity));
  }

  /** The execution provider that is really in use. */
  get provider(): string {
    return this.model.provider;
  }

  /**
   * Why the provider is slower than was meant, as a clause. A machine that has no GPU and asks for none has
   * no problem.
   */
  get providerProblem(): string | undefined {
    const gpu = machineGpu();
    const own = providerProblem(this.model, this.settings, gpu);
    const classifier = this.classifier && providerProblem(this.classifier.model, this.settings, gpu);
    return own ? `the model ${own}` : classifier && `the classifier ${classifier}`;
  }

  rulesFor(camera: string): CameraRules {
    return this.rules.cameras.get(camera) ?? this.rules.general;
  }

  /** The label under which a camera's people are reported, if they are looked for. */
  personLabel(camera: string): string | undefined {
    const classId = this.model.manifest.classes.findIndex((name) => name?.toLowerCase() === "person");
    return this.rulesFor(camera).labels.find(({ classIds }) => classIds.includes(classId))?.label;
  }

  /** The FAO species code of a detector's or classifier's label. */
  faoCode(label: string): string | undefined {
    const { fao, rename } = this.settings.labelMap;
    const taught = this.taught?.heads.species?.species.find(
      (one) => (entryOf(rename, one.label) ?? one.label) === label,
    );
    return entryOf(fao, label) ?? taught?.faoCode ?? undefined;
  }

  /** The size to scale a camera's frames to before `detect`. Another size works, more slowly. */
  frameSize(picture: Size, camera: string): Size {
    const { tiles } = this.rulesFor(camera);
    return tiles ? tiledSize(picture, this.model.input.size, tiles) : this.model.input.fitted(picture);
  }

  /** Where a camera's tiles lie, as fractions of its picture. */
  tileBoxes(picture: Size, camera: string): Box[] {
    const frame = this.frameSize(picture, camera);
    return this.tilesIn(frame, camera).map((tile) => boxOf(tile, frame));
  }

  /**
   * A frame's detections, best first, weak ones included. Calls may overlap; a frame must not change until
   * its call ends.
   */
  async detect(frame: Frame, camera: string, signal: AbortSignal): Promise<Detection[]> {
    return (await this.find(frame, camera, false, signal)).map(toDetection);
  }

  /**
   * Whether running the model on part of a frame costs less than on all of it. On a GPU it does not, since
   * the runtime prepares itself anew for each size of input.
   */
  takesParts(camera: string): boolean {
    return this.provider === "cpu" && this.model.input.takesAnySize && !this.rulesFor(camera).tiles;
  }

  /** Like `detect`, for a still of any size: only the strong detections, with masks in the still's pixels. */
  async examine(picture: Frame, camera: string, signal: AbortSignal): Promise<MaskedDetection[]> {
    const frame = resample(picture, wholeOf(picture), this.frameSize(picture, camera));
    const found = (await this.find(frame, camera, true, signal)).filter(({ strong }) => strong);
    return found.map((one) => {
      const detection = toDetection(one);
      const mask =
        one.rawMask && maskIn(picture, one.rawMask(), detection.box, this.settings.probabilityMaps);
      return mask ? { ...detection, mask } : detection;
    });
  }

  /** Ends the worker processes to free memory. The next `detect` starts them again. */
  async release(): Promise<void> {
    await Promise.all([this.model.release(), this.classifier?.model.release()]);
  }

  private tilesIn(frame: Size, camera: string): Region[] {
    const { tiles } = this.rulesFor(camera);
    return tiles ? tilesOf(frame, this.model.input.size, tiles.overlap) : [];
  }

  private find(frame: Frame, camera: string, withMasks: boolean, signal: AbortSignal): Promise<Found[]> {
    // With tiles the whole frame is looked at too, for objects that are larger than a tile.
    const framings = [wholeOf(frame), ...this.tilesIn(frame, camera)].map((region) =>
      this.model.input.place(region),
    );
    return this.findAt(frame, framings, camera, { withMasks }, signal);
  }

  /** The detections in some regions of a frame, each shown to the model as its framing says. */
  async findAt(
    frame: Frame,
    framings: readonly Framing[],
    camera: string,
    options: ReadOptions,
    signal: AbortSignal,
  ): Promise<Found[]> {
    const read = this.readerFor(frame, camera, options);
    const passes = await Promise.all(framings.map((framing) => this.model.run(frame, framing, read, signal)));
    return select(passes.flat(), this.rulesFor(camera).agnosticNms);
  }

  private readerFor(
    frame: Frame,
    camera: string,
    { withMasks, floorShare = 1 }: ReadOptions,
  ): Reader<Found[]> {
    const { labels } = this.rulesFor(camera);
    const floors = new Float32Array(this.model.manifest.classes.length).fill(Infinity);
    const ruleOfClass: LabelRule[] = [];
    for (const rule of labels) {
      for (const classId of rule.classIds)
        [floors[classId], ruleOfClass[classId]] = [floorShare * rule.weakConfidence, rule];
    }
    const corrections = this.taught?.heads.corrections;
    return (outputs, framing) => {
      if (corrections) correct(corrections, outputs);
      const maskOf = withMasks ? this.layout.masks?.(outputs) : undefined;
      return this.layout.decode(outputs, { input: framing.input, floors }).flatMap((candidate) => {
        const proposal = propose(candidate, ruleOfClass[candidate.classId] as LabelRule, framing, frame);
        if (!proposal || !maskOf) return proposal ?? [];
        return { ...proposal, rawMask: () => ({ logits: maskOf(candidate.row), framing, frame }) };
      });
    };
  }
}

export function toDetection({ rule, score, box, strong }: Proposal): Detection {
  return { label: rule.label, score, box: clamped(box), strong };
}

async function startClassifier(
  settings: DetectorSettings,
  detector: Manifest,
): Promise<Classifier | undefined> {
  const { classifier, labelMap } = settings;
  if (!classifier) return undefined;
  checkKnown("classifier.labels", classifier.labels, distinct(labelsOf(detector.classes, labelMap)));
  return Classifier.start(await readManifest(classifier.model), classifier, settings);
}
