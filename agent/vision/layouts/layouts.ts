import { type ClassifierLayout, logitClassifier, probabilityClassifier } from "./classifiers.ts";
import { deckwatch } from "./deckwatch.ts";
import { rfDetr, rtDetr, ultralyticsRtDetr, ultralyticsRtDetrScores } from "./detr.ts";
import type { DetectorLayout } from "./layout.ts";
import { yoloEndToEnd, yolov5, yolov8, yolox, yoloxDecoded } from "./yolo.ts";

const DETECTORS = {
  deckwatch,
  yolov5,
  yolov8,
  "yolo-end-to-end": yoloEndToEnd,
  yolox,
  "yolox-decoded": yoloxDecoded,
  "rt-detr": rtDetr,
  "rf-detr": rfDetr,
  "ultralytics-rt-detr": ultralyticsRtDetr,
  "ultralytics-rt-detr-scores": ultralyticsRtDetrScores,
};

const CLASSIFIERS = { classifier: probabilityClassifier, "classifier-logits": logitClassifier };

/** A layout's name, as manifests write it. */
export type LayoutName = keyof typeof DETECTORS | keyof typeof CLASSIFIERS;
export const LAYOUT_NAMES = Object.keys({ ...DETECTORS, ...CLASSIFIERS }) as LayoutName[];

export const DETECTOR_LAYOUTS: Partial<Record<LayoutName, DetectorLayout>> = DETECTORS;
export const CLASSIFIER_LAYOUTS: Partial<Record<LayoutName, ClassifierLayout>> = CLASSIFIERS;
