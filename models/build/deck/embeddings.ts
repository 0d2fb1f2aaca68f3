// The outputs that taught heads read: the base's last tokens, for the whole picture and pooled over each
// likely thing.
import { EMBEDDING_LENGTH } from "../../../agent/vision/taught/embedding.ts";
import { DataType, type Graph, type OutputPort } from "../graph.ts";
import type { HeadCandidates } from "./head.ts";

/**
 * How many of the best candidates get an embedding. The head boxes even unfamiliar things, and scores them
 * above most of the background.
 */
const SHORTLIST = 64;

/** `tokens` is [pictures, 1 + patches, channels], with the class token first. */
export function embeddingOutputs(
  graph: Graph,
  tokens: string,
  { scores, kin }: HeadCandidates,
): OutputPort[] {
  const best = graph.op("ReduceMax", [scores], { axes: [2], keepdims: 0 });
  const patches = graph.op("Gather", [graph.op("Shape", [best]), graph.integers([1], [])]);
  const rows = graph.placesOfLargest(best, graph.op("Min", [patches, graph.integers([SHORTLIST])]));
  // Rows are picked by a matrix product, which any runtime can do for a batch.
  const range = graph.op("Range", [graph.integers([0], []), patches, graph.integers([1], [])]);
  const isPicked = graph.op("Equal", [graph.op("Unsqueeze", [rows, graph.integers([2])]), range]);
  const members = graph.op("MatMul", [graph.op("Cast", [isPicked], { to: DataType.FLOAT }), kin]);
  const mass = graph.op("Add", [graph.op("ReduceSum", [members, graph.integers([2])]), graph.scalar(0.1)]);
  const shares = graph.op("Div", [members, mass]);
  const output = (name: string, value: string, shape: (string | number)[]): OutputPort => ({
    name,
    value,
    type: DataType.FLOAT,
    shape: [graph.batch, ...shape],
  });
  return [
    output("shortlist", graph.op("Cast", [rows], { to: DataType.FLOAT }), ["things"]),
    output("things", graph.op("MatMul", [shares, graph.slice(tokens, 1, 2 ** 31 - 1, 1)]), [
      "things",
      EMBEDDING_LENGTH,
    ]),
    output("whole", graph.slice(tokens, 0, 1, 1), [1, EMBEDDING_LENGTH]),
  ];
}
