import type { Dirent } from "node:fs";
import { lstat, readdir } from "node:fs/promises";
import { causeOf, codeOf } from "../platform/errors.ts";
import { joinPath, pathText } from "./source.ts";

export interface SourceFile {
  /** Below the source's root. */
  path: Buffer;
  bytes: number;
  modifiedMs: number;
}

export interface Listing {
  /** In path order. */
  files: SourceFile[];
  /** The paths of the files that `isDeferred` chose. */
  deferred: Buffer[];
  /** Links are never followed: one may lead out of the source, and what lies inside is found anyway. */
  links: string[];
  /** Places that could not be listed, and so may hold unexamined video. */
  problems: { path: string; problem: string }[];
}

export interface WalkOptions {
  /** Folders to pass over, such as the state folder. */
  except?: readonly string[];
  /** Chooses files of which only the path is wanted, which is far quicker to get than a size and a time. */
  isDeferred?(name: string): boolean;
  signal: AbortSignal;
}

const MAX_DEPTH = 64;
const SYSTEM_CLUTTER =
  /^(\._.*|\.DS_Store|\.Trash(es|-\d+)?|\.Spotlight-V100|\.fseventsd|\$RECYCLE\.BIN|RECYCLE[RD]|#recycle|@Recycle|@eaDir|System Volume Information|lost\+found)$/is;

/** Lists the regular files below `root`. */
export async function walk(root: string, { except, isDeferred, signal }: WalkOptions): Promise<Listing> {
  const listing: Listing = { files: [], deferred: [], links: [], problems: [] };

  async function visit(path: Buffer, entry: Dirent<Buffer> | undefined, depth: number): Promise<void> {
    signal.throwIfAborted();
    const absolute = path.length === 0 ? Buffer.from(root) : joinPath(root, path);
    try {
      if (entry?.isSymbolicLink()) listing.links.push(pathText(path));
      else if (entry?.isFile()) {
        const { size, mtimeMs } = await lstat(absolute);
        listing.files.push({ path, bytes: size, modifiedMs: Math.round(mtimeMs) });
      } else if ((!entry || entry.isDirectory()) && !except?.includes(absolute.toString())) {
        await visitFolder(path, absolute, depth);
      }
    } catch (error) {
      signal.throwIfAborted();
      // A recorder may rename or delete a file while its folder is being listed.
      if (!entry || codeOf(error) !== "ENOENT") {
        listing.problems.push({
          path: pathText(path) || ".",
          problem: `it cannot be listed: ${causeOf(error)}`,
        });
      }
    }
  }

  async function visitFolder(path: Buffer, absolute: Buffer, depth: number): Promise<void> {
    if (depth > MAX_DEPTH) throw new Error(`it lies more than ${MAX_DEPTH} folders deep`);
    const entries = await readdir(absolute, { withFileTypes: true, encoding: "buffer" });
    for (const entry of entries.sort((a, b) => Buffer.compare(a.name, b.name))) {
      const name = entry.name.toString();
      if (SYSTEM_CLUTTER.test(name)) continue;
      if (entry.isFile() && isDeferred?.(name)) listing.deferred.push(joinPath(path, entry.name));
      else await visit(joinPath(path, entry.name), entry, depth + 1);
    }
  }

  await visit(Buffer.alloc(0), undefined, 0);
  return listing;
}
