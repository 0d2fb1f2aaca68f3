import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { mkdir, open, rename, stat } from "node:fs/promises";
import path from "node:path";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { FILE_EXTENSIONS } from "../agent/protocol/event.ts";
import type { FileKey } from "../agent/protocol/routes.ts";
import type { ByteRange, Files } from "./files.ts";

/** Whether the file has this hash. If so, it is on the disk itself by the time this resolves. */
async function verifyAndFlush(file: string, sha256: string): Promise<boolean> {
  const hash = createHash("sha256");
  await pipeline(createReadStream(file), hash);
  if (hash.digest("hex") !== sha256) return false;
  await flush(file);
  return true;
}

async function flush(fileOrFolder: string): Promise<void> {
  const handle = await open(fileOrFolder);
  await handle.sync().finally(() => handle.close());
}

/** Files on a disk. The folder itself is the record of what is held. */
export class FolderFiles implements Files {
  /** Where uploads grow. It is on the same filesystem, so that a finished one is only renamed. */
  readonly uploadFolder: string;

  constructor(private readonly dataFolder: string) {
    this.uploadFolder = path.join(dataFolder, "uploads");
  }

  async find(vessel: string, key: FileKey): Promise<{ path: string; bytes: number } | undefined> {
    const file = this.#pathOf(vessel, key);
    try {
      return { path: file, bytes: (await stat(file)).size };
    } catch (error) {
      if (error instanceof Error && "code" in error && error.code === "ENOENT") return undefined;
      throw error;
    }
  }

  async read(vessel: string, key: FileKey, range?: ByteRange): Promise<Readable> {
    return (await open(this.#pathOf(vessel, key))).createReadStream(range);
  }

  async localCopy(vessel: string, key: FileKey): Promise<string | undefined> {
    return (await this.find(vessel, key))?.path;
  }

  async accept(vessel: string, key: FileKey, uploadId: string): Promise<boolean> {
    const upload = path.join(this.uploadFolder, uploadId);
    if (!(await verifyAndFlush(upload, key.sha256))) return false;
    const file = this.#pathOf(vessel, key);
    await mkdir(path.dirname(file), { recursive: true });
    await rename(upload, file);
    await this.#flushFoldersAbove(file);
    return true;
  }

  async vouchFor(vessel: string, key: FileKey): Promise<number | undefined> {
    const found = await this.find(vessel, key);
    if (!found || !(await verifyAndFlush(found.path, key.sha256))) return undefined;
    await this.#flushFoldersAbove(found.path);
    return found.bytes;
  }

  #pathOf(vessel: string, { kind, sha256 }: FileKey): string {
    return path.join(
      this.dataFolder,
      "files",
      vessel,
      sha256.slice(0, 2),
      `${sha256}.${FILE_EXTENSIONS[kind]}`,
    );
  }

  async #flushFoldersAbove(entry: string): Promise<void> {
    const folder = path.dirname(entry);
    await flush(folder);
    if (folder !== this.dataFolder) await this.#flushFoldersAbove(folder);
  }
}
