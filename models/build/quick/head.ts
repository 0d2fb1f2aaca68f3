// The box head of `quick`. models/training/head.py defines the same network in PyTorch: change both together.

import type { Weights } from "../../../agent/vision/model/safetensors.ts";
import { type Candidates, decodeBoxes } from "../candidates.ts";
import type { Graph } from "../graph.ts";
import { HeadLayers } from "../head-layers.ts";
import type { Layers } from "./layers.ts";

/** The base network's maps that a head reads. `coarse` has half the resolution of the others. */
export const FEATURES = {
  fine: "FeatureExtractor/MobilenetV2/expanded_conv_6/depthwise/Relu6",
  middle: "FeatureExtractor/MobilenetV2/expanded_conv_13/expand/Relu6",
  coarse: "FeatureExtractor/MobilenetV2/Conv_1/Relu6",
};

const PITCH_PX = 16;
const OFFSET_UNIT_PX = 16;
const SIZE_UNIT_PX = 64;

/** A small detector trained on the base network's features. */
export interface Head {
  readonly weights: Weights;
  readonly classes: readonly string[];
}

/** Grafts a head onto the base network. It gives one candidate for each cell of the finer maps. */
export function headCandidates(graph: Graph, layers: Layers, { weights, classes }: Head): Candidates {
  const net = new QuickLayers(graph, layers, weights);
  const context = net.refine(net.project("coarse"), "context", [1, 2]);
  const fine = graph.op("Add", [net.project("fine"), net.toMiddle(context)]);
  const trunk = net.refine(graph.op("Add", [net.project("middle"), fine]), "detail", [1, 2, 1]);

  const cells = graph.op("Transpose", [net.convolve("box", trunk)], { perm: [0, 2, 3, 1] });
  const shift = OFFSET_UNIT_PX / SIZE_UNIT_PX;
  const inAnchors = graph.op("Mul", [cells, graph.floats([shift, shift, 1, 1])]);
  const offsets = graph.op("Unsqueeze", [inAnchors, graph.integers([3])]);

  const presence = graph.op("Sigmoid", [net.perCell(net.convolve("presence", trunk))]);
  return {
    classes,
    boxes: decodeBoxes(graph, offsets, [[SIZE_UNIT_PX, SIZE_UNIT_PX]], PITCH_PX),
    scores: classes.length > 1 ? graph.op("Mul", [presence, speciesShares(graph, net)]) : presence,
  };
}

function speciesShares(graph: Graph, net: QuickLayers): string {
  const coarse = net.toMiddle(net.project("coarse", "species."));
  const logits = graph.op("Add", [net.project("middle", "species."), coarse]);
  const window = { kernel_shape: [3, 3], pads: [1, 1, 1, 1], count_include_pad: 1 };
  return graph.op("Softmax", [net.perCell(graph.op("AveragePool", [logits], window))], { axis: -1 });
}

class QuickLayers extends HeadLayers {
  constructor(
    graph: Graph,
    private readonly base: Layers,
    weights: Weights,
  ) {
    super(graph, weights);
  }

  project(feature: keyof typeof FEATURES, prefix = ""): string {
    return this.convolve(prefix + feature, this.base.copy(FEATURES[feature]));
  }

  /** Brings coarse maps to the size of the finer ones. */
  toMiddle(maps: string): string {
    return this.enlarge(maps, this.base.copy(FEATURES.middle));
  }
}
