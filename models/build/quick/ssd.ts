import { type Anchor, type Candidates, decodeBoxes } from "../candidates.ts";
import type { Graph } from "../graph.ts";
import { type Layers, TRAINED_SIDE_PX } from "./layers.ts";

/** The classes that can be kept, with their numbers in COCO. */
const BASE_CLASSES = { person: 1, boat: 9, bird: 16 };
const COCO_CLASS_COUNT = 91;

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
export function ssdCandidates(
  graph: Graph,
  layers: Layers,
  classes: readonly (keyof typeof BASE_CLASSES)[],
): Candidates {
  const boxes = ANCHORS.map((anchors, level) => {
    // The network's order is y, x, height, width.
    const offsets = predict(graph, layers, `BoxPredictor_${level}/BoxEncodingPredictor`, {
      anchorCount: anchors.length,
      valuesPerAnchor: 4,
      kept: [1, 0, 3, 2],
    });
    const inAnchors = graph.op("Div", [offsets, graph.floats([10, 10, 5, 5])]);
    return decodeBoxes(graph, inAnchors, anchors, PITCHES_PX[level] as number);
  });
  const kept = classes.map((label) => BASE_CLASSES[label]);
  const logits = ANCHORS.map((anchors, level) => {
    const cells = predict(graph, layers, `BoxPredictor_${level}/ClassPredictor`, {
      anchorCount: anchors.length,
      valuesPerAnchor: COCO_CLASS_COUNT,
      kept,
    });
    return graph.op("Reshape", [cells, graph.integers([graph.batch, -1, kept.length])]);
  });
  return {
    classes,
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
