import { open } from "node:fs/promises";
import type { Response } from "got";
import { causeOf } from "../../agent/platform/errors.ts";
import { RECEIPT_HEADER, ROUTES, uploadName } from "../../agent/protocol/routes.ts";
import { DeliveryError, type SpooledFile, type Transfer } from "../../agent/uplink/destination.ts";
import { type ShoreClient, type ShoreRequest, unexpected } from "./shore-client.ts";

const CHUNK_BYTES = { least: 8000, first: 32_000, most: 4_000_000 };
/** A file up to this size goes in the request that creates its upload, which saves a round trip. */
const SMALL_FILE_BYTES = 64_000;
const CHUNK_TYPE = { "content-type": "application/offset+octet-stream" };

/**
 * Chunks grow until each takes some seconds, so that round trips cost little. They shrink when the link
 * is cut, because a chunk that was cut counts against the budget whole.
 */
function nextChunkBytes(bytes: number, tookMs: number | "cut"): number {
  const factor = tookMs === "cut" || tookMs > 10_000 ? 0.5 : tookMs < 200 ? 2 : tookMs < 5000 ? 1.2 : 1;
  return Math.round(Math.min(CHUNK_BYTES.most, Math.max(CHUNK_BYTES.least, bytes * factor)));
}

async function readChunk(file: SpooledFile, offset: number, maxBytes: number): Promise<Buffer> {
  try {
    const chunk = Buffer.alloc(Math.min(maxBytes, file.bytes - offset));
    const handle = await open(file.path);
    await handle.read(chunk, 0, chunk.length, offset).finally(() => handle.close());
    return chunk;
  } catch (error) {
    throw new DeliveryError("item", `${file.path} cannot be read: ${causeOf(error)}`);
  }
}

function offsetIn(response: Response<string>, file: SpooledFile): number {
  const offset = Number(response.headers["upload-offset"] ?? (response.statusCode === 201 ? 0 : Number.NaN));
  if (response.statusCode < 300 && Number.isInteger(offset) && offset >= 0 && offset <= file.bytes)
    return offset;
  throw unexpected(response);
}

/** Uploads files by tus 1.0. The receiver's offset is the only record of how far one has got. */
export class TusUploader {
  #chunkBytes = CHUNK_BYTES.first;
  #furthest = { route: "", offset: 0 };

  constructor(private readonly client: ShoreClient) {}

  /** Resolves only on a receipt for the file's hash: having sent every byte proves nothing. */
  async upload(file: SpooledFile, transfer: Transfer): Promise<void> {
    const route = `${ROUTES.uploads}/${uploadName(file)}`;
    let response = await this.#request({ method: "HEAD", route }, transfer);
    if ([404, 410].includes(response.statusCode)) response = await this.#create(file, transfer);

    for (let previous = -1; response.headers[RECEIPT_HEADER] !== file.sha256; ) {
      const offset = offsetIn(response, file);
      if (offset <= previous) throw new DeliveryError("unknown", "the receiver gave no receipt for the file");
      previous = offset;
      this.#noteOffset(route, offset, transfer);
      // At the file's end the chunk is empty, which has a receiver that died there verify it after all.
      response = await this.#sendChunk(file, route, offset, transfer);
    }
  }

  async #create(file: SpooledFile, transfer: Transfer): Promise<Response<string>> {
    const base64 = (text: string) => Buffer.from(text).toString("base64");
    const isSmall = file.bytes <= Math.min(SMALL_FILE_BYTES, this.#chunkBytes, transfer.sliceBytes());
    const headers = {
      "upload-length": String(file.bytes),
      "upload-metadata": `kind ${base64(file.kind)},sha256 ${base64(file.sha256)}`,
      ...(isSmall && CHUNK_TYPE),
    };
    const body = isSmall ? await readChunk(file, 0, file.bytes) : undefined;
    return this.#request({ method: "POST", route: ROUTES.uploads, headers, body }, transfer);
  }

  async #sendChunk(file: SpooledFile, route: string, offset: number, transfer: Transfer) {
    const body = await readChunk(file, offset, Math.min(this.#chunkBytes, transfer.sliceBytes()));
    const headers = { ...CHUNK_TYPE, "upload-offset": String(offset) };
    const startMs = performance.now();
    try {
      const response = await this.#request({ method: "PATCH", route, headers, body }, transfer);
      const wasFull = body.length === this.#chunkBytes;
      if (wasFull) this.#chunkBytes = nextChunkBytes(this.#chunkBytes, performance.now() - startMs);
      return response;
    } catch (error) {
      if (error instanceof DeliveryError) this.#chunkBytes = nextChunkBytes(body.length, "cut");
      throw error;
    }
  }

  // Only ground never covered before is progress, or a file that always fails its hash would go for ever.
  #noteOffset(route: string, offset: number, transfer: Transfer): void {
    if (route !== this.#furthest.route) this.#furthest = { route, offset };
    if (offset <= this.#furthest.offset) return;
    this.#furthest.offset = offset;
    transfer.progressed();
  }

  #request(request: ShoreRequest, transfer: Transfer): Promise<Response<string>> {
    return this.client.request(
      { ...request, headers: { "tus-resumable": "1.0.0", ...request.headers } },
      transfer,
    );
  }
}
