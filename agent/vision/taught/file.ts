// A taught model on disk: `model.yaml`, and beside it one file of weights, which is all that an update
// carries of it.
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import path from "node:path";
import { stringify } from "yaml";
import { z } from "zod";
import { causeOf, messageOf, UsageError } from "../../platform/errors.ts";
import { writeDurably } from "../../platform/files.ts";
import { pathFrom, readYamlFile } from "../../platform/yaml.ts";
import { parseJson } from "../../protocol/commands.ts";
import { sha256Schema } from "../../protocol/event.ts";
import { faoCodeSchema } from "../../protocol/review/species.ts";
import { timeSchema } from "../../protocol/time.ts";
import { fromHalf, toHalf } from "../inference/tensor.ts";
import { type Weight, Weights } from "../model/safetensors.ts";
import { EMBEDDING_LENGTH, type Embedding, normalised } from "./embedding.ts";
import { type Head, type Heads, MISTAKES } from "./heads.ts";

/** The built-in model that every taught one sits on. */
export const TAUGHT_BASE = "deck";
export const MOST_WEIGHT_BYTES = 900_000;
/** Change this if `deck`'s embeddings ever change, since heads mean nothing on other embeddings. */
const FORMAT = "deckwatch-heads-1";
const FILES = { manifest: "model.yaml", weights: "heads.safetensors" };

interface TaughtModel {
  name: string;
  weights: Buffer;
}

export type LoadedTaughtModel = TaughtModel & { sha256: string; heads: Heads };

const bandwidth = z.number().min(0.001).max(10);
const descriptionSchema = z.strictObject({
  judgedUntil: timeSchema.optional(),
  corrections: z.strictObject({ bandwidth }).optional(),
  species: z
    .strictObject({
      bandwidth,
      floor: z.number().min(0.01).max(1),
      species: z
        .array(z.strictObject({ label: z.string().min(1).max(512), faoCode: faoCodeSchema.nullable() }))
        .min(1),
    })
    .optional(),
});

/** Whether a file is the manifest of a taught model, sound or not. */
export function isTaught(file: string): boolean {
  return (
    /\.ya?ml$/i.test(file) && existsSync(file) && "base" in readYamlFile(file, z.looseObject({}), () => {})
  );
}

/** A `UsageError` unless `file` is the manifest of a taught model whose weights are whole. */
export async function readTaughtModel(file: string): Promise<LoadedTaughtModel> {
  if (!isTaught(file))
    throw new UsageError(
      `${file} is not a taught model. Give the ${FILES.manifest} that "deckwatch teach" wrote.`,
    );
  const { name, heads, sha256 } = readYamlFile(
    file,
    z.strictObject({
      name: z.string().min(1),
      base: z.literal(TAUGHT_BASE),
      heads: pathFrom(path.dirname(file)),
      sha256: sha256Schema,
    }),
  );
  const weights = await readFile(heads).catch((error: unknown) => {
    throw new UsageError(`The weights ${heads} cannot be read: ${causeOf(error)}.`);
  });
  if (hashOf(weights) !== sha256)
    throw new UsageError(`The weights ${heads} are not those that ${file} names. Copy both files again.`);
  return { name, weights, sha256, heads: usableHeads({ name, weights }) };
}

/** Returns the manifest's path. Weights that cannot be used are a `UsageError`, and nothing is written. */
export async function writeTaughtModel(folder: string, { name, weights }: TaughtModel): Promise<string> {
  usableHeads({ name, weights });
  const manifest = { name, base: TAUGHT_BASE, heads: FILES.weights, sha256: hashOf(weights) };
  await writeDurably(path.join(folder, FILES.weights), weights);
  await writeDurably(path.join(folder, FILES.manifest), stringify(manifest));
  return path.resolve(folder, FILES.manifest);
}

export function hashOf(weights: Buffer): string {
  return createHash("sha256").update(weights).digest("hex");
}

/**
 * A prototype rounded to 8 bits, as the file will hold it. Weights are fitted to the rounded values, so
 * rounding costs nothing.
 */
export function asStored(prototype: Embedding): Embedding {
  return normalised(toSteps(prototype));
}

