import { UsageError } from "../../platform/errors.ts";
import { checkKnown, distinct, entryOf, labelsOf } from "../model/labels.ts";
import type { Manifest } from "../model/manifest.ts";
import type { CameraSettings, DetectorSettings, TileSettings } from "../settings.ts";
import type { Area } from "./areas.ts";

export interface LabelRule {
  label: string;
  /** The model's classes that count as this label. */
  classIds: number[];
  confidence: number;
  weakConfidence: number;
  iou: number;
  maxDetections: number;
  watch: readonly Area[];
  ignore: readonly Area[];
}

/** What applies on one camera, with every default filled in. */
export interface CameraRules {
  labels: LabelRule[];
  agnosticNms: boolean;
  tiles: TileSettings | null;
}

export interface Rules {
  /** For a camera that the settings do not name. */
  general: CameraRules;
  cameras: Map<string, CameraRules>;
}

/** How the commands `detect` and `gpu` differ from a scan. */
export interface RuleOverrides {
  /** Look for every class, unless the settings name labels. */
  everyClass?: boolean;
  /** Stands in for every label's confidence. */
  minScore?: number | undefined;
  /** Pad pictures as the model's GPU file needs, so that the CPU's results can be compared with the GPU's. */
  padded?: boolean;
}

type Classes = Pick<Manifest, "name" | "classes" | "confidence" | "labels" | "onRequest">;

const DEFAULT_CONFIDENCE = 0.5;
const MERGING_IOU = 0.5;

/** The most particular setting wins: a camera's label, the camera, the label, the detector, the manifest. */
export function resolveRules(
  settings: DetectorSettings,
  model: Classes,
  layoutIou: number | undefined,
  overrides: RuleOverrides,
): Rules {
  const labelOfClass = labelsOf(model.classes, settings.labelMap);
  const known = distinct(labelOfClass);
  const offered = model.classes.filter((name) => !model.onRequest?.includes(name ?? ""));
  const usual = distinct(labelsOf((!overrides.everyClass && model.labels) || offered, settings.labelMap));

  const rulesFor = (section: string, camera: CameraSettings): CameraRules => {
    checkKnown(`${section}labels`, camera.labels ?? [], known);
    checkKnown(`${section}perLabel`, Object.keys(camera.perLabel ?? {}), known);
    const { labels = usual, agnosticNms = false, tiles } = { ...settings, ...camera };
    if (labels.length === 0) {
      throw new UsageError("detector.labelMap.ignore leaves nothing to look for. Set detector.labels.");
    }
    const tiled = tiles && tiles.across > 1 ? tiles : null;
    const ruleFor = (label: string): LabelRule => {
      const classIds = labelOfClass.flatMap((own, classId) => (own === label ? [classId] : []));
      const suggested = classIds.map((id) => entryOf(model.confidence, model.classes[id] as string));
      const set = {
        ...settings,
        ...entryOf(settings.perLabel, label),
        ...camera,
        ...entryOf(camera.perLabel, label),
      };
      const confidence = set.confidence ?? Math.max(...suggested.map((score) => score ?? DEFAULT_CONFIDENCE));
      // A model that needs no suppression of its own still gives an object several boxes across tiles or
      // classes.
      const merges = tiled !== null || agnosticNms || classIds.length > 1;
      return {
        label,
        classIds,
        confidence: overrides.minScore ?? confidence,
        weakConfidence: overrides.minScore ?? Math.min(confidence, set.weakConfidence ?? confidence / 2),
        iou: set.iou ?? layoutIou ?? (merges ? MERGING_IOU : 1),
        maxDetections: set.maxDetections ?? 300,
        watch: set.watch ?? [],
        ignore: set.ignore ?? [],
      };
    };
    return { labels: distinct(labels).sort().map(ruleFor), agnosticNms, tiles: tiled };
  };

  const cameras = Object.entries(settings.cameras).sort(([a], [b]) => (a < b ? -1 : 1));
  return {
    general: rulesFor("", settings),
    cameras: new Map(cameras.map(([name, camera]) => [name, rulesFor(`cameras.${name}.`, camera)])),
  };
}
