// Reads a model's metadata and output shapes from its file, since onnxruntime-node cannot read the metadata.
import proto, { type onnx as Onnx } from "onnx-proto";

export interface OnnxFacts {
  metadata: Map<string, string>;
  /** Null for a side that the model leaves open. */
  outputs: Map<string, (number | null)[]>;
}

/** Nothing if the bytes are not a whole ONNX model. */
export function readOnnxFacts(bytes: Buffer): OnnxFacts | undefined {
  const model = decode(bytes);
  if (!model?.graph) return undefined;
  return {
    metadata: new Map(model.metadataProps.map(({ key, value }) => [key ?? "", value ?? ""])),
    outputs: new Map(model.graph.output?.map((output) => [output.name ?? "", shapeOf(output)])),
  };
}

function decode({ buffer, byteOffset, length }: Buffer): Onnx.ModelProto | undefined {
  try {
    // From a Buffer, protobufjs would take a string that is cut short for a whole one.
    return proto.onnx.ModelProto.decode(new Uint8Array(buffer, byteOffset, length));
  } catch {
    return undefined;
  }
}

function shapeOf({ type }: Onnx.IValueInfoProto): (number | null)[] {
  const lengths = type?.tensorType?.shape?.dim?.map(({ dimValue }) => Number(dimValue)) ?? [];
  return lengths.map((length) => (length > 0 ? length : null));
}
