import path from "node:path";
import { z } from "zod";
import { installedPath } from "../../platform/installation.ts";

const BUILT_IN = ["deck", "quick"];
const FOLDER = installedPath("models/built");

/** Where a model is, given a built-in one's name or a path from `folder`. */
export function modelFile(given: string, folder = "."): string {
  return BUILT_IN.includes(given) ? path.join(FOLDER, `${given}.yaml`) : path.resolve(folder, given);
}

/** A schema that applies `modelFile` to a setting in a file that lies in `folder`. */
export function modelFrom(folder: string): z.ZodType<string, string> {
  return z
    .string()
    .min(1)
    .transform((given) => modelFile(given, folder));
}

/** The detector's model where neither a flag nor a setting names one. */
export function defaultModel(): string {
  return modelFile(process.env.DECKWATCH_MODEL || "deck");
}

export function isBuiltIn(file: string): boolean {
  return path.dirname(file) === FOLDER;
}
