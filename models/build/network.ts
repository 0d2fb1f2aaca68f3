import { readFile } from "node:fs/promises";
import path from "node:path";
import { installedPath } from "../../agent/platform/installation.ts";
import { inFractions, joinCandidates } from "./candidates.ts";
import { DataType, Graph, type Port } from "./graph.ts";
import { FEATURES, type Head, headCandidates } from "./head.ts";
import { Layers } from "./layers.ts";
import { COCO_SSD, withPackage } from "./source.ts";
import { ssdCandidates } from "./ssd.ts";
import { readTfModel, type TfModel } from "./tfjs.ts";

const IMAGE: Port = { name: "image", type: DataType.UINT8, shape: [1, "height", "width", 3] };

export interface BaseNetwork {
  readonly model: TfModel;
  readonly licence: string;
}

export function loadBaseNetwork(): Promise<BaseNetwork> {
  return withPackage(COCO_SSD, installedPath("models/cache"), async (folder) => ({
    model: await readTfModel(path.join(folder, "models/coco-ssd")),
    licence: await readFile(path.join(folder, "LICENSE"), "utf8"),
  }));
}

/** The base network and its heads as one ONNX model, with its classes in the order of its scores. */
export function detectorModel(
  base: BaseNetwork,
  heads: readonly Head[],
): { onnx: Uint8Array; classes: readonly string[] } {
  const graph = new Graph();
  const layers = new Layers(base.model, graph, IMAGE.name);
  const { classes, boxes, scores } = joinCandidates(graph, [
    ssdCandidates(graph, layers),
    ...heads.map((head) => headCandidates(graph, layers, head)),
  ]);
  const fractions = inFractions(graph, boxes, IMAGE.name);
  const onnx = graph.encode(IMAGE, [
    { name: "boxes", value: fractions, type: DataType.FLOAT, shape: [1, "candidates", 4] },
    { name: "scores", value: scores, type: DataType.FLOAT, shape: [1, "candidates", classes.length] },
  ]);
  return { onnx, classes };
}

/** The base network alone, giving the maps that a head is trained on as [1, rows, columns, channels]. */
export function featureModel(base: BaseNetwork): Uint8Array {
  const graph = new Graph();
  const layers = new Layers(base.model, graph, IMAGE.name);
  const outputs = Object.entries(FEATURES).map(([name, layer]) => ({
    name,
    value: graph.op("Transpose", [layers.copy(layer)], { perm: [0, 2, 3, 1] }),
    type: DataType.FLOAT,
    shape: [1, `${name}_rows`, `${name}_columns`, `${name}_channels`],
  }));
  return graph.encode(IMAGE, outputs);
}
