// models/training/head.py defines the same network in PyTorch: change both together.
import { type Candidates, decodeBoxes } from "./candidates.ts";
import type { Graph } from "./graph.ts";
import type { Layers } from "./layers.ts";
import type { Weights } from "./safetensors.ts";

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
  const net = new HeadLayers(graph, layers, weights);
  const context = net.refine(net.project("coarse"), "context", [1, 2]);
  const fine = graph.op("Add", [net.project("fine"), net.enlarge(context)]);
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

function speciesShares(graph: Graph, net: HeadLayers): string {
  const coarse = net.enlarge(net.project("coarse", "species."));
  const logits = graph.op("Add", [net.project("middle", "species."), coarse]);
  const window = { kernel_shape: [3, 3], pads: [1, 1, 1, 1], count_include_pad: 1 };
  return graph.op("Softmax", [net.perCell(graph.op("AveragePool", [logits], window))], { axis: -1 });
}

class HeadLayers {
  readonly #graph: Graph;
  readonly #base: Layers;
  readonly #weights: Weights;

  constructor(graph: Graph, base: Layers, weights: Weights) {
    this.#graph = graph;
    this.#base = base;
    this.#weights = weights;
  }

  project(feature: keyof typeof FEATURES, prefix = ""): string {
    return this.convolve(prefix + feature, this.#base.copy(FEATURES[feature]));
  }

  /** A chain of residual 3x3 convolutions. */
  refine(maps: string, name: string, dilations: readonly number[]): string {
    const graph = this.#graph;
    return dilations.reduce(
      (input, dilation, index) =>
        graph.op("Relu", [graph.op("Add", [this.convolve(`${name}.${index}`, input, 3, dilation), input])]),
      graph.op("Relu", [maps]),
    );
  }

  convolve(name: string, maps: string, side = 1, dilation = 1): string {
    const graph = this.#graph;
    const kernel = graph.op("Reshape", [this.#weight(`${name}.weight`), graph.integers([0, side, side, -1])]);
    const inputs = [
      maps,
      graph.op("Transpose", [kernel], { perm: [0, 3, 1, 2] }),
      this.#weight(`${name}.bias`),
    ];
    const padding = ((side - 1) / 2) * dilation;
    return graph.op("Conv", inputs, { dilations: [dilation, dilation], pads: Array(4).fill(padding) });
  }

  /** Brings coarse maps to the size of the finer ones. */
  enlarge(maps: string): string {
    const graph = this.#graph;
    const size = graph.op("Shape", [this.#base.copy(FEATURES.middle)], { start: 2 });
    const shape = graph.op("Concat", [graph.op("Shape", [maps], { end: 2 }), size], { axis: 0 });
    const nearest = { mode: "nearest", nearest_mode: "floor", coordinate_transformation_mode: "asymmetric" };
    return graph.op("Resize", [maps, "", "", shape], nearest);
  }

  /** From [1, channels, rows, columns] to [1, cells, channels]. */
  perCell(maps: string): string {
    const flat = this.#graph.op("Reshape", [maps, this.#graph.integers([0, 0, -1])]);
    return this.#graph.op("Transpose", [flat], { perm: [0, 2, 1] });
  }

  #weight(name: string): string {
    const weight = this.#weights.get(name);
    if (!weight) throw new Error(`The head's weights have no ${name}.`);
    return this.#graph.halves(weight.bytes, weight.shape);
  }
}
