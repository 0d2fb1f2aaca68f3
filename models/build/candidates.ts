import { DataType, type Graph, type OutputPort, type Port } from "./graph.ts";

/**
 * Values in the graph: `boxes` is [pictures, N, 4], corners in pixels, and `scores` is [pictures, N,
 * classes].
 */
export interface Candidates {
  readonly classes: readonly string[];
  readonly boxes: string;
  readonly scores: string;
}

export type Anchor = readonly [widthPx: number, heightPx: number];

export interface EncodedModel {
  readonly onnx: Uint8Array;
  /** In the order of its scores. */
  readonly classes: readonly string[];
}

/**
 * Boxes from `offsets`, which is [1, rows, columns, anchors, 4]: x and y from the cell's middle, then
 * the logarithms of width and height, all in units of the anchor.
 */
export function decodeBoxes(
  graph: Graph,
  offsets: string,
  anchors: readonly Anchor[],
  pitchPx: number,
): string {
  const anchorSizes = graph.floats(anchors.flat(), [anchors.length, 2]);
  const pair = (start: number): string => graph.slice(offsets, start, start + 2, -1);
  const shifts = graph.op("Mul", [pair(0), anchorSizes]);
  const centres = graph.op("Add", [shifts, cellCentres(graph, offsets, pitchPx)]);
  const halfAnchors = graph.op("Mul", [anchorSizes, graph.scalar(0.5)]);
  const halves = graph.op("Mul", [graph.op("Exp", [pair(2)]), halfAnchors]);
  const corners = [graph.op("Sub", [centres, halves]), graph.op("Add", [centres, halves])];
  return graph.op("Reshape", [
    graph.op("Concat", corners, { axis: -1 }),
    graph.integers([graph.batch, -1, 4]),
  ]);
}

/** The x and y of each cell's middle, in pixels, as [1, rows, columns, 1, 2]. */
function cellCentres(graph: Graph, cells: string, pitchPx: number): string {
  const shape = graph.sidesOf(cells);
  const along = (axis: number, layout: number[], step: number[]): string => {
    const count = graph.op("Gather", [shape, graph.integers([axis], [])]);
    const middles = graph.op("Range", [graph.scalar(0.5), count, graph.scalar(1)]);
    return graph.op("Mul", [graph.op("Reshape", [middles, graph.integers(layout)]), graph.floats(step)]);
  };
  return graph.op("Add", [along(2, [1, -1, 1, 1], [pitchPx, 0]), along(1, [-1, 1, 1, 1], [0, pitchPx])]);
}

/**
 * One list of all the parts' candidates. A candidate scores 0 for the classes that its part does not know.
 */
export function joinCandidates(graph: Graph, parts: readonly Candidates[]): Candidates {
  const classes = [...new Set(parts.flatMap((part) => part.classes))];
  const scores = parts.map((part) => {
    const placing = part.classes.flatMap((own) => classes.map((label) => Number(label === own)));
    return graph.op("MatMul", [part.scores, graph.floats(placing, [part.classes.length, classes.length])]);
  });
  const boxes = parts.map((part) => part.boxes);
  return {
    classes,
    boxes: graph.op("Concat", boxes, { axis: 1 }),
    scores: graph.op("Concat", scores, { axis: 1 }),
  };
}

/** The model in the `deckwatch` layout, whose corners are fractions of the picture. */
export function encodeDetector(
  graph: Graph,
  image: Port,
  { classes, boxes, scores }: Candidates,
  further: readonly OutputPort[] = [],
): EncodedModel {
  const sides = graph.op("Gather", [graph.sidesOf(image.name), graph.integers([2, 1, 2, 1])]);
  const output = (name: string, value: string, width: number) => ({
    name,
    value,
    type: DataType.FLOAT,
    shape: [graph.batch, "candidates", width],
  });
  const outputs = [
    output("boxes", graph.op("Div", [boxes, sides]), 4),
    output("scores", scores, classes.length),
    ...further,
  ];
  return { onnx: graph.encode(image, outputs), classes };
}
