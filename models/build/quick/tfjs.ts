import { readFile } from "node:fs/promises";
import path from "node:path";
import type { Tensor } from "../graph.ts";

export interface TfNode {
  readonly name: string;
  readonly op: string;
  readonly input: readonly string[];
  readonly attr: { strides?: { list: { i: string[] } }; epsilon?: { f: number } };
}

/** A TensorFlow.js graph model. */
export interface TfModel {
  node(name: string): TfNode;
  constant(name: string): Tensor;
}

// The package's hash has been checked, so its shape is known.
interface ModelJson {
  modelTopology: { node: TfNode[] };
  weightsManifest: [{ paths: string[]; weights: { name: string; shape: number[] }[] }];
}

export async function readTfModel(folder: string): Promise<TfModel> {
  const json: ModelJson = JSON.parse(await readFile(path.join(folder, "model.json"), "utf8"));
  const [{ paths, weights }] = json.weightsManifest;
  const shards = await Promise.all(paths.map((shard) => readFile(path.join(folder, shard))));
  // Every constant has four-byte elements, and those that the conversion reads are floats.
  const values = new Float32Array(new Uint8Array(Buffer.concat(shards)).buffer);

  const constants = new Map<string, Tensor>();
  let offset = 0;
  for (const { name, shape } of weights) {
    const length = shape.reduce((product, side) => product * side, 1);
    constants.set(name, { shape, values: values.subarray(offset, offset + length) });
    offset += length;
  }
  return {
    node: lookUpIn(new Map(json.modelTopology.node.map((node) => [node.name, node]))),
    constant: lookUpIn(constants),
  };
}

function lookUpIn<T>(named: ReadonlyMap<string, T>): (name: string) => T {
  return (name) => {
    const found = named.get(name);
    if (!found) throw new Error(`The TensorFlow graph has no ${name}.`);
    return found;
  };
}
