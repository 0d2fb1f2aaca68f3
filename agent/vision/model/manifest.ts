// Reads a model's manifest, from a YAML or JSON file or from the metadata of the ONNX file itself.

import { existsSync } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import path from "node:path";
import { z } from "zod";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { sha256OfFile } from "../../platform/files.ts";
import { didYouMean } from "../../platform/spelling.ts";
import { pathFrom, readYamlFile } from "../../platform/yaml.ts";
import type { ModelFile } from "../inference/runtime.ts";
import { ModelFault } from "../inference/worker.ts";
import { FITS } from "../layouts/layout.ts";
import { LAYOUT_NAMES } from "../layouts/layouts.ts";
import { labelSchema, scoreSchema } from "../settings.ts";
import { isBuiltIn } from "./built-in.ts";
import { distinct } from "./labels.ts";
import type { OnnxFacts } from "./onnx-file.ts";
import { describeExport, parseNames } from "./ultralytics.ts";

const side = z.int().min(1).max(8192);
const perChannel = (value: z.ZodNumber) => z.tuple([value, value, value]);

const hashSchema = z
  .string()
  .regex(/^[0-9a-f]{64}$/i, "give the 64 hex digits that sha256sum prints")
  .toLowerCase();

function manifestSchema(folder: string) {
  return z.strictObject({
    name: z.string().min(1).optional(),
    file: pathFrom(folder),
    sha256: hashSchema.optional(),
    /** The same model in the form that a GPU runs, in float16. */
    gpu: z.strictObject({ file: pathFrom(folder), sha256: hashSchema.optional() }).optional(),
    layout: z.enum(LAYOUT_NAMES),
    input: z
      .strictObject({
        width: side,
        height: side,
        fit: z.enum(FITS),
        channels: z.enum(["rgb", "bgr"]),
        mean: perChannel(z.number()),
        std: perChannel(z.number().positive()),
      })
      .partial()
      .default({}),
    /** In the model's order. An empty entry stands for a class id that the model never uses. */
    classes: z.array(labelSchema.optional()).min(1),
    confidence: z.record(z.string(), scoreSchema).default({}),
    labels: z.array(labelSchema).min(1).optional(),
    /** Classes that not even `detect` shows unless the settings ask for them. */
    onRequest: z.array(labelSchema).optional(),
  });
}

type WrittenManifest = z.infer<ReturnType<typeof manifestSchema>>;
export type Manifest = Omit<WrittenManifest, "gpu"> &
  ModelFile & { name: string; gpu?: ModelFile | undefined };

/** What is known of the model that `file` is or describes, with its hashes checked. */
export async function readManifest(file: string): Promise<Manifest> {
  if (isBuiltIn(file) && !existsSync(file)) {
    throw new UsageError(
      "The built-in models have not been built. Run scripts/setup, or name a model with --model.",
    );
  }
  const manifest = /\.(ya?ml|json)$/i.test(file) ? await written(file) : await embedded(file);
  const checked = async (model: { file: string; sha256?: string | undefined }): Promise<ModelFile> => {
    const sha256 = await sha256OfFile(model.file).catch(unreadable(model.file));
    if ((model.sha256 ?? sha256) === sha256) return { file: model.file, sha256 };
    throw new UsageError(
      `The model ${model.file} has the SHA-256 hash ${sha256}, not the one in ${file}. Copy the model again, or correct the manifest.`,
    );
  };
  const [own, gpu] = await Promise.all([checked(manifest), manifest.gpu && checked(manifest.gpu)]);
  return { ...manifest, ...own, gpu, name: manifest.name ?? path.parse(manifest.file).name };
}

async function written(file: string): Promise<WrittenManifest> {
  const manifest = readYamlFile(file, manifestSchema(path.dirname(file)));
  const { classes, labels = [], onRequest = [], confidence, layout } = manifest;
  const stranger = [...labels, ...onRequest, ...Object.keys(confidence)].find(
    (label) => !classes.includes(label),
  );
  if (stranger !== undefined)
    throw new UsageError(
      `${file}: "${stranger}" is not one of its classes.${didYouMean(stranger, distinct(classes))}`,
    );
  // An end-to-end output does not show how many classes there are, but the metadata may.
  const own =
    layout === "deckwatch"
      ? undefined
      : parseNames((await factsOf(manifest.file)).metadata.get("names") ?? "");
  if (own && own.length !== classes.length) {
    throw new UsageError(
      `${file} lists ${classes.length} classes, but its model has ${own.length}. Correct the list.`,
    );
  }
  return manifest;
}

async function embedded(file: string): Promise<WrittenManifest> {
  // Training writes deck.onnx and deck.yaml, and either name should do.
  const beside = file.replace(/(\.onnx)?$/i, ".yaml");
  const facts = await factsOf(file);
  if (!facts.metadata.has("names") && existsSync(beside)) {
    const manifest = await written(beside);
    if (manifest.file === path.resolve(file)) return manifest;
  }
  try {
    return { file, confidence: {}, ...describeExport(facts) };
  } catch (error) {
    if (!(error instanceof ModelFault)) throw error;
    throw new UsageError(
      `The model ${file} cannot be used alone: ${error.message}. Describe it in a manifest (see docs/reference/detector.md).`,
    );
  }
}

async function factsOf(file: string): Promise<OnnxFacts> {
  // Loaded only here, since onnx-proto would add 40 ms to every command.
  const { readOnnxFacts } = await import("./onnx-file.ts");
  const found = await stat(file).catch(unreadable(file));
  const facts = found.isFile() && readOnnxFacts(await readFile(file).catch(unreadable(file)));
  if (facts) return facts;
  throw new UsageError(`The model ${file} is not an ONNX file, or is cut short. Export or copy it again.`);
}

function unreadable(file: string): (error: unknown) => never {
  return (error) => {
    throw new UsageError(`The model ${file} cannot be read: ${causeOf(error)}.`);
  };
}
