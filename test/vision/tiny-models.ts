// ONNX graphs small enough to build in a test, run by the real runtime.
import onnxProto from "onnx-proto";
import { onTestFinished } from "vitest";
import type { Frame } from "../../agent/media/frame.ts";
import { Detector } from "../../agent/vision/detector.ts";
import { detectorSettings } from "../../agent/vision/settings.ts";
import { put, tempFolder } from "../support/folders.ts";

const { onnx } = onnxProto;
const TYPES = { float32: 1, uint8: 2, int64: 7, float16: 10 };
type ElementType = keyof typeof TYPES;
type Shape = readonly (number | string)[];
type Node = onnxProto.onnx.INodeProto;

export const NEVER = new AbortController().signal;

function port(name: string, type: ElementType, shape: Shape) {
  const dim = shape.map((side) => (typeof side === "number" ? { dimValue: side } : { dimParam: side }));
  return { name, type: { tensorType: { elemType: TYPES[type], shape: { dim } } } };
}

function floats(name: string, dims: number[], values: number[]) {
  return { name, dims, dataType: TYPES.float32, floatData: values };
}

function node(
  opType: string,
  input: string[],
  output: string,
  attributes: Record<string, number | number[]> = {},
): Node {
  const attribute = Object.entries(attributes).map(([name, value]) =>
    typeof value === "number" ? { name, type: 2, i: value } : { name, type: 7, ints: value },
  );
  return { opType, input, output: [output], attribute };
}

function encode(graph: onnxProto.onnx.IGraphProto, metadata: Record<string, string> = {}): Buffer {
  const metadataProps = Object.entries(metadata).map(([key, value]) => ({ key, value }));
  const model = {
    irVersion: 8,
    opsetImport: [{ version: 13 }],
    graph: { name: "tiny", ...graph },
    metadataProps,
  };
  return Buffer.from(onnx.ModelProto.encode(model).finish());
}

export interface Canned {
  /** By default one float32 picture of 64x64. */
  inputs?: Record<string, [ElementType, Shape]>;
  /** Nested lists, without the batch. */
  outputs: Record<string, unknown[]>;
  types?: Record<string, ElementType>;
  metadata?: Record<string, string>;
}

/** A model that gives the same outputs whatever it sees. */
export function cannedModel({ inputs, outputs, types = {}, metadata }: Canned): Buffer {
  const shapeOf = (value: unknown): number[] =>
    Array.isArray(value) ? [value.length, ...shapeOf(value[0])] : [];
  const tensors = Object.entries(outputs).map(([name, rows]) => ({
    name,
    type: types[name] ?? "float32",
    shape: [1, ...shapeOf(rows)],
    values: rows.flat(3) as number[],
  }));
  const graph = {
    input: Object.entries(inputs ?? { images: ["float32", [1, 3, 64, 64]] }).map(([name, [type, shape]]) =>
      port(name, type, shape),
    ),
    initializer: tensors.map(({ name, shape, values }) => floats(`${name} values`, shape, values)),
    node: tensors.map(({ name, type }) => node("Cast", [`${name} values`], name, { to: TYPES[type] })),
    output: tensors.map(({ name, type, shape }) => port(name, type, shape)),
  };
  return encode(graph, metadata);
}

/**
 * A model that sees: each 8x8 cell of its 32x32 input is a box, scored as red, green and blue by its mean colour.
 * If `fragile`, a bright colour makes it give NaN.
 */
export function colourModel({ fragile = false, batch = 1, manifest = {} } = {}): string {
  const cells = Array.from({ length: 16 }, (_, cell) => [
    cell % 4,
    cell >> 2,
    (cell % 4) + 1,
    (cell >> 2) + 1,
  ]);
  const bytes = encode({
    input: [port("image", "uint8", [batch, 32, 32, 3])],
    initializer: [
      floats("full", [], [255]),
      floats("limit", [], [fragile ? 0.9 : 1]),
      floats("zero", [], [0]),
      floats(
        "cells",
        [batch, 16, 4],
        Array(batch)
          .fill(cells)
          .flat(2)
          .map((side) => side / 4),
      ),
      { name: "table", dims: [3], dataType: TYPES.int64, int64Data: [batch, 3, 16] },
    ],
    node: [
      node("Cast", ["image"], "bytes", { to: TYPES.float32 }),
      node("Transpose", ["bytes"], "planes", { perm: [0, 3, 1, 2] }),
      node("AveragePool", ["planes"], "means", { kernel_shape: [8, 8], strides: [8, 8] }),
      node("Reshape", ["means", "table"], "columns"),
      node("Transpose", ["columns"], "rows", { perm: [0, 2, 1] }),
      node("Div", ["rows", "full"], "shares"),
      node("Sub", ["limit", "shares"], "room"),
      node("Sqrt", ["room"], "root"),
      node("Mul", ["root", "zero"], "zero or NaN"),
      node("Add", ["shares", "zero or NaN"], "scores"),
      node("Identity", ["cells"], "boxes"),
    ],
    output: [port("boxes", "float32", [batch, 16, 4]), port("scores", "float32", [batch, 16, 3])],
  });
  return saved(bytes, {
    layout: "deckwatch",
    classes: ["red", "green", "blue"],
    labels: ["red", "green"],
    ...manifest,
  });
}

/** Saves a model. The answer is its manifest's path, or its own if it is given none. */
export function saved(bytes: Buffer, manifest?: object): string {
  const folder = tempFolder();
  const file = put(folder, "tiny.onnx", bytes);
  return manifest ? put(folder, "tiny.yaml", JSON.stringify({ file: "tiny.onnx", ...manifest })) : file;
}

/** A detector that is released when the test ends. */
export async function startDetector(settings: object, workers = 1): Promise<Detector> {
  const detector = await Detector.start(
    detectorSettings(".").parse({ provider: "cpu", ...settings }),
    workers,
  );
  onTestFinished(() => detector.release());
  return detector;
}

export type Patch = [left: number, top: number, side: number, colour: number[]];

/** A black frame with coloured squares. */
export function frameWith(width: number, height: number, ...patches: Patch[]): Frame {
  const rgb = Buffer.alloc(width * height * 3);
  for (const [left, top, side, colour] of patches) {
    for (let y = top; y < top + side; y++)
      rgb.fill(Buffer.from(colour), (y * width + left) * 3, (y * width + left + side) * 3);
  }
  return { width, height, rgb };
}
