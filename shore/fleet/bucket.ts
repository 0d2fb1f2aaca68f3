import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { AwsV4Signer } from "aws4fetch";
import { reasonOf } from "../errors.ts";
import type { ByteRange } from "../store/files.ts";
import type { BucketSettings } from "./settings.ts";

const ANSWER_MS = 30_000;
/** S3 wants at least 5 MiB in every part but the last, and some stores want them all the same size. */
export const PART_BYTES = 5 << 20;

interface BucketRequest {
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: Buffer;
}

/** Regroups bytes into pieces of `PART_BYTES`. Only the last is shorter, and it may be empty. */
export async function* inParts(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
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

function elementOf(xml: string, name: string): string | undefined {
  return new RegExp(`<${name}>([^<]*)</${name}>`).exec(xml)?.[1];
}

// Only the code is kept of an error's text, since the rest can quote the access key.
function refusal(status: number, xml: string): Error {
  const code = elementOf(xml, "Code");
  const hint = status === 403 ? "; check the key, its rights and the region" : "";
  return new Error(`the bucket answered ${status}${code ? ` (${code})` : ""}${hint}`);
}

/** The few S3 calls that the receiver needs. Retrying is left to the vessel, which has to be able to anyway. */
export class Bucket {
  private readonly signingKeys = new Map<string, ArrayBuffer>();

  constructor(private readonly settings: BucketSettings) {}

  async sizeOf(name: string): Promise<number | undefined> {
    const response = await this.request("HEAD", name);
    if (response.status === 404) return undefined;
    if (!response.ok) throw refusal(response.status, "");
    return Number(response.headers.get("content-length"));
  }

  async get(name: string, range?: ByteRange): Promise<Readable | undefined> {
    const headers = range && { range: `bytes=${range.start}-${range.end}` };
    const response = await this.request("GET", name, { headers });
    if (response.ok && response.body) return Readable.fromWeb(response.body);
    const xml = await response.text();
    if (elementOf(xml, "Code") === "NoSuchKey") return undefined;
    throw refusal(response.status, xml);
  }

  async put(name: string, body: Buffer): Promise<void> {
    await this.change("PUT", name, { body });
  }

  /** The object appears only if `source` ends without an error. */
  async putStream(name: string, source: AsyncIterable<Buffer>): Promise<void> {
    let uploadId: string | undefined;
    const listed: string[] = [];
    try {
      for await (const body of inParts(source)) {
        if (uploadId === undefined && body.length < PART_BYTES) return await this.put(name, body);
        uploadId ??= elementOf((await this.change("POST", name, { query: { uploads: "" } })).xml, "UploadId");
        if (uploadId === undefined) throw new Error("the bucket did not start an upload in parts");
        if (body.length > 0) listed.push(await this.putPart(name, uploadId, listed.length + 1, body));
      }
      const body = Buffer.from(`<CompleteMultipartUpload>${listed.join("")}</CompleteMultipartUpload>`);
      await this.change("POST", name, { query: { uploadId: `${uploadId}` }, body });
    } catch (error) {
      if (uploadId) await this.change("DELETE", name, { query: { uploadId } }).catch(() => {});
      throw error;
    }
  }

  async remove(name: string): Promise<void> {
    await this.change("DELETE", name);
  }

  /** Returns the part's entry for the list that completes the upload. */
  private async putPart(name: string, uploadId: string, number: number, body: Buffer): Promise<string> {
    const { etag } = await this.change("PUT", name, { query: { partNumber: `${number}`, uploadId }, body });
    return `<Part><PartNumber>${number}</PartNumber><ETag>${etag}</ETag></Part>`;
  }

  private async change(method: string, name: string, request?: BucketRequest) {
    const response = await this.request(method, name, request);
    const xml = await response.text();
    // Completing an upload can fail after its status of 200 has been sent.
    if (!response.ok || xml.includes("<Error>")) throw refusal(response.status, xml);
    return { xml, etag: response.headers.get("etag") };
  }

  private async request(method: string, name: string, { query, headers, body }: BucketRequest = {}) {
    const bodyHash = createHash("sha256").update(body ?? "");
    const signed = await new AwsV4Signer({
      ...this.settings,
      service: "s3",
      cache: this.signingKeys,
      method,
      url: `${this.settings.url}/${name}${query ? `?${new URLSearchParams(query)}` : ""}`,
      headers: { ...headers, "x-amz-content-sha256": bodyHash.digest("hex") },
    }).sign();
    // Only the answer's start is timed, since a large file may be read slowly.
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(new Error("it did not answer in time")), ANSWER_MS);
    try {
      const options = { method, headers: signed.headers, body, signal: late.signal };
      return await fetch(signed.url, { ...options, redirect: "manual" });
    } catch (error) {
      const cause = error instanceof Error && error.cause ? error.cause : error;
      throw new Error(`the bucket cannot be reached (${reasonOf(cause)})`);
    } finally {
      clearTimeout(timer);
    }
  }
}
