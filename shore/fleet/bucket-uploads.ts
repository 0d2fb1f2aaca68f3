import { randomUUID } from "node:crypto";
import type { Readable } from "node:stream";
import { DataStore, ERRORS, Upload } from "@tus/server";
import type { Database } from "../store/database.ts";
import { TUS_EXTENSIONS, UNFINISHED_KEPT_MS } from "../store/files.ts";
import { type Bucket, PART_BYTES } from "./bucket.ts";

declare module "../store/database.ts" {
  interface Tables {
    uploads: { id: string; bytes: number; received_bytes: number; metadata: string; created_ms: number };
    upload_parts: { upload: string; start_byte: number; object: string };
  }
}

/**
 * Unfinished uploads that any replica can continue. Each piece is an object in the bucket, and counts once
 * the database lists it. No lock is needed: of two pieces for one offset, only the first is listed.
 */
export class BucketUploads extends DataStore {
  override extensions = TUS_EXTENSIONS;

  constructor(
    private readonly database: Database,
    private readonly bucket: Bucket,
  ) {
    super();
  }

  override async create(upload: Upload): Promise<Upload> {
    const { id, size: bytes = 0, metadata } = upload;
    await this.remove(id);
    await this.database
      .insertInto("uploads")
      .values({ id, bytes, received_bytes: 0, metadata: JSON.stringify(metadata), created_ms: Date.now() })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
    return upload;
  }

  override async getUpload(id: string): Promise<Upload> {
    const row = await this.database.selectFrom("uploads").selectAll().where("id", "=", id).executeTakeFirst();
    if (!row) throw ERRORS.FILE_NOT_FOUND;
    return new Upload({
      id,
      size: row.bytes,
      offset: row.received_bytes,
      metadata: JSON.parse(row.metadata),
    });
  }

  override async write(source: Readable, id: string, startByte: number): Promise<number> {
    let offset = startByte;
    for await (const part of inParts(source)) {
      if (part.length > 0) await this.append(id, offset, part);
      offset += part.length;
    }
    return offset;
  }

  /** The bytes received so far. They end early if a piece is gone, which the file's hash then shows. */
  async *contentOf(id: string): AsyncGenerator<Buffer> {
    const parts = this.database.selectFrom("upload_parts").select("object").where("upload", "=", id);
    for (const { object } of await parts.orderBy("start_byte").execute()) {
      const content = await this.bucket.get(object);
      if (!content) return;
      yield* content;
    }
  }

  override async remove(id: string): Promise<void> {
    const parts = await this.database.transaction().execute(async (transaction) => {
      await transaction.deleteFrom("uploads").where("id", "=", id).execute();
      return transaction.deleteFrom("upload_parts").where("upload", "=", id).returning("object").execute();
    });
    for (const { object } of parts) await this.bucket.remove(object);
  }

  override async deleteExpired(): Promise<number> {
    const expired = await this.database
      .selectFrom("uploads")
      .select("id")
      .where("created_ms", "<", Date.now() - UNFINISHED_KEPT_MS)
      .execute();
    for (const { id } of expired) await this.remove(id);
    return expired.length;
  }

  private async append(id: string, offset: number, part: Buffer): Promise<void> {
    const object = `uploads/${randomUUID()}`;
    await this.bucket.put(object, part);
    const listed = await this.database.transaction().execute(async (transaction) => {
      const { numUpdatedRows } = await transaction
        .updateTable("uploads")
        .set({ received_bytes: offset + part.length })
        .where("id", "=", id)
        .where("received_bytes", "=", offset)
        .executeTakeFirstOrThrow();
      if (numUpdatedRows === 0n) return false;
      await transaction
        .insertInto("upload_parts")
        .values({ upload: id, start_byte: offset, object })
        .execute();
      return true;
    });
    if (listed) return;
    await this.bucket.remove(object);
    throw ERRORS.INVALID_OFFSET;
  }
}

/** Regroups bytes into pieces of `PART_BYTES`. Only the last is shorter, and it may be empty. */
async function* inParts(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of source) {
    held.push(chunk);
    for (bytes += chunk.length; bytes >= PART_BYTES; bytes -= PART_BYTES) {
      const joined = Buffer.concat(held);
      held = [joined.subarray(PART_BYTES)];
      yield joined.subarray(0, PART_BYTES);
    }
  }
  yield Buffer.concat(held);
}
