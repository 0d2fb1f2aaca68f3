// `quick`, and the models that scripts/train makes: SSDLite with a small head grafted on.
import { readFile } from "node:fs/promises";
import path from "node:path";
import { type EncodedModel, encodeDetector, joinCandidates } from "../candidates.ts";
import { DataType, Graph, type Port } from "../graph.ts";
import { writeModel } from "../model-files.ts";
import { CACHE, COCO_SSD, withPackage } from "../source.ts";
import { FEATURES, type Head, headCandidates } from "./head.ts";
import { Layers, TRAINED_SIDE_PX } from "./layers.ts";
import { ssdCandidates } from "./ssd.ts";
import { readTfModel, type TfModel } from "./tfjs.ts";

const IMAGE: Port = { name: "image", type: DataType.UINT8, shape: [1, "height", "width", 3] };

export const SSD_NOTICE = `This model contains the weights of SSDLite-MobileNetV2, trained on COCO by the TensorFlow Authors
(Copyright Google LLC) and published with TensorFlow.js as coco-ssd, under the licence below. They were
taken from the npm package ${COCO_SSD.name} ${COCO_SSD.version}.

Deckwatch changed the model: it is converted to ONNX, keeps three of the classes, takes pictures of any
size, decodes its own boxes and has an added head for fish. Deckwatch's fish head learnt from the
Roboflow Universe sets daniel-5cnur/fish-pytorch, brrrrrrr/deepfish-fmyzf (DeepFish) and
siwookim/capston2 and from gayoung0512/Intelligence_CCTV, all declared CC BY 4.0, and from COCO.
`;

export interface Ssd {
  readonly model: TfModel;
  /** The text of Apache-2.0. */
  readonly licence: string;
}

export function loadSsd(): Promise<Ssd> {
  return withPackage(COCO_SSD, CACHE, async (folder) => ({
    model: await readTfModel(path.join(folder, "models/coco-ssd")),
    licence: await readFile(path.join(folder, "LICENSE"), "utf8"),
  }));
}

interface QuickPlan {
  readonly name: string;
  readonly head: Head;
  readonly confidence: Readonly<Record<string, number>>;
}

/** Returns the manifest's path. */
export function writeQuickModel(
  folder: string,
  ssd: Ssd,
  { name, head, confidence }: QuickPlan,
): Promise<string> {
  return writeModel(folder, {
    name,
    ...quickModel(ssd, [head]),
    sidePx: TRAINED_SIDE_PX,
    labels: [...new Set(["person", ...head.classes])],
    confidence,
  });
}

export function quickModel(ssd: Ssd, heads: readonly Head[]): EncodedModel {
  const graph = new Graph();
  const layers = layersOf(graph, ssd);
  const parts = [
    ssdCandidates(graph, layers, ["person", "boat", "bird"]),
    ...heads.map((head) => headCandidates(graph, layers, head)),
  ];
  return encodeDetector(graph, IMAGE, joinCandidates(graph, parts));
}

/** The base network alone, giving the maps that a head is trained on as [1, rows, columns, channels]. */
export function quickFeatureModel(ssd: Ssd): Uint8Array {
  const graph = new Graph();
  const layers = layersOf(graph, ssd);
  const outputs = Object.entries(FEATURES).map(([name, layer]) => ({
    name,
    value: graph.op("Transpose", [layers.copy(layer)], { perm: [0, 2, 3, 1] }),
    type: DataType.FLOAT,
    shape: [1, `${name}_rows`, `${name}_columns`, `${name}_channels`],
  }));
  return graph.encode(IMAGE, outputs);
}

function layersOf(graph: Graph, { model }: Ssd): Layers {
  const planes = graph.op("Transpose", [IMAGE.name], { perm: [0, 3, 1, 2] });
  return new Layers(model, graph, graph.op("Cast", [planes], { to: DataType.FLOAT }));
}