function toSteps(prototype: Embedding): Int8Array {
  const step = Math.max(...prototype.map(Math.abs)) / 127;
  return Int8Array.from(prototype, (value) => Math.round(value / step));
}

export function encodeHeads({ corrections, species, judgedUntil }: Heads): Buffer {
  const table = (
    dtype: Weight["dtype"],
    rows: readonly (Int8Array | Uint16Array)[],
    width: number,
  ): Weight => ({
    dtype,
    shape: [rows.length, width],
    bytes: Buffer.concat(rows.map(({ buffer }) => new Uint8Array(buffer))),
  });
  const halves = (rows: readonly Float32Array[], width: number): Weight =>
    table(
      "F16",
      rows.map((row) => Uint16Array.from(row, toHalf)),
      width,
    );
  const tensors = Object.entries({ corrections, species }).flatMap(([name, head]): [string, Weight][] =>
    head
      ? [
          [`${name}.nuisances`, halves(head.nuisances, EMBEDDING_LENGTH)],
          [`${name}.prototypes`, table("I8", head.prototypes.map(toSteps), EMBEDDING_LENGTH)],
          [`${name}.weights`, halves(head.weights, head.weights[0]?.length ?? 0)],
        ]
      : [],
  );
  const description: z.infer<typeof descriptionSchema> = {
    judgedUntil,
    corrections: corrections && { bandwidth: corrections.bandwidth },
    species: species && { bandwidth: species.bandwidth, floor: species.floor, species: [...species.species] },
  };
  return new Weights(new Map(tensors), { format: FORMAT, heads: JSON.stringify(description) }).toBytes();
}

function usableHeads({ name, weights }: TaughtModel): Heads {
  try {
    return decodeHeads(weights);
  } catch (error) {
    throw new UsageError(`The taught model ${name} cannot be used: ${messageOf(error)}.`);
  }
}

function decodeHeads(content: Buffer): Heads {
  if (content.length > MOST_WEIGHT_BYTES) throw new Error(`it is larger than ${MOST_WEIGHT_BYTES} bytes`);
  const file = Weights.parse(content);
  if (file.metadata.format !== FORMAT) throw new Error("it was not taught on this release's built-in model");
  const description = descriptionSchema.safeParse(parseJson(file.metadata.heads ?? "")).data;
  if (!description) throw new Error("its heads are not described");
  const rowsOf = (name: string, dtype: "I8" | "F16", width: number): Float32Array[] => {
    const { shape, bytes } = file.find(name, dtype);
    // The bytes are copied, as the file does not align them.
    const { buffer } = Uint8Array.from(bytes);
    const values =
      dtype === "I8"
        ? Float32Array.from(new Int8Array(buffer))
        : Float32Array.from(new Uint16Array(buffer), fromHalf);
    if (shape.length !== 2 || shape[1] !== width)
      throw new Error(`its tensor ${name} has the shape [${shape}]`);
    if (!values.every(Number.isFinite)) throw new Error(`its tensor ${name} holds NaN or infinity`);
    return Array.from({ length: shape[0] as number }, (_, row) =>
      values.subarray(row * width, (row + 1) * width),
    );
  };
  const tensorsOf = (name: "corrections" | "species", outputs: number): Omit<Head, "bandwidth"> => {
    const prototypes = rowsOf(`${name}.prototypes`, "I8", EMBEDDING_LENGTH).map(normalised);
    const weights = rowsOf(`${name}.weights`, "F16", outputs);
    if (prototypes.length === 0 || weights.length !== prototypes.length)
      throw new Error(
        `its ${name} head has ${prototypes.length} prototypes, and weights for ${weights.length}`,
      );
    return { nuisances: rowsOf(`${name}.nuisances`, "F16", EMBEDDING_LENGTH), prototypes, weights };
  };
  const { corrections, species, judgedUntil } = description;
  return {
    judgedUntil,
    corrections: corrections && { ...corrections, ...tensorsOf("corrections", MISTAKES.length) },
    species: species && { ...species, ...tensorsOf("species", species.species.length) },
  };
}
