import { existsSync } from "node:fs";
import path from "node:path";
import { z } from "zod";
import { causeOf, UsageError } from "../platform/errors.ts";
import { sha256OfFile } from "../platform/files.ts";
import { installedPath } from "../platform/installation.ts";
import { pathFrom, readYamlFile } from "../platform/yaml.ts";
import { FITS } from "./layouts/layout.ts";
import { DETECTOR_LAYOUTS } from "./layouts/layouts.ts";
import { labelSchema, scoreSchema } from "./settings.ts";

const side = z.int().min(1).max(8192);
const perChannel = (value: z.ZodNumber) => z.tuple([value, value, value]);

function manifestSchema(folder: string) {
  return z.strictObject({
    name: z.string().min(1).optional(),
    file: pathFrom(folder),
    sha256: z
      .string()
      .regex(/^[0-9a-f]{64}$/i, "give the 64 hex digits that sha256sum prints")
      .toLowerCase()
      .optional(),
    layout: z.enum(Object.keys(DETECTOR_LAYOUTS) as (keyof typeof DETECTOR_LAYOUTS)[]),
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
    /** In the model's order. An empty entry stands for an id that it never uses. */
    classes: z.array(labelSchema.optional()).min(1),
    confidence: z.record(z.string(), scoreSchema).default({}),
    labels: z.array(labelSchema).min(1).optional(),
  });
}

export type Manifest = z.infer<ReturnType<typeof manifestSchema>> & { name: string; sha256: string };

export function builtInModel(): string {
  const manifest = installedPath("models/built/deck.yaml");
  if (existsSync(manifest)) return manifest;
  throw new UsageError(
    "The built-in model has not been built. Run scripts/setup, or name a model with --model.",
  );
}

/** What is known of the model that `file` is or describes, with its hash checked. */
export async function readManifest(file: string): Promise<Manifest> {
  const manifest = readYamlFile(file, manifestSchema(path.dirname(file)));
  const sha256 = await sha256OfFile(manifest.file).catch((error: unknown) => {
    throw new UsageError(`The model ${manifest.file} cannot be read: ${causeOf(error)}.`);
  });
  if ((manifest.sha256 ?? sha256) !== sha256) {
    throw new UsageError(
      `The model ${manifest.file} has the SHA-256 hash ${sha256}, not the one in ${file}. Copy the model again, or correct the manifest.`,
    );
  }
  const stranger = [...(manifest.labels ?? []), ...Object.keys(manifest.confidence)].find(
    (label) => !manifest.classes.includes(label),
  );
  if (stranger !== undefined) throw new UsageError(`${file}: "${stranger}" is not one of its classes.`);
  return { ...manifest, name: manifest.name ?? path.parse(manifest.file).name, sha256 };
}
