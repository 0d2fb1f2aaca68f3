import type { Frame, Size } from "../media/frame.ts";
import { type Region, resample, wholeOf } from "../media/pictures/resample.ts";
import { UsageError } from "../platform/errors.ts";
import type { Mask } from "../protocol/masks.ts";
import type { Box } from "../protocol/tracks.ts";
import { costOf, partsAround, zoomOf } from "./change/change.ts";
import type { PartialDetection } from "./change/change-gate.ts";
import { Classifier } from "./classifier.ts";
import { areaOf, boxOf, type Detection, regionOf, sharedArea, type Window, widenBox } from "./detection.ts";
import { machineGpu, providerProblem } from "./inference/providers.ts";
import type { Output } from "./inference/tensor.ts";
import type { DetectorLayout } from "./layouts/layout.ts";
import { DETECTOR_LAYOUTS } from "./layouts/layouts.ts";
import { defaultModel, modelFile } from "./model/built-in.ts";
import { type Placement, placeAt } from "./model/input.ts";
import { checkKnown, checkLabelMap, distinct, entryOf, labelsOf } from "./model/labels.ts";
import { type Manifest, readManifest } from "./model/manifest.ts";
import { Model, type Reader } from "./model/model.ts";
import { maskIn, type RawMask } from "./selection/masks.ts";
import {
  type CameraRules,
  type LabelRule,
  type Rules,
  resolveRules,
  type Survey,
} from "./selection/rules.ts";
import { clamped, type Proposal, propose, select } from "./selection/selection.ts";
import { tiledSize, tilesOf } from "./selection/tiles.ts";
import type { DetectorSettings } from "./settings.ts";
import { isTaught, type LoadedTaughtModel, readTaughtModel, TAUGHT_BASE } from "./taught/file.ts";
import { correct } from "./taught/heads.ts";

/** A strong detection, with its mask if the model segments and sets any pixel. */
export type MaskedDetection = Detection & { mask?: Mask };

type Found = Proposal & { rawMask?: () => RawMask };

interface Reading {
  withMasks?: boolean;
  /** Gives what scores this share of a weak detection, too. */
  floorShare?: number;
}

/**
 * A part shows a thing less well than the whole does. So the best candidate that has this share of a weak detection's
 * score, and is small enough to be enlarged, gets a closer look.
 */
const HINT = { share: 0.4, largest: 0.1 };
/** Parts that cost more than this share of a whole frame save too little, as the whole may be needed after all. */
const DEAREST_PARTS = 0.85;
/** A model that takes no longer a picture than this is quick, and its answer for a part is only a hint. */
const SMALL_MODEL_PX = 320;

/** A window is enlarged by up to this much, since small animals are found far better so. */
const CLOSE_ZOOM = 1.5;
/** It is enlarged only until what is sought is this long, or until it has this share of a whole frame's pixels. */
const CLOSE_ENOUGH = { soughtPx: 125, share: 0.45 };

/** Finds objects in frames, with one model and each camera's settings. */
export class Detector {
  private constructor(
    private readonly settings: DetectorSettings,
    private readonly layout: DetectorLayout,
    private readonly rules: Rules,
    readonly model: Model,
    /** Whether `examine` gives masks. */
    readonly segments: boolean,
    readonly classifier: Classifier | undefined,
    readonly taught: LoadedTaughtModel | undefined,
  ) {}

  /** Loads and proves the model; a broken one is a `UsageError`. Workers start on demand, up to `workers`. */
  static async start(settings: DetectorSettings, workers: number, survey: Survey = {}): Promise<Detector> {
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
    // A classifier that the settings name goes before the taught species.
    const species = classifier ? undefined : taught?.heads.species;
    let model: Model | undefined;
    try {
      checkLabelMap(settings.labelMap, [
        ...manifest.classes,
        ...(classifier?.model.manifest.classes ?? species?.species.map(({ label }) => label) ?? []),
      ]);
      const rules = resolveRules(settings, manifest, layout.iou, survey);
      let segments = false;
      const prove = (outputs: readonly Output[], { input }: Placement): void => {
        layout.decode(outputs, { input, floors: new Float32Array(manifest.classes.length).fill(Infinity) });
        segments = layout.masks?.(outputs) !== undefined;
      };
      const plan = { manifest, feed: layout.feed, runtime: settings, workers, prove, padded: survey.padded };
      model = await Model.start(plan);
      if (species) {
        // Crops come in every shape, and a GPU's file takes only one.
        const onCpu = model.provider === "cpu" ? model : await Model.start({ ...plan, workers: 1 }, ["cpu"]);
        classifier = Classifier.taught(species, onCpu, settings.labelMap);
      }
      return new Detector(settings, layout, rules, model, segments, classifier, taught);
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
      probabilityMaps: this.segments && this.settings.probabilityMaps,
    };
    return JSON.parse(JSON.stringify(identity));
  }

  /** The one really in use. */
  get provider(): string {
    return this.model.provider;
  }

  /** Why that is a slower one than was meant, as a clause. A box that has no GPU and asks for none has no problem. */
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

  /** Best first, weak ones included. Calls may overlap; a frame must stay as it is until its call ends. */
  async detect(frame: Frame, camera: string, signal: AbortSignal): Promise<Detection[]> {
    return (await this.find(frame, camera, false, signal)).map(toDetection);
  }

  /** Whether `detectIn` costs less than `detect`. A GPU's runtime prepares itself anew for each size of input. */
  takesParts(camera: string): boolean {
    return this.provider === "cpu" && this.model.input.takesAnySize && !this.rulesFor(camera).tiles;
  }

