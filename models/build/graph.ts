import proto, { type onnx as Onnx } from "onnx-proto";
import { toHalf } from "../../agent/vision/inference/tensor.ts";

const { onnx } = proto;
const { AttributeType } = onnx.AttributeProto;
export const { DataType } = onnx.TensorProto;

const OPSET = 17;
const IR_VERSION = 8;
const RUNTIME_DOMAIN = "com.microsoft";

export interface Tensor {
  readonly shape: readonly number[];
  readonly values: Float32Array;
}

/** An input or output of the model. A side given as a name may differ from run to run. */
export interface Port {
  readonly name: string;
  readonly type: Onnx.TensorProto.DataType;
  readonly shape: readonly (number | string)[];
}

export type OutputPort = Port & { value: string };

type Attribute = number | readonly number[] | string | { float: number };

/** An ONNX graph under construction. Each method returns the name of the value that it adds. */
export class Graph {
  private readonly nodes: Onnx.INodeProto[] = [];
  private readonly constants: Onnx.ITensorProto[] = [];

  /**
   * @param batch How many pictures a run takes.
   * @param isFixed Whether they are always of one size.
   */
  constructor(
    readonly batch = 1,
    private readonly isFixed = false,
  ) {}

  op(opType: string, input: string[], attributes: Record<string, Attribute> = {}): string {
    const name = `${opType}_${this.nodes.length}`;
    const attribute = Object.entries(attributes).map(([key, value]) => attributeOf(key, value));
    this.nodes.push({ name, opType, input, output: [name], attribute });
    return name;
  }

  /** One of ONNX Runtime's own operators, which other runtimes lack. */
  runtimeOp(opType: string, input: string[], attributes: Record<string, Attribute> = {}): string {
    const name = this.op(opType, input, attributes);
    Object.assign(this.nodes.at(-1) as Onnx.INodeProto, { domain: RUNTIME_DOMAIN });
    return name;
  }

  floats(values: ArrayLike<number>, shape: readonly number[] = [values.length]): string {
    return this.constant(DataType.FLOAT, new Float32Array(values), shape);
  }

  /** Floats stored as float16, which the runtime widens as it loads the model. */
  halves(bytes: Uint8Array, shape: readonly number[]): string {
    const stored = this.constant(DataType.FLOAT16, Uint8Array.from(bytes), shape);
    return this.op("Cast", [stored], { to: DataType.FLOAT });
  }

  /** Floats that stay float16, for the parts of a graph that compute in it. */
  narrowed(values: ArrayLike<number>, shape: readonly number[] = [values.length]): string {
    const bits = new Uint16Array(values.length);
    for (let at = 0; at < bits.length; at++) bits[at] = toHalf(values[at] as number);
    return this.constant(DataType.FLOAT16, bits, shape);
  }

  int8s(values: Int8Array, shape: readonly number[]): string {
    return this.constant(DataType.INT8, values, shape);
  }

  /** From `start` to before `end`, along one axis. */
  slice(value: string, start: number, end: number, axis: number): string {
    return this.op("Slice", [value, ...[start, end, axis].map((number) => this.integers([number]))]);
  }

  /** Where the `count` largest values lie along the last axis, largest first. */
  placesOfLargest(values: string, count: string): string {
    const name = this.op("TopK", [values, count]);
    this.nodes.at(-1)?.output?.push(`${name}_places`);
    return `${name}_places`;
  }

  /** A value's shape, as floats. */
  sidesOf(value: string): string {
    const sides = this.op("Cast", [this.op("Shape", [value])], { to: DataType.FLOAT });
    // ONNX Runtime propagates a known shape through a cast, and then takes the floats for integers. Abs stops
    // the propagation.
    return this.isFixed ? this.op("Abs", [sides]) : sides;
  }

  scalar(value: number): string {
    return this.floats([value], []);
  }

  integers(values: readonly number[], shape: readonly number[] = [values.length]): string {
    return this.constant(DataType.INT64, BigInt64Array.from(values, BigInt), shape);
  }

  /** The model's bytes. Each output takes the value that it names. */
  encode(input: Port, outputs: readonly OutputPort[]): Uint8Array {
    const namings = outputs.map(({ name, value }) => ({
      opType: "Identity",
      input: [value],
      output: [name],
    }));
    const needsRuntime = this.nodes.some(({ domain }) => domain === RUNTIME_DOMAIN);
    return onnx.ModelProto.encode({
      irVersion: IR_VERSION,
      opsetImport: [{ version: OPSET }, ...(needsRuntime ? [{ domain: RUNTIME_DOMAIN, version: 1 }] : [])],
      producerName: "deckwatch",
      graph: {
        name: "deckwatch",
        node: [...this.nodes, ...namings],
        initializer: this.constants,
        input: [valueInfoOf(input)],
        output: outputs.map(valueInfoOf),
      },
    }).finish();
  }

  private constant(dataType: number, values: ArrayBufferView, shape: readonly number[]): string {
    const name = `constant_${this.constants.length}`;
    this.constants.push({ name, dataType, dims: [...shape], rawData: new Uint8Array(values.buffer) });
    return name;
  }
}

function attributeOf(name: string, value: Attribute): Onnx.IAttributeProto {
  if (typeof value === "number") return { name, type: AttributeType.INT, i: value };
  if (typeof value === "string") return { name, type: AttributeType.STRING, s: Buffer.from(value) };
  if ("float" in value) return { name, type: AttributeType.FLOAT, f: value.float };
  return { name, type: AttributeType.INTS, ints: [...value] };
}

function valueInfoOf({ name, type, shape }: Port): Onnx.IValueInfoProto {
  const dim = shape.map((side) => (typeof side === "number" ? { dimValue: side } : { dimParam: side }));
  return { name, type: { tensorType: { elemType: type, shape: { dim } } } };
}
