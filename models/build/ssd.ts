import { DataType, type Graph } from "./graph.ts";
import { type Layers, TRAINED_SIDE_PX } from "./layers.ts";

/** The classes that are kept, with their numbers in COCO. */
export const BASE_CLASSES = { person: 1, boat: 9, bird: 16 };
const COCO_CLASS_COUNT = 91;

/** Graph values: `boxes` is [1, N, 4], corners in pixels; `scores` is [1, N, classes]. */
export interface Candidates {
  readonly boxes: string;
  readonly scores: string;
}

type Anchor = readonly [widthPx: number, heightPx: number];

function anchor(scale: number, aspect: number): Anchor {
  const sidePx = scale * TRAINED_SIDE_PX;
  return [sidePx * Math.sqrt(aspect), sidePx / Math.sqrt(aspect)];
}

/** The distance between cells in each of SSD's six feature maps, finest first. */
const PITCHES_PX = [19, 10, 5, 3, 2, 1].map((cells) => TRAINED_SIDE_PX / cells);

/** The anchors of a cell in each of those maps. */
const ANCHORS: readonly Anchor[][] = [
  [anchor(0.1, 1), anchor(0.2, 2), anchor(0.2, 1 / 2)],
  ...[0.35, 0.5, 0.65, 0.8, 0.95].map((scale, level, scales) => [
    ...[1, 2, 1 / 2, 3, 1 / 3].map((aspect) => anchor(scale, aspect)),
    anchor(Math.sqrt(scale * (scales[level + 1] ?? 1)), 1),
  ]),
];

/** SSD's candidates. Anchors are laid out from the feature maps' shapes, so the input may have any size. */
export function ssdCandidates(graph: Graph, layers: Layers): Candidates {
  const boxes = ANCHORS.map((anchors, level) => {
    // The network's order is y, x, height, width.
    const offsets = predict(graph, layers, `BoxPredictor_${level}/BoxEncodingPredictor`, {
      anchorCount: anchors.length,
      valuesPerAnchor: 4,
      kept: [1, 0, 3, 2],
    });
    const corners = decodeBoxes(graph, offsets, anchors, PITCHES_PX[level] as number);
    return graph.op("Reshape", [corners, graph.integers([1, -1, 4])]);
  });
  const kept = Object.values(BASE_CLASSES);
  const logits = ANCHORS.map((anchors, level) => {
    const cells = predict(graph, layers, `BoxPredictor_${level}/ClassPredictor`, {
      anchorCount: anchors.length,
      valuesPerAnchor: COCO_CLASS_COUNT,
      kept,
    });
    return graph.op("Reshape", [cells, graph.integers([1, -1, kept.length])]);
  });
  return {
    boxes: graph.op("Concat", boxes, { axis: 1 }),
    scores: graph.op("Sigmoid", [graph.op("Concat", logits, { axis: 1 })]),
  };
}

/** A predictor's output as [1, rows, columns, anchors, kept values]. */
function predict(
  graph: Graph,
  layers: Layers,
  name: string,
  { anchorCount, valuesPerAnchor, kept }: { anchorCount: number; valuesPerAnchor: number; kept: number[] },
): string {
  const channels = Array.from({ length: anchorCount }, (_, index) =>
    kept.map((value) => index * valuesPerAnchor + value),
  );
  const cells = graph.op("Transpose", [layers.predictor(name, channels.flat())], { perm: [0, 2, 3, 1] });
  return graph.op("Reshape", [cells, graph.integers([0, 0, 0, anchorCount, kept.length])]);
}

function decodeBoxes(graph: Graph, offsets: string, anchors: readonly Anchor[], pitchPx: number): string {
  const anchorSizes = graph.floats(anchors.flat(), [anchors.length, 2]);
  const scaled = graph.op("Div", [offsets, graph.floats([10, 10, 5, 5])]);
  const pair = (start: number): string =>
    graph.op("Slice", [scaled, graph.integers([start]), graph.integers([start + 2]), graph.integers([-1])]);
  const centres = graph.op("Add", [
    graph.op("Mul", [pair(0), anchorSizes]),
    cellCentres(graph, offsets, pitchPx),
  ]);
  const halfAnchors = graph.op("Mul", [anchorSizes, graph.scalar(0.5)]);
  const halves = graph.op("Mul", [graph.op("Exp", [pair(2)]), halfAnchors]);
  const corners = [graph.op("Sub", [centres, halves]), graph.op("Add", [centres, halves])];
  return graph.op("Concat", corners, { axis: -1 });
}

/** The x and y of each cell's middle, in pixels, as [1, rows, columns, 1, 2]. */
function cellCentres(graph: Graph, cells: string, pitchPx: number): string {
  const shape = shapeOf(graph, cells);
  const along = (axis: number, layout: number[], step: number[]): string => {
    const count = graph.op("Gather", [shape, graph.integers([axis], [])]);
    const middles = graph.op("Range", [graph.scalar(0.5), count, graph.scalar(1)]);
    return graph.op("Mul", [graph.op("Reshape", [middles, graph.integers(layout)]), graph.floats(step)]);
  };
  return graph.op("Add", [along(2, [1, -1, 1, 1], [pitchPx, 0]), along(1, [-1, 1, 1, 1], [0, pitchPx])]);
}

/** Turns corners in pixels into fractions of the picture. */
export function inFractions(graph: Graph, boxes: string, image: string): string {
  return graph.op("Div", [boxes, graph.op("Gather", [shapeOf(graph, image), graph.integers([2, 1, 2, 1])])]);
}

function shapeOf(graph: Graph, value: string): string {
  return graph.op("Cast", [graph.op("Shape", [value])], { to: DataType.FLOAT });
}
