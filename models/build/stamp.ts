import { readdir, readFile } from "node:fs/promises";
import path from "node:path";
import { sha256OfFile, writeDurably } from "../../agent/platform/files.ts";

const STAMP = ".stamp";

/** Runs `build`, which fills `folder`, unless neither the inputs nor the folder changed since it last ran. */
export async function buildIfStale(
  folder: string,
  inputs: readonly string[],
  build: () => Promise<void>,
): Promise<void> {
  const stampFile = path.join(folder, STAMP);
  const stamp = await readFile(stampFile, "utf8").catch(() => undefined);
  if (stamp !== undefined && stamp === (await fingerprint(folder, inputs))) return;
  await build();
  await writeDurably(stampFile, await fingerprint(folder, inputs));
}

async function fingerprint(folder: string, inputs: readonly string[]): Promise<string> {
  const outputs = (await filesIn(folder)).filter((file) => path.basename(file) !== STAMP);
  const lines = [...inputs, ...outputs].map(
    async (file) => `${await sha256OfFile(file)}  ${path.basename(file)}\n`,
  );
  return (await Promise.all(lines)).join("");
}

export async function filesIn(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true, recursive: true });
  return entries
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => path.join(parentPath, name))
    .sort();
}
