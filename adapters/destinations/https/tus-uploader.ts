import { createHash } from "node:crypto";
import { open } from "node:fs/promises";
import { causeOf } from "../../../agent/platform/errors.ts";
import type { Message } from "../../../agent/protocol/messages.ts";
import { RECEIPT_HEADER, ROUTES, type UploadKey, uploadName } from "../../../agent/protocol/routes.ts";
import { DeliveryError, type Transfer, type VerifiedFile } from "../../../agent/uplink/destination.ts";
import { sizingIn } from "../../../agent/uplink/link/request-size.ts";
import { type Answer, unexpected } from "./shore-answers.ts";
import { type ShoreClient, type ShoreRequest, withAdaptiveRetries } from "./shore-client.ts";

/** A file up to this size goes in the request that creates its upload, which saves a round trip. */
const SMALL_FILE_BYTES = 64_000;
const CHUNK_TYPE = { "content-type": "application/offset+octet-stream" };

interface Upload extends UploadKey {
  bytes: number;
  read(offset: number, maxBytes: number): Promise<Buffer>;
}

/**
 * Uploads by tus 1.0. The receiver's offset is the only record of how far one has got. Its `Location` is
 * never followed, since a proxy may have put the wrong host or scheme in it.
 */
export class TusUploader {
  private furthest = { route: "", offset: 0 };

  constructor(private readonly client: ShoreClient) {}

  uploadFile(file: VerifiedFile, transfer: Transfer): Promise<void> {
    const read = (offset: number, maxBytes: number) => readChunk(file, offset, maxBytes);
    return withAdaptiveRetries(() => this.upload({ ...file, read }, transfer));
  }

  /** Uploads a message that is too large for one request. A receiver of an earlier release refuses it. */
  uploadMessage(message: Message, transfer: Transfer): Promise<void> {
    const json = Buffer.from(JSON.stringify(message));
    const sha256 = createHash("sha256").update(json).digest("hex");
    const read = async (offset: number, maxBytes: number) => json.subarray(offset, offset + maxBytes);
    return withAdaptiveRetries(() =>
      this.upload({ kind: "message", sha256, bytes: json.length, read }, transfer),
    );
  }

  /** Resolves only on a receipt for the hash: having sent every byte proves nothing. */
  private async upload(upload: Upload, transfer: Transfer): Promise<void> {
    const route = `${ROUTES.uploads}/${uploadName(upload)}`;
    let answer = await this.request({ method: "HEAD", route }, transfer);
    if ([404, 410].includes(answer.statusCode)) answer = await this.create(upload, transfer);

    for (let previous = -1; answer.headers[RECEIPT_HEADER] !== upload.sha256; ) {
      const offset = offsetIn(answer, upload);
      if (offset <= previous) throw new DeliveryError("unknown", "the receiver gave no receipt for the file");
      previous = offset;
      this.noteOffset(route, offset, transfer);
      // At the file's end the chunk is empty. That prompts a receiver that crashed before verifying to do so.
      const body = await upload.read(offset, chunkBytes(transfer));
      const headers = { ...CHUNK_TYPE, "upload-offset": String(offset) };
      answer = await this.request({ method: "PATCH", route, headers, body }, transfer);
    }
  }

  private async create(upload: Upload, transfer: Transfer): Promise<Answer> {
    const base64 = (text: string) => Buffer.from(text).toString("base64");
    const isSmall = upload.bytes <= Math.min(SMALL_FILE_BYTES, chunkBytes(transfer));
    const headers = {
      "upload-length": String(upload.bytes),
      "upload-metadata": `kind ${base64(upload.kind)},sha256 ${base64(upload.sha256)}`,
      ...(isSmall && CHUNK_TYPE),
    };
    const body = isSmall ? await upload.read(0, upload.bytes) : undefined;
    return this.request({ method: "POST", route: ROUTES.uploads, headers, body }, transfer);
  }

  // Only a new highest offset is progress, or a file that always fails its hash would be resent for ever.
  private noteOffset(route: string, offset: number, transfer: Transfer): void {
    if (route !== this.furthest.route) this.furthest = { route, offset };
    if (offset <= this.furthest.offset) return;
    this.furthest.offset = offset;
    transfer.progressed();
  }

  private request(request: ShoreRequest, transfer: Transfer): Promise<Answer> {
    return this.client.request(
      { ...request, headers: { "tus-resumable": "1.0.0", ...request.headers } },
      transfer,
    );
  }
}

async function readChunk(file: VerifiedFile, offset: number, maxBytes: number): Promise<Buffer> {
  try {
    const chunk = Buffer.alloc(Math.min(maxBytes, file.bytes - offset));
    const handle = await open(file.path);
    await handle.read(chunk, 0, chunk.length, offset).finally(() => handle.close());
    return chunk;
  } catch (error) {
    throw new DeliveryError("item", `${file.path} cannot be read: ${causeOf(error)}`);
  }
}

function offsetIn(answer: Answer, { bytes }: Upload): number {
  const offset = Number(answer.headers["upload-offset"] ?? (answer.statusCode === 201 ? 0 : Number.NaN));
  if (answer.statusCode < 300 && Number.isInteger(offset) && offset >= 0 && offset <= bytes) return offset;
  throw unexpected(answer);
}

function chunkBytes(transfer: Transfer): number {
  return Math.min(sizingIn(transfer.learnt(), "up").bytes, transfer.sliceBytes());
}
