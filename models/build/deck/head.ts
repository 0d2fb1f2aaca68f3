// The box head of `deck`. models/training/deck/head.py defines the same network in PyTorch, and explains it:
// change both together.

import type { Weights } from "../../../agent/vision/model/safetensors.ts";
import type { Candidates } from "../candidates.ts";
import { DataType, type Graph } from "../graph.ts";
import { HeadLayers } from "../head-layers.ts";
import { PATCH_PX } from "./base.ts";

export const HEAD_CLASSES = ["person", "fish"];
const KEY_WIDTH = 32;
const PATCHES_PER_REACH = 6;

/** The patches' places across, or down, in patches. */
interface Axis {
  /** The columns or rows, from 0. */
  range: string;
  /** Each patch's column or row: [patches, 1]. */
  index: string;
  /** The signed distance from each patch to every column or row: [patches, side]. */
  steps: string;
  /** Each patch's column or row, one-hot: [pictures, patches, side]. */
  marks: string;
}

export interface HeadCandidates extends Candidates {
  /** Which patches show the same subject, from `kinOf`. */
  readonly kin: string;
}

/** One candidate for each patch of `features`, which is [pictures, rows, columns, channels]. */
export function headCandidates(graph: Graph, features: string, weights: Weights): HeadCandidates {
  const net = new HeadLayers(graph, weights);
  const trunk = trunkOf(graph, net, features);
  const read = (name: string, maps = trunk): string => net.perCell(net.convolve(name, maps));
  const axes = axesOf(graph, features);
  const kin = kinOf(graph, axes, { query: read("query"), key: read("key"), reach: read("reach") });
  const { mass, offsets, spreads, shape } = momentsOf(graph, kin, axes);

  const pooled = graph.op("Div", [graph.op("MatMul", [kin, read("value")]), mass]);
  const grid = graph.op("Concat", [graph.op("Shape", [features], { end: 3 }), graph.integers([-1])], {
    axis: 0,
  });
  const group = graph.op("Reshape", [graph.op("Concat", [pooled, ...shape], { axis: 2 }), grid]);
  const told = net.convolve("group", graph.op("Transpose", [group], { perm: [0, 3, 1, 2] }));
  const last = net.refine(graph.op("Add", [trunk, told]), "last", [1]);

  const box = read("box", last);
  const places = graph.op("Add", [
    graph.op(
      "Concat",
      axes.map(({ index }) => index),
      { axis: 1 },
    ),
    graph.scalar(0.5),
  ]);
  const nudges = graph.op("Mul", [graph.slice(box, 0, 2, 2), spreads]);
  const middles = graph.op("Add", [graph.op("Add", [places, offsets]), nudges]);
  const factors = graph.op("Exp", [graph.op("Min", [graph.slice(box, 2, 4, 2), graph.scalar(3)])]);
  const halves = graph.op("Mul", [graph.op("Mul", [spreads, graph.scalar(2)]), factors]);
  const corners = [graph.op("Sub", [middles, halves]), graph.op("Add", [middles, halves])];
  return {
    classes: HEAD_CLASSES,
    boxes: graph.op("Mul", [graph.op("Concat", corners, { axis: 2 }), graph.scalar(PATCH_PX)]),
    scores: withoutRepeats(graph, graph.op("Sigmoid", [read("score", last)]), kin),
    kin,
  };
}

function trunkOf(graph: Graph, net: HeadLayers, features: string): string {
  const window = { kernel_shape: [3, 3], strides: [2, 2], pads: [1, 1, 1, 1], count_include_pad: 1 };
  const halved = (maps: string): string => graph.op("AveragePool", [maps], window);
  const merged = (finer: string, coarser: string): string =>
    graph.op("Add", [finer, net.enlarge(coarser, finer)]);
  const projected = net.convolve("project", graph.op("Transpose", [features], { perm: [0, 3, 1, 2] }));
  const fine = net.refine(projected, "down.0", [1]);
  const middle = net.refine(halved(fine), "down.1", [1, 1]);
  const coarse = net.refine(halved(middle), "down.2", [1, 2]);
  return net.refine(merged(fine, net.refine(merged(middle, coarse), "up.1", [1])), "up.0", [1]);
}

function axesOf(graph: Graph, features: string): Axis[] {
  const sides = graph.sidesOf(features);
  const grid = graph.op("Shape", [features], { start: 1, end: 3 });
  const along = (axis: number, layout: number[]): Axis => {
    const side = graph.op("Gather", [sides, graph.integers([axis], [])]);
    const range = graph.op("Range", [graph.scalar(0), side, graph.scalar(1)]);
    const everywhere = graph.op("Expand", [graph.op("Reshape", [range, graph.integers(layout)]), grid]);
    const index = graph.op("Reshape", [everywhere, graph.integers([-1, 1])]);
    const steps = graph.op("Sub", [range, index]);
    const marks = graph.op("Expand", [marksAt(graph, steps), graph.integers([graph.batch, 1, 1])]);
    return { range, index, steps, marks };
  };
  return [along(2, [1, -1]), along(1, [-1, 1])];
}

