import { createHash } from "node:crypto";
import type { PathLike } from "node:fs";
import { mkdir, open, readdir, realpath, rename, rm, writeFile } from "node:fs/promises";
import path from "node:path";

async function sync(fileOrFolder: string): Promise<void> {
  const handle = await open(fileOrFolder, "r");
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Creates a folder and its parents so that they outlast a power cut. */
export async function makeFolderDurably(folder: string): Promise<void> {
  const topmost = await mkdir(folder, { recursive: true });
  if (topmost === undefined) return;
  for (let made = path.resolve(folder); made.startsWith(path.resolve(topmost)); made = path.dirname(made)) {
    await sync(path.dirname(made));
  }
}

/** Moves a finished file within one filesystem. After a power cut, `target` is whole or absent. */
export async function moveDurably(finished: string, target: string): Promise<void> {
  await sync(finished);
  await makeFolderDurably(path.dirname(target));
  await rename(finished, target);
  await sync(path.dirname(target));
}

/** As `moveDurably`, for a folder's contents. Without the sync, a pulled USB stick could hold empty files. */
export async function moveContentsDurably(finished: string, target: string): Promise<void> {
  for (const entry of await readdir(finished, { recursive: true })) await sync(path.join(finished, entry));
  for (const entry of await readdir(finished))
    await moveDurably(path.join(finished, entry), path.join(target, entry));
}

export async function writeDurably(target: string, data: Parameters<typeof writeFile>[1]): Promise<void> {
  // A fixed name, so that a retry overwrites what a power cut left behind.
  const partial = `${target}.partial`;
  await makeFolderDurably(path.dirname(target));
  try {
    await writeFile(partial, data);
    await moveDurably(partial, target);
  } finally {
    await rm(partial, { force: true });
  }
}

export async function sha256OfFile(
  file: PathLike,
  signal?: AbortSignal,
  onProgress?: () => void,
): Promise<string> {
  const hash = createHash("sha256");
  // One buffer is reused. A stream's new buffers cause a full garbage collection every few blocks.
  const block = Buffer.allocUnsafe(1 << 20);
  const handle = await open(file, "r");
  try {
    for (;;) {
      signal?.throwIfAborted();
      const { bytesRead } = await handle.read(block, 0, block.length);
      if (bytesRead === 0) return hash.digest("hex");
      hash.update(block.subarray(0, bytesRead));
      onProgress?.();
    }
  } finally {
    await handle.close();
  }
}

/** Whether `inner` is `outer` or lies below it. Expects resolved paths. */
export function isWithin(outer: string, inner: string): boolean {
  return inner === outer || inner.startsWith(outer.endsWith(path.sep) ? outer : outer + path.sep);
}

/** The real path of something that need not exist yet. */
export async function resolveLinks(target: string): Promise<string> {
  const parent = path.dirname(target);
  return realpath(target).catch(async () =>
    parent === target ? target : path.join(await resolveLinks(parent), path.basename(target)),
  );
}
