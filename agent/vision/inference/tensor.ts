/**
 * The element types that cross the pipe. Node 20 has no Float16Array, so float16 values travel as their bits.
 */
export const ARRAYS = {
  float32: Float32Array,
  float64: Float64Array,
  float16: Uint16Array,
  uint8: Uint8Array,
  int32: Int32Array,
  int64: BigInt64Array,
} as const;

type TensorType = keyof typeof ARRAYS;
type TensorData = InstanceType<(typeof ARRAYS)[TensorType]>;

export interface Tensor {
  name: string;
  type: TensorType;
  shape: readonly number[];
  data: TensorData;
}

/** A model's output, in one element type whatever the model's own. */
export interface Output {
  name: string;
  shape: readonly number[];
  data: Float32Array;
}

const HALF_STEPS = Float64Array.from({ length: 31 }, (_, exponent) => 2 ** (Math.max(exponent, 1) - 25));

/** Hands out the same memory for the same tensor each time, so that a frame allocates none. */
export class TensorMemory {
  private readonly kept = new Map<string, TensorData>();

  tensor(name: string, type: TensorType, shape: readonly number[]): Tensor {
    const length = shape.reduce((product, side) => product * side, 1);
    const key = `${type} ${name}`;
    let data = this.kept.get(key);
    if (data?.length !== length) {
      data = new ARRAYS[type](length);
      this.kept.set(key, data);
    }
    return { name, type, shape, data };
  }
}

export function toOutput({ name, type, shape, data }: Tensor, memory: TensorMemory): Output {
  if (data instanceof Float32Array) return { name, shape, data };
  const floats = memory.tensor(name, "float32", shape).data as Float32Array;
  const convert = type === "float16" ? fromHalf : Number;
  for (let index = 0; index < floats.length; index++) floats[index] = convert(data[index] as number);
  return { name, shape, data: floats };
}

export function fromHalf(bits: number): number {
  const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023];
  const step = HALF_STEPS[exponent];
  const size = step ? (exponent ? 1024 + fraction : fraction) * step : fraction ? NaN : Infinity;
  return bits >> 15 ? -size : size;
}

/** The bits of the nearest half-precision number. Expects a value within that type's range. */
export function toHalf(value: number): number {
  const exponent = Math.max(-14, Math.floor(Math.log2(Math.abs(value))));
  const bits = ((exponent + 14) << 10) + Math.round(Math.abs(value) * 2 ** (10 - exponent));
  return value < 0 ? bits | 0x8000 : bits;
}
