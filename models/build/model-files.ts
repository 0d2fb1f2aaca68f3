import { createHash } from "node:crypto";
import path from "node:path";
import { stringify } from "yaml";
import { writeDurably } from "../../agent/platform/files.ts";
import type { Head } from "./head.ts";
import { TRAINED_SIDE_PX } from "./layers.ts";
import { type BaseNetwork, detectorModel } from "./network.ts";
import { COCO_SSD } from "./source.ts";

const DEFAULT_CONFIDENCE = 0.5;

const NOTICE = `This model contains the weights of SSDLite-MobileNetV2, trained on COCO by the TensorFlow Authors
(Copyright Google LLC) and published with TensorFlow.js as coco-ssd, under the licence below. They were
taken from the npm package ${COCO_SSD.name} ${COCO_SSD.version}.

Deckwatch changed the model: it is converted to ONNX, keeps three of the classes, takes pictures of any
size, decodes its own boxes and has an added head for fish. Deckwatch's fish head learnt from the
Roboflow Universe sets daniel-5cnur/fish-pytorch, brrrrrrr/deepfish-fmyzf (DeepFish) and
siwookim/capston2 and from gayoung0512/Intelligence_CCTV, all declared CC BY 4.0, and from COCO.
`;

export interface ModelPlan {
  readonly name: string;
  readonly head: Head;
  /** Suggested thresholds, for the labels that have been measured. */
  readonly confidence: Readonly<Record<string, number>>;
}

/** Writes a model, its licence notice and, last, its manifest, whose path it returns. */
export async function writeModel(folder: string, base: BaseNetwork, plan: ModelPlan): Promise<string> {
  const { onnx, classes } = detectorModel(base, [plan.head]);
  const confidence = {
    ...Object.fromEntries(classes.map((label) => [label, DEFAULT_CONFIDENCE])),
    ...plan.confidence,
  };
  const manifest = {
    name: plan.name,
    file: `${plan.name}.onnx`,
    sha256: createHash("sha256").update(onnx).digest("hex"),
    layout: "deckwatch",
    input: { width: TRAINED_SIDE_PX, height: TRAINED_SIDE_PX, fit: "unpadded" },
    classes,
    confidence,
    labels: [...new Set(["person", ...plan.head.classes])],
  };
  const manifestFile = path.join(folder, `${plan.name}.yaml`);
  await writeDurably(path.join(folder, manifest.file), onnx);
  await writeDurably(path.join(folder, "NOTICE.txt"), NOTICE + base.licence);
  await writeDurably(manifestFile, stringify(manifest));
  return manifestFile;
}