  /** The size to scale a camera's frames to before `detectIn`. */
  closeFrameSize(picture: Size, camera: string): Size {
    const usual = this.frameSize(picture, camera);
    const zoom = this.takesParts(camera) ? Math.min(CLOSE_ZOOM, Math.max(1, picture.width / usual.width)) : 1;
    return { width: Math.round(usual.width * zoom), height: Math.round(usual.height * zoom) };
  }

  /** Whether a whole frame costs so much that it pays to show the model no more than it must see. */
  isSparing(camera: string): boolean {
    const { width, height } = this.model.input.size;
    return this.takesParts(camera) && Math.max(width, height) > SMALL_MODEL_PX;
  }

  /** As `detect`, for those `labels` that show in some windows of a frame. Only where it `takesParts`. */
  async detectIn(
    frame: Frame,
    { windows, labels }: { windows: readonly Window[]; labels: readonly string[] },
    camera: string,
    signal: AbortSignal,
  ): Promise<Detection[]> {
    const usualScale = this.frameSize(frame, camera).width / frame.width;
    const longerPx = Math.max(frame.width, frame.height);
    const lookAt = async (some: readonly Window[]): Promise<Found[]> => {
      const placements = some.map(({ box, soughtLength }) => {
        const enough = CLOSE_ENOUGH.soughtPx / (soughtLength * longerPx);
        const affordable = usualScale * Math.sqrt(CLOSE_ENOUGH.share / areaOf(box));
        return placeAt(regionOf(box, frame), Math.min(1, Math.max(usualScale, Math.min(enough, affordable))));
      });
      const found = await this.findAt(frame, placements, camera, {}, signal);
      return found.filter(({ rule }) => labels.includes(rule.label));
    };
    const found = await lookAt(windows);
    // What a window's edge cuts is looked at again, with its surroundings.
    const again = await lookAt(
      found.filter(({ cut, strong }) => cut && strong).map(({ box }) => surrounding(box, frame)),
    );
    return select(
      [...found, ...again].filter(({ cut }) => !cut),
      this.rulesFor(camera).agnosticNms,
    ).map(toDetection);
  }

  /** What shows in some parts of a frame of `frameSize`. Undefined if it is better to look at the whole. */
  async detectParts(
    frame: Frame,
    parts: readonly Box[],
    camera: string,
    signal: AbortSignal,
  ): Promise<PartialDetection[] | undefined> {
    const cost = parts.reduce((sum, part) => sum + costOf(part), 0);
    if (!this.takesParts(camera) || cost > DEAREST_PARTS) return undefined;
    const isSparing = this.isSparing(camera);
    const lookAt = (some: readonly Box[], floorShare: number): Promise<Found[]> => {
      const placements = some.map((part) => placeAt(regionOf(part, frame), isSparing ? zoomOf(part) : 1));
      return this.findAt(frame, placements, camera, { floorShare }, signal);
    };
    if (!isSparing) return (await lookAt(parts, 1)).length === 0 ? [] : undefined;

    const all = await lookAt(parts, HINT.share);
    const found = all.filter(({ score, rule }) => score >= rule.weakConfidence);
    const isNew = (one: Found): boolean =>
      found.every(({ box, rule }) => rule !== one.rule || sharedArea(box, one.box) === 0);
    const hint = all.find((one) => !one.cut && areaOf(one.box) < HINT.largest && isNew(one));
    const closer = await lookAt(hint ? partsAround([hint.box], frame) : [], 1);
    const kept = select([...found, ...closer.filter(({ cut }) => !cut)], this.rulesFor(camera).agnosticNms);
    return kept.map((one) => ({ ...toDetection(one), cut: one.cut }));
  }

  /** As `detect`, for a still at any size: only the strong detections, with masks in its pixels. */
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
    // With tiles the whole frame is looked at too, for what is larger than one.
    const placements = [wholeOf(frame), ...this.tilesIn(frame, camera)].map((region) =>
      this.model.input.place(region),
    );
    return this.findAt(frame, placements, camera, { withMasks }, signal);
  }

  private async findAt(
    frame: Frame,
    placements: readonly Placement[],
    camera: string,
    reading: Reading,
    signal: AbortSignal,
  ): Promise<Found[]> {
    const read = this.readerFor(frame, camera, reading);
    const passes = await Promise.all(
      placements.map((placement) => this.model.run(frame, placement, read, signal)),
    );
    return select(passes.flat(), this.rulesFor(camera).agnosticNms);
  }

  private readerFor(frame: Frame, camera: string, { withMasks, floorShare = 1 }: Reading): Reader<Found[]> {
    const { labels } = this.rulesFor(camera);
    const floors = new Float32Array(this.model.manifest.classes.length).fill(Infinity);
    const ruleOfClass: LabelRule[] = [];
    for (const rule of labels) {
      for (const classId of rule.classIds)
        [floors[classId], ruleOfClass[classId]] = [floorShare * rule.weakConfidence, rule];
    }
    const corrections = this.taught?.heads.corrections;
    return (outputs, placement) => {
      if (corrections) correct(corrections, outputs);
      const maskOf = withMasks ? this.layout.masks?.(outputs) : undefined;
      return this.layout.decode(outputs, { input: placement.input, floors }).flatMap((candidate) => {
        const proposal = propose(candidate, ruleOfClass[candidate.classId] as LabelRule, placement, frame);
        if (!proposal || !maskOf) return proposal ?? [];
        return { ...proposal, rawMask: () => ({ logits: maskOf(candidate.row), placement, frame }) };
      });
    };
  }
}

function surrounding(box: Box, frame: Size): Window {
  const { width, height } = regionOf(box, frame);
  const length = Math.max(width, height) / Math.max(frame.width, frame.height);
  return { box: widenBox(box, length, frame), soughtLength: length };
}

function toDetection({ rule, score, box, strong }: Proposal): Detection {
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
