// Converts the layers of SSDLite's TensorFlow graph to ONNX.

import type { Graph, Tensor } from "../graph.ts";
import type { TfModel, TfNode } from "./tfjs.ts";

/** The side of the square pictures that the network was trained on. */
export const TRAINED_SIDE_PX = 300;

// Before this node the TensorFlow graph only stretches the picture, which the caller's resizing replaces.
const RESIZED_PICTURE = "Preprocessor/map/TensorArrayStack/TensorArrayGatherV3";

/** Copies TensorFlow layers into an ONNX graph, each once, and turns them from NHWC to NCHW. */
export class Layers {
  private readonly source: TfModel;
  private readonly graph: Graph;
  private readonly copied = new Map<string, string>();

  /** `planes` is the picture's levels from 0 to 255, as float [pictures, 3, height, width]. */
  constructor(source: TfModel, graph: Graph, planes: string) {
    this.source = source;
    this.graph = graph;
    this.copied.set(RESIZED_PICTURE, planes);
  }

  /** The ONNX value of a TensorFlow node. */
  copy(name: string): string {
    const value = this.copied.get(name) ?? this.translate(this.source.node(name));
    this.copied.set(name, value);
    return value;
  }

  /** A predictor's last convolution, cut down to the output channels that are wanted, in their order. */
  predictor(name: string, channels: readonly number[]): string {
    const [convolution = "", bias = ""] = this.source.node(`${name}/BiasAdd`).input;
    const [features = "", kernel = ""] = this.source.node(convolution).input;
    const { values } = this.source.constant(bias);
    return this.graph.op("Conv", [
      this.copy(features),
      this.constant(toOnnxKernel(this.source.constant(kernel), channels)),
      this.graph.floats(channels.map((channel) => values[channel] as number)),
    ]);
  }

  private translate(node: TfNode): string {
    const graph = this.graph;
    const [first = "", ...rest] = node.input;
    switch (node.op) {
      case "Const": {
        const { values } = this.source.constant(node.name);
        return graph.floats(values, [values.length, 1, 1]);
      }
      case "Conv2D":
      case "DepthwiseConv2dNative":
        return this.convolution(node);
      case "Add":
        return this.sum(node);
      case "Mul":
      case "Sub":
        return graph.op(
          node.op,
          node.input.map((name) => this.copy(name)),
        );
      case "Relu6":
        return graph.op("Clip", [this.copy(first), graph.scalar(0), graph.scalar(6)]);
      case "FusedBatchNorm":
        return graph.op(
          "BatchNormalization",
          [this.copy(first), ...rest.map((name) => this.constant(this.source.constant(name)))],
          { epsilon: { float: node.attr.epsilon?.f ?? 0 } },
        );
      default:
        throw new Error(`${node.name}: there is no conversion for ${node.op}.`);
    }
  }

  private convolution(node: TfNode): string {
    const [features = "", kernelName = ""] = node.input;
    const kernel = this.source.constant(kernelName);
    const [height = 1, width = 1, inputs = 1] = kernel.shape;
    const depthwise = node.op === "DepthwiseConv2dNative";
    const weights = toOnnxKernel(depthwise ? { ...kernel, shape: [height, width, 1, inputs] } : kernel);
    const stride = strideOf(node);
    // "Same" padding shifts the grid with the parity of the input's size. Keeping the padding that
    // training had puts each cell over the same pixels at every size, where the anchors expect it.
    const total = height - 1;
    const before = stride === 2 && this.trainedSide(features) % 2 === 0 ? 0 : total / 2;
    return this.graph.op("Conv", [this.copy(features), this.constant(weights)], {
      group: depthwise ? inputs : 1,
      strides: [stride, stride],
      pads: [before, before, total - before, total - before],
    });
  }

  /** The side of a node's feature map for a picture of the size that the network was trained on. */
  private trainedSide(name: string): number {
    if (name === RESIZED_PICTURE) return TRAINED_SIDE_PX;
    const node = this.source.node(name);
    const features = node.input.find((input) => this.source.node(input).op !== "Const") ?? "";
    return Math.ceil(this.trainedSide(features) / strideOf(node));
  }

  private sum({ input: [left = "", right = ""] }: TfNode): string {
    const inner = this.source.node(right);
    // TensorFlow left residuals as bias + (convolution + shortcut). ONNX Runtime fuses all three into
    // one operation only when the bias comes straight after its convolution.
    const terms = inner.op === "AddN" ? inner.input.toSpliced(1, 0, left) : [left, right];
    return terms.map((name) => this.copy(name)).reduce((sum, term) => this.graph.op("Add", [sum, term]));
  }

  private constant({ values, shape }: Tensor): string {
    return this.graph.floats(values, shape);
  }
}

function strideOf({ attr }: TfNode): number {
  return Number(attr.strides?.list.i[1] ?? 1);
}

/** From TensorFlow's height, width, input, output to ONNX's output, input, height, width. */
function toOnnxKernel(kernel: Tensor, keptOutputs?: readonly number[]): Tensor {
  const [height = 1, width = 1, inputs = 1, outputs = 1] = kernel.shape;
  const kept = keptOutputs ?? Array.from({ length: outputs }, (_, output) => output);
  const taps = height * width;
  const values = new Float32Array(kept.length * inputs * taps);
  let next = 0;
  for (const output of kept) {
    for (let input = 0; input < inputs; input++) {
      for (let tap = 0; tap < taps; tap++) {
        values[next++] = kernel.values[(tap * inputs + input) * outputs + output] as number;
      }
    }
  }
  return { shape: [kept.length, inputs, height, width], values };
}
