import type { Frame, Size } from "../media/frame.ts";
import { wholeOf } from "../media/resample.ts";
import type { Detection } from "./detection.ts";
import type { Output } from "./inference/tensor.ts";
import type { Placement } from "./input.ts";
import type { DetectorLayout } from "./layouts/layout.ts";
import { DETECTOR_LAYOUTS } from "./layouts/layouts.ts";
import { builtInModel, type Manifest, readManifest } from "./manifest.ts";
import { Model } from "./model.ts";
import { type CameraRules, type LabelRule, type Rules, resolveRules, type Survey } from "./rules.ts";
import { clamped, type Proposal, propose, select } from "./selection.ts";
import type { DetectorSettings } from "./settings.ts";
import { tiledSize, tilesOf } from "./tiles.ts";

/** Finds objects in frames, with one model and each camera's settings. */
export class Detector {
  private constructor(
    readonly manifest: Manifest,
    private readonly layout: DetectorLayout,
    private readonly rules: Rules,
    private readonly model: Model,
  ) {}

  /** Loads and proves the model; a broken one is a `UsageError`. Workers start on demand, up to `workers`. */
  static async start(settings: DetectorSettings, workers: number, survey: Survey = {}): Promise<Detector> {
    const manifest = await readManifest(settings.model ?? builtInModel());
    const layout: DetectorLayout = DETECTOR_LAYOUTS[manifest.layout];
    const rules = resolveRules(settings, manifest, layout.iou, survey);
    const floors = new Float32Array(manifest.classes.length).fill(Infinity);
    const model = await Model.start({
      manifest,
      feed: layout.feed,
      runtime: settings,
      workers,
      prove: (outputs, { input }) => layout.decode(outputs, { input, floors }),
    });
    return new Detector(manifest, layout, rules, model);
  }

  get modelName(): string {
    return this.manifest.name;
  }

  /** JSON of everything that changes results, and of nothing that does not. */
  get identity(): unknown {
    const { general, cameras } = this.rules;
    return JSON.parse(JSON.stringify({ model: this.model.identity, general, cameras: [...cameras] }));
  }

  /** The one really in use. */
  get provider(): string {
    return this.model.provider;
  }

  rulesFor(camera: string): CameraRules {
    return this.rules.cameras.get(camera) ?? this.rules.general;
  }

  /** The size to scale a camera's frames to before `detect`. Another size works, more slowly. */
  frameSize(picture: Size, camera: string): Size {
    const { tiles } = this.rulesFor(camera);
    return tiles ? tiledSize(picture, this.model.input.size, tiles) : this.model.input.fitted(picture);
  }

  /** Best first, weak ones included. Calls may overlap; a frame must stay as it is until its call ends. */
  async detect(frame: Frame, camera: string, signal: AbortSignal): Promise<Detection[]> {
    const rules = this.rulesFor(camera);
    const tiles = rules.tiles ? tilesOf(frame, this.model.input.size, rules.tiles.overlap) : [];
    const read = (outputs: readonly Output[], placement: Placement): Proposal[] =>
      this.proposalsIn(outputs, placement, frame, rules);
    // The whole frame is looked at too, for what is larger than a tile.
    const passes = [wholeOf(frame), ...tiles].map((region) => this.model.run(frame, region, read, signal));
    return select((await Promise.all(passes)).flat(), rules.agnosticNms).map(
      ({ rule, score, box, strong }) => ({
        label: rule.label,
        score,
        box: clamped(box),
        strong,
      }),
    );
  }

  /** Ends the worker processes to free memory. The next `detect` starts them again. */
  release(): Promise<void> {
    return this.model.release();
  }

  private proposalsIn(
    outputs: readonly Output[],
    placement: Placement,
    frame: Size,
    rules: CameraRules,
  ): Proposal[] {
    const floors = new Float32Array(this.manifest.classes.length).fill(Infinity);
    const ruleOfClass: LabelRule[] = [];
    for (const rule of rules.labels) {
      for (const classId of rule.classIds)
        [floors[classId], ruleOfClass[classId]] = [rule.weakConfidence, rule];
    }
    return this.layout
      .decode(outputs, { input: placement.input, floors })
      .map((candidate) => propose(candidate, ruleOfClass[candidate.classId] as LabelRule, placement, frame))
      .filter((proposal) => proposal !== undefined);
  }
}