/** 1 where a step is 0. If no step is exactly 0, the two nearest share the 1 between them. */
function marksAt(graph: Graph, steps: string): string {
  return graph.op("Relu", [graph.op("Sub", [graph.scalar(1), graph.op("Abs", [steps])])]);
}

/**
 * A patch's kin are the patches that show the same subject. This gives how surely, from 0 to 1: [pictures,
 * patches, patches].
 */
function kinOf(
  graph: Graph,
  axes: readonly Axis[],
  { query, key, reach }: Record<"query" | "key" | "reach", string>,
): string {
  const channel = (index: number): string => graph.slice(reach, index, index + 1, 2);
  const aways = axes.map(({ index, range }, axis) => {
    const vote = graph.op("Add", [index, graph.op("Mul", [channel(axis), graph.scalar(PATCHES_PER_REACH)])]);
    const inside = graph.op("Min", [graph.op("Relu", [vote]), graph.op("ReduceMax", [range])]);
    return graph.op("Sub", [range, inside]);
  });
  const pulls = [2, 4].flatMap((first) =>
    aways.map((away, axis) => {
      const reaches = graph.op("Div", [away, graph.scalar(PATCHES_PER_REACH)]);
      const fading = graph.op("Mul", [
        graph.op("Mul", [reaches, reaches]),
        graph.op("Exp", [channel(first + axis)]),
      ]);
      return graph.op("Sub", [graph.scalar(0.5), fading]);
    }),
  );
  const scaled = graph.op("Mul", [query, graph.scalar(KEY_WIDTH ** -0.5)]);
  const queries = graph.op("Concat", [scaled, ...pulls], { axis: 2 });
  const marks = [...axes.map((axis) => axis.marks), ...aways.map((away) => marksAt(graph, away))];
  const keys = graph.op("Concat", [key, ...marks], { axis: 2 });
  const logits = graph.op("MatMul", [queries, graph.op("Transpose", [keys], { perm: [0, 2, 1] })]);
  return graph.op("HardSigmoid", [logits], { alpha: { float: 0.25 }, beta: { float: 0.5 } });
}

/**
 * For each patch: the number of its kin (`mass`), the offset to their centre, their spread, and the features
 * of those that the last layers read (`shape`).
 */
function momentsOf(
  graph: Graph,
  kin: string,
  axes: readonly Axis[],
): Record<"mass" | "offsets" | "spreads", string> & { shape: string[] } {
  const sum = (values: string): string => graph.op("ReduceSum", [values, graph.integers([2])]);
  const profiles = axes.map(({ marks }) => graph.op("MatMul", [kin, marks]));
  const mass = graph.op("Add", [sum(profiles[0] as string), graph.scalar(0.1)]);
  const meanOf = (term: (steps: string) => string): string => {
    // Divide by the mass before summing, or the sum could overflow where a GPU chooses float16.
    const means = axes.map(({ steps }, axis) =>
      sum(graph.op("Mul", [graph.op("Div", [profiles[axis] as string, mass]), term(steps)])),
    );
    return graph.op("Concat", means, { axis: 2 });
  };
  const squared = (values: string): string => graph.op("Mul", [values, values]);
  const offsets = meanOf((steps) => steps);
  const variances = graph.op("Relu", [graph.op("Sub", [meanOf(squared), squared(offsets)])]);
  const spreads = graph.op("Sqrt", [graph.op("Add", [variances, graph.scalar(0.25)])]);
  const [logSpreads, logMass] = [graph.op("Log", [spreads]), graph.op("Log", [mass])];
  const shape = [
    graph.op("Abs", [graph.op("Div", [offsets, spreads])]),
    logSpreads,
    graph.op("Sub", [logMass, sum(logSpreads)]),
    graph.op("Mul", [logMass, graph.scalar(0.5)]),
  ];
  return { mass, offsets, spreads, shape };
}

/**
 * Suppresses duplicates: a patch loses its score as far as it is kin to a higher-scoring one, however little
 * their boxes overlap.
 */
function withoutRepeats(graph: Graph, scores: string, kin: string): string {
  const kept = HEAD_CLASSES.map((_, kind) => {
    const own = graph.slice(scores, kind, kind + 1, 2);
    const inRow = graph.op("Transpose", [own], { perm: [0, 2, 1] });
    const isHigher = graph.op("Cast", [graph.op("Greater", [own, inRow])], { to: DataType.FLOAT });
    const claim = graph.op("ReduceMax", [graph.op("Mul", [kin, isHigher])], { axes: [1] });
    return graph.op("Mul", [inRow, graph.op("Sub", [graph.scalar(1), claim])]);
  });
  return graph.op("Transpose", [graph.op("Concat", kept, { axis: 1 })], { perm: [0, 2, 1] });
}
