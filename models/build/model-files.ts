import { createHash } from "node:crypto";
import path from "node:path";
import { stringify } from "yaml";
import { writeDurably } from "../../agent/platform/files.ts";
import type { EncodedModel } from "./candidates.ts";

const DEFAULT_CONFIDENCE = 0.5;

interface ModelPlan extends EncodedModel {
  readonly name: string;
  /** The same model, in the form that a GPU runs. */
  readonly gpuOnnx?: Uint8Array;
  /** A picture is fitted inside a square of this side. */
  readonly sidePx: number;
  readonly labels: readonly string[];
  readonly onRequest?: readonly string[];
  /** Suggested thresholds, for the labels that have been measured. */
  readonly confidence: Readonly<Record<string, number>>;
}

/** Writes a model and, last, its manifest, whose path it returns. */
export async function writeModel(folder: string, plan: ModelPlan): Promise<string> {
  const { name, classes, sidePx, labels, onRequest, gpuOnnx } = plan;
  const written = async (file: string, onnx: Uint8Array): Promise<{ file: string; sha256: string }> => {
    await writeDurably(path.join(folder, file), onnx);
    return { file, sha256: createHash("sha256").update(onnx).digest("hex") };
  };
  const manifest = {
    name,
    ...(await written(`${name}.onnx`, plan.onnx)),
    gpu: gpuOnnx && (await written(`${name}-gpu.onnx`, gpuOnnx)),
    layout: "deckwatch",
    input: { width: sidePx, height: sidePx, fit: "unpadded" },
    classes,
    confidence: {
      ...Object.fromEntries(classes.map((label) => [label, DEFAULT_CONFIDENCE])),
      ...plan.confidence,
    },
    labels,
    onRequest,
  };
  const manifestFile = path.join(folder, `${name}.yaml`);
  await writeDurably(manifestFile, stringify(manifest));
  return manifestFile;
}

/** The notices that must travel with the models in a folder, and the licence that they refer to. */
export function writeNotice(folder: string, notices: readonly string[], licence: string): Promise<void> {
  return writeDurably(path.join(folder, "NOTICE.txt"), notices.join("\n") + licence);
}
