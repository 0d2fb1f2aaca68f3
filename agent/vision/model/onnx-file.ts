// onnxruntime-node cannot read a model's metadata, so this walks the few protobuf fields that hold it.
// The numbers are those of onnx.proto.
const MODEL = { graph: 7, metadata: 14 };
const ENTRY = { key: 1, value: 2 };
const GRAPH_OUTPUT = 12;
const VALUE_NAME = 1;
/** From a value to its type, tensor type, shape and sides. */
const TO_SIDES = [2, 1, 2, 1];
const SIDE_LENGTH = 1;

export interface OnnxFacts {
  metadata: Map<string, string>;
  /** Null for a side that the model leaves open. */
  outputs: Map<string, (number | null)[]>;
}

class Malformed extends Error {}

/** Nothing if the bytes are not a whole ONNX model. */
export function readOnnxFacts(model: Buffer): OnnxFacts | undefined {
  try {
    const [graph] = messagesAt(model, [MODEL.graph]);
    if (!graph) return undefined;
    const entries = messagesAt(model, [MODEL.metadata]);
    const outputs = messagesAt(graph, [GRAPH_OUTPUT]);
    return {
      metadata: new Map(entries.map((entry) => [textAt(entry, ENTRY.key), textAt(entry, ENTRY.value)])),
      outputs: new Map(
        outputs.map((value) => [textAt(value, VALUE_NAME), messagesAt(value, TO_SIDES).map(lengthOf)]),
      ),
    };
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}

function lengthOf(side: Buffer): number | null {
  return valuesOf(side, SIDE_LENGTH).find((value) => typeof value === "number") || null;
}

function textAt(message: Buffer, field: number): string {
  return messagesAt(message, [field]).at(-1)?.toString() ?? "";
}

function messagesAt(message: Buffer, path: readonly number[]): Buffer[] {
  return path.reduce(
    (parents, field) =>
      parents.flatMap((parent) => valuesOf(parent, field).filter((value) => Buffer.isBuffer(value))),
    [message],
  );
}

/** Each occurrence of a field: an integer, or a view of its bytes. */
function valuesOf(message: Buffer, field: number): (number | Buffer)[] {
  let at = 0;
  const integer = (): number => {
    for (let value = 0, scale = 1; scale < 2 ** 70 && at < message.length; scale *= 128) {
      const byte = message[at++] as number;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new Malformed();
  };
  const bytes = (count: number): Buffer => {
    if (count > message.length - at) throw new Malformed();
    at += count;
    return message.subarray(at - count, at);
  };
  const readers = [integer, () => bytes(8), () => bytes(integer()), undefined, undefined, () => bytes(4)];

  const values = [];
  while (at < message.length) {
    const tag = integer();
    const read = readers[tag % 8];
    if (!read || tag < 8) throw new Malformed();
    const value = read();
    if (Math.floor(tag / 8) === field) values.push(value);
  }
  return values;
}
