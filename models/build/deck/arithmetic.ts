// The heavy steps of a transformer, in the form that suits each kind of processor.
import { DataType, type Graph } from "../graph.ts";

/** `weights` has a row for each output, and is as long as `bias` times the number of inputs. */
export interface Dense {
  readonly weights: Float32Array;
  readonly bias: Float32Array;
}

export interface Arithmetic {
  /** The type of the values that pass between steps. */
  readonly type: typeof DataType.FLOAT | typeof DataType.FLOAT16;
  constant(values: ArrayLike<number>, shape?: readonly number[]): string;
  dense(tokens: string, layer: Dense): string;
  attend(query: string, key: string, value: string, heads: { count: number; width: number }): string;
  gelu(values: string): string;
}

/** Weights use seven bits, as the sum of two 8-bit products would saturate on processors without VNNI. */
const LARGEST_WEIGHT = 63;

function transposed({ weights, bias }: Dense): { values: Float32Array; shape: [number, number] } {
  const [outputs, inputs] = [bias.length, weights.length / bias.length];
  const values = new Float32Array(weights.length);
  for (let output = 0; output < outputs; output++) {
    for (let input = 0; input < inputs; input++)
      values[input * outputs + output] = weights[output * inputs + input] as number;
  }
  return { values, shape: [inputs, outputs] };
}

/** Float16 and standard operators alone, in the patterns that TensorRT fuses. */
export function halfPrecision(graph: Graph): Arithmetic {
  const scalar = (value: number): string => graph.narrowed([value], []);
  return {
    type: DataType.FLOAT16,
    constant: (values, shape) => graph.narrowed(values, shape),
    dense(tokens, layer) {
      const { values, shape } = transposed(layer);
      const product = graph.op("MatMul", [tokens, graph.narrowed(values, shape)]);
      return graph.op("Add", [product, graph.narrowed(layer.bias)]);
    },
    attend(query, key, value, { count, width }) {
      const byHead = (tokens: string, perm: number[]): string =>
        graph.op("Transpose", [graph.op("Reshape", [tokens, graph.integers([0, 0, count, width])])], {
          perm,
        });
      // Scaled before the product, which could otherwise overflow float16.
      const scaled = graph.op("Mul", [byHead(query, [0, 2, 1, 3]), scalar(width ** -0.5)]);
      const shares = graph.op("Softmax", [graph.op("MatMul", [scaled, byHead(key, [0, 2, 3, 1])])]);
      const mixed = graph.op("MatMul", [shares, byHead(value, [0, 2, 1, 3])]);
      const byToken = graph.op("Transpose", [mixed], { perm: [0, 2, 1, 3] });
      return graph.op("Reshape", [byToken, graph.integers([0, 0, count * width])]);
    },
    gelu(values) {
      const erf = graph.op("Erf", [graph.op("Div", [values, scalar(Math.SQRT2)])]);
      return graph.op("Mul", [graph.op("Mul", [values, graph.op("Add", [erf, scalar(1)])]), scalar(0.5)]);
    },
  };
}

/** 8-bit matrix products, with ONNX Runtime's own operators. Inputs are quantised dynamically. */
export function eightBit(graph: Graph): Arithmetic {
  return {
    type: DataType.FLOAT,
    constant: (values, shape) => graph.floats(values, shape),
    dense(tokens, layer) {
      const { values, shape } = transposed(layer);
      const [inputs, outputs] = shape;
      const scales = layer.bias.map((_, output) => {
        const row = layer.weights.subarray(output * inputs, (output + 1) * inputs);
        return row.reduce((most, weight) => Math.max(most, Math.abs(weight)), 1e-20) / LARGEST_WEIGHT;
      });
      const steps = new Int8Array(
        values.map((weight, at) => Math.round(weight / (scales[at % outputs] as number))),
      );
      const parts = [tokens, graph.int8s(steps, shape), graph.floats(scales), "", graph.floats(layer.bias)];
      return graph.runtimeOp("DynamicQuantizeMatMul", parts);
    },
    attend: (query, key, value, { count }) =>
      graph.runtimeOp("MultiHeadAttention", [query, key, value], { num_heads: count }),
    gelu: (values) => graph.runtimeOp("Gelu", [values]),
  };
}
