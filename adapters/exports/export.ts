import { lstat, mkdtemp, readdir, rm } from "node:fs/promises";
import path from "node:path";
import { causeOf, UsageError } from "../../agent/platform/errors.ts";
import { makeFolderDurably, moveContentsDurably, moveDurably } from "../../agent/platform/files.ts";
import { FORMATS, type FormatName } from "./formats.ts";
import { type ExportInput, type ExportReport, type Format, Job } from "./job.ts";

const SCRATCH_PREFIX = ".deckwatch-export-";

/**
 * Writes events to `out`, which appears only once it is complete. `force` replaces a file, never a folder.
 */
export async function exportEvents(
  name: FormatName,
  out: string,
  input: ExportInput,
  { force = false } = {},
): Promise<ExportReport> {
  const format: Format = FORMATS[name];
  const scratch = await makeScratch(format, out, force);
  try {
    const job = new Job(input, format.writes === "file" ? path.join(scratch, path.basename(out)) : scratch);
    await format.write(job);
    await (format.writes === "file" ? moveDurably(job.out, out) : moveContentsDurably(scratch, out));
    return job.report;
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

// A folder's scratch lies inside it, since the folder may be the top of a stick.
async function makeScratch({ writes }: Format, out: string, force: boolean): Promise<string> {
  try {
    await (writes === "file" ? requireFreeFile(out, force) : requireEmptyFolder(out));
    const folder = writes === "file" ? path.dirname(out) : out;
    await makeFolderDurably(folder);
    return await mkdtemp(path.join(folder, SCRATCH_PREFIX));
  } catch (error) {
    throw error instanceof UsageError
      ? error
      : new UsageError(`${out} cannot be written: ${causeOf(error)}.`);
  }
}

async function requireFreeFile(out: string, force: boolean): Promise<void> {
  const found = await lstat(out).catch(() => undefined);
  if (out.endsWith(path.sep) || (found && !found.isFile())) {
    throw new UsageError(`${out} is not a plain file, and this format writes one. Give a file's name.`);
  }
  if (found && !force)
    throw new UsageError(`${out} exists. Choose another name, or give --force to replace it.`);
}

async function requireEmptyFolder(out: string): Promise<void> {
  const entries = await readdir(out).catch(() => []);
  if (entries.every((entry) => entry.startsWith(SCRATCH_PREFIX))) return;
  throw new UsageError(
    `${out} is not empty, and may hold someone's corrections. Choose a new or empty folder.`,
  );
}
