import { createHash, randomUUID } from "node:crypto";
import { createWriteStream, existsSync } from "node:fs";
import { mkdir, readdir, rename, rm, stat } from "node:fs/promises";
import path from "node:path";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { FileKey } from "../../agent/protocol/routes.ts";
import type { Database } from "../store/database.ts";
import { type ByteRange, type Files, type HeldFile, hashOf, nameOf } from "../store/files.ts";
import type { Bucket } from "./bucket.ts";
import { BucketUploads } from "./bucket-uploads.ts";

const COPY_KEPT_MS = 86_400_000;
/** S3 answers HEAD alike for a missing object and a missing bucket, so `check` looks for this object. */
const MARKER = "deckwatch.txt";

class WrongHash extends Error {}

/** Files in an S3-compatible bucket, which is itself the record of what is held. */
export class BucketFiles implements Files {
  readonly uploads: BucketUploads;
  private readonly copies: string;

  constructor(
    private readonly bucket: Bucket,
    database: Database,
    dataFolder: string,
  ) {
    this.uploads = new BucketUploads(database, bucket);
    this.copies = path.join(dataFolder, "copies");
  }

  async find(vessel: string, key: FileKey): Promise<HeldFile | undefined> {
    const bytes = await this.bucket.sizeOf(nameOf(vessel, key));
    return bytes === undefined ? undefined : { bytes, path: null };
  }

  async read(vessel: string, key: FileKey, range?: ByteRange): Promise<Readable> {
    const content = await this.bucket.get(nameOf(vessel, key), range);
    if (!content) throw new Error(`the bucket does not hold ${nameOf(vessel, key)}`);
    return content;
  }

  async localCopy(vessel: string, key: FileKey): Promise<string | undefined> {
    const name = nameOf(vessel, key);
    const copy = path.join(this.copies, `${vessel}~${path.basename(name)}`);
    if (existsSync(copy)) return copy;
    await mkdir(this.copies, { recursive: true });
    const content = await this.bucket.get(name);
    if (!content) return undefined;
    const partial = `${copy}.${randomUUID()}`;
    await pipeline(content, createWriteStream(partial, { flush: true }));
    await rename(partial, copy);
    return copy;
  }

  async accept(vessel: string, key: FileKey, uploadId: string): Promise<boolean> {
    let held = true;
    try {
      await this.bucket.putStream(
        nameOf(vessel, key),
        verified(this.uploads.contentOf(uploadId), key.sha256),
      );
    } catch (error) {
      if (!(error instanceof WrongHash)) throw error;
      // Another replica may have finished the same upload meanwhile, and removed its pieces.
      held = (await this.vouchFor(vessel, key)) !== undefined;
    }
    await this.uploads.remove(uploadId);
    return held;
  }

  readUpload(uploadId: string): AsyncIterable<Buffer> {
    return this.uploads.contentOf(uploadId);
  }

  async vouchFor(vessel: string, key: FileKey): Promise<number | undefined> {
    const found = await this.find(vessel, key);
    return found && (await hashOf(await this.read(vessel, key))) === key.sha256 ? found.bytes : undefined;
  }

  async sweep(): Promise<void> {
    await this.uploads.deleteExpired();
    for (const name of existsSync(this.copies) ? await readdir(this.copies) : []) {
      const copy = path.join(this.copies, name);
      if ((await stat(copy)).mtimeMs < Date.now() - COPY_KEPT_MS) await rm(copy, { force: true });
    }
  }

  async check(): Promise<void> {
    if ((await this.bucket.sizeOf(MARKER)) !== undefined) return;
    await this.bucket.put(MARKER, Buffer.from("A Deckwatch receiver keeps its files here.\n"));
  }
}

async function* verified(content: AsyncIterable<Buffer>, sha256: string): AsyncGenerator<Buffer> {
  const hash = createHash("sha256");
  for await (const chunk of content) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest("hex") !== sha256) throw new WrongHash();
}
