import type { PathLike } from "node:fs";
import { readdir } from "node:fs/promises";
import path from "node:path";
import { causeOf, codeOf } from "../platform/errors.ts";
import { sha256OfFile } from "../platform/files.ts";
import type { HashResult } from "./holdings.ts";

/** A file's hash or why it has none, under the name by which it is to be reported. */
export async function tryHash(file: PathLike, name: string, signal: AbortSignal): Promise<HashResult> {
  try {
    return { path: name, sha256: await sha256OfFile(file, signal) };
  } catch (error) {
    signal.throwIfAborted();
    return { path: name, isMissing: codeOf(error) === "ENOENT", cause: causeOf(error) };
  }
}

/** Everything but folders, at any depth. A folder that does not exist has nothing. */
export async function filesBelow(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true }).catch((error: unknown) => {
    if (codeOf(error) === "ENOENT") return [];
    throw error;
  });
  return entries
    .filter((entry) => !entry.isDirectory())
    .map(({ parentPath, name }) => path.join(parentPath, name))
    .sort();
}
