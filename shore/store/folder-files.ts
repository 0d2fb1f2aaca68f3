import { constants, createReadStream, mkdirSync } from "node:fs";
import { access, mkdir, open, rename, stat } from "node:fs/promises";
import path from "node:path";
import type { Readable } from "node:stream";
import { FileStore } from "@tus/file-store";
import type { FileKey } from "../../agent/protocol/routes.ts";
import { type ByteRange, type Files, hashOf, nameOf, TUS_EXTENSIONS, UNFINISHED_KEPT_MS } from "./files.ts";

/** Files on a disk. The folder itself is the record of what is held. */
export class FolderFiles implements Files {
  /** Holds unfinished uploads. It is on the same filesystem, so that a finished upload is only renamed. */
  private readonly uploadFolder: string;
  readonly uploads: FileStore;

  constructor(private readonly dataFolder: string) {
    this.uploadFolder = path.join(dataFolder, "uploads");
    // tus's FileStore would create the folder too, but later, and would end the process if that failed.
    mkdirSync(this.uploadFolder, { recursive: true });
    this.uploads = new FileStore({
      directory: this.uploadFolder,
      expirationPeriodInMilliseconds: UNFINISHED_KEPT_MS,
    });
    this.uploads.extensions = TUS_EXTENSIONS;
  }

  async find(vessel: string, key: FileKey): Promise<{ path: string; bytes: number } | undefined> {
    const file = this.pathOf(vessel, key);
    try {
      return { path: file, bytes: (await stat(file)).size };
    } catch (error) {
      if (error instanceof Error && "code" in error && error.code === "ENOENT") return undefined;
      throw error;
    }
  }

  async read(vessel: string, key: FileKey, range?: ByteRange): Promise<Readable> {
    return (await open(this.pathOf(vessel, key))).createReadStream(range);
  }

  async localCopy(vessel: string, key: FileKey): Promise<string | undefined> {
    return (await this.find(vessel, key))?.path;
  }

  async accept(vessel: string, key: FileKey, uploadId: string): Promise<boolean> {
    const upload = path.join(this.uploadFolder, uploadId);
    if (!(await verifyAndFlush(upload, key.sha256))) {
      await this.uploads.remove(uploadId);
      return false;
    }
    const file = this.pathOf(vessel, key);
    await mkdir(path.dirname(file), { recursive: true });
    await rename(upload, file);
    await this.flushFoldersAbove(file);
    await this.uploads.configstore.delete(uploadId);
    return true;
  }

  readUpload(uploadId: string): AsyncIterable<Buffer> {
    return createReadStream(path.join(this.uploadFolder, uploadId));
  }

  async vouchFor(vessel: string, key: FileKey): Promise<number | undefined> {
    const found = await this.find(vessel, key);
    if (!found || !(await verifyAndFlush(found.path, key.sha256))) return undefined;
    await this.flushFoldersAbove(found.path);
    return found.bytes;
  }

  async sweep(): Promise<void> {
    await this.uploads.deleteExpired();
  }

  check(): Promise<void> {
    return access(this.uploadFolder, constants.W_OK);
  }

  private pathOf(vessel: string, key: FileKey): string {
    return path.join(this.dataFolder, nameOf(vessel, key));
  }

  private async flushFoldersAbove(entry: string): Promise<void> {
    const folder = path.dirname(entry);
    await flush(folder);
    if (folder !== this.dataFolder) await this.flushFoldersAbove(folder);
  }
}

/** Whether the file has this hash. If so, it is synced to disk before this resolves. */
async function verifyAndFlush(file: string, sha256: string): Promise<boolean> {
  if ((await hashOf(createReadStream(file))) !== sha256) return false;
  await flush(file);
  return true;
}

async function flush(fileOrFolder: string): Promise<void> {
  const handle = await open(fileOrFolder);
  await handle.sync().finally(() => handle.close());
}
