import { Readable } from "node:stream";
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  PutObjectCommand,
  S3Client,
  type S3ClientConfig,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { FetchHttpHandler } from "@smithy/fetch-http-handler";
import { reasonOf } from "../errors.ts";
import type { ByteRange } from "../store/files.ts";
import type { BucketSettings } from "./settings.ts";

const TIMEOUT_MS = 30_000;
/** S3 wants at least 5 MiB in every part but the last, and some stores want them all the same size. */
export const PART_BYTES = 5 << 20;

/** Set explicitly, or the SDK would look in `AWS_` variables, in ~/.aws, or at a cloud's metadata address. */
const CLIENT_CONFIG = {
  defaultsMode: "standard",
  retryMode: "standard",
  maxAttempts: 1,
  disableClockSkewCorrection: true,
  // Many stores other than Amazon's refuse its newer checksums. The signature covers each body's SHA-256.
  requestChecksumCalculation: "WHEN_REQUIRED",
  responseChecksumValidation: "WHEN_REQUIRED",
  authSchemePreference: ["sigv4"],
  disableS3ExpressSessionAuth: true,
  sigv4aSigningRegionSet: [],
  useArnRegion: false,
  useDualstackEndpoint: false,
  useFipsEndpoint: false,
  userAgentAppId: "deckwatch",
  // fetch refuses to send an Expect header.
  expectContinueHeader: false,
} satisfies S3ClientConfig;

/** The few S3 calls that the receiver needs. None is retried, since the vessel has to retry anyway. */
export class Bucket {
  private readonly client: S3Client;

  constructor(private readonly settings: BucketSettings) {
    this.client = clientFor(settings);
  }

  async sizeOf(name: string): Promise<number | undefined> {
    try {
      return (await this.client.send(new HeadObjectCommand(this.placeOf(name)))).ContentLength ?? 0;
    } catch (error) {
      if (error instanceof BucketRefusal && error.status === 404) return undefined;
      throw error;
    }
  }

  async get(name: string, range?: ByteRange): Promise<Readable | undefined> {
    const wanted = { ...this.placeOf(name), Range: range && `bytes=${range.start}-${range.end}` };
    try {
      const { Body } = await this.client.send(new GetObjectCommand(wanted));
      return Body && Readable.fromWeb(Body.transformToWebStream());
    } catch (error) {
      if (error instanceof BucketRefusal && error.code === "NoSuchKey") return undefined;
      throw error;
    }
  }

  async put(name: string, body: Buffer): Promise<void> {
    await this.client.send(new PutObjectCommand({ ...this.placeOf(name), Body: body }));
  }

  /** The object appears only if `source` ends without an error. */
  async putStream(name: string, source: AsyncIterable<Buffer>): Promise<void> {
    const params = { ...this.placeOf(name), Body: Readable.from(source, { objectMode: false }) };
    await new Upload({ client: this.client, params, partSize: PART_BYTES, queueSize: 1 }).done();
  }

  async remove(name: string): Promise<void> {
    await this.client.send(new DeleteObjectCommand(this.placeOf(name)));
  }

  private placeOf(name: string) {
    return { Bucket: this.settings.url, Key: name };
  }
}

function clientFor({ url, region, accessKeyId, secretAccessKey }: BucketSettings): S3Client {
  // The SDK's notice that later versions need Node 22 would corrupt the JSON log. Its version is pinned.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
  const client = new S3Client({
    ...CLIENT_CONFIG,
    region,
    credentials: { accessKeyId, secretAccessKey },
    endpoint: url,
    // `Bucket` is then a URL, which may name the bucket in its host or its path, and may have a prefix.
    bucketEndpoint: true,
    requestHandler: new FetchHttpHandler({ customFetch: fetchWithTimeout }),
  });
  client.middlewareStack.add((next, { commandName }) => async (request) => {
    try {
      const answer = await next(request);
      // Completing an upload can fail after its status of 200 has been sent, which the SDK does not always
      // see.
      if (commandName === "CompleteMultipartUploadCommand" && !("ETag" in answer.output))
        throw new BucketRefusal(200);
      return answer;
    } catch (error) {
      // `Upload` would report a failed abort in place of the error that caused the abort.
      if (commandName === "AbortMultipartUploadCommand") return { output: { $metadata: {} }, response: {} };
      throw refusalIn(error);
    }
  });
  return client;
}

/** The timeout covers only the response's headers, since a large body may be read slowly. */
async function fetchWithTimeout(request: string | URL | Request): Promise<Response> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(new Error("it did not answer in time")), TIMEOUT_MS);
  try {
    return await fetch(request, { signal: late.signal, redirect: "manual" });
  } catch (error) {
    const cause = error instanceof Error && error.cause ? error.cause : error;
    throw new Error(`the bucket cannot be reached (${reasonOf(cause)})`);
  } finally {
    clearTimeout(timer);
  }
}

// Keeps only the status and code of an S3 error, since its text can quote the access key.
class BucketRefusal extends Error {
  constructor(
    readonly status: number,
    readonly code?: string,
  ) {
    const hint = status === 403 ? "; check the key, its rights and the region" : "";
    super(`the bucket answered ${status}${code ? ` (${code})` : ""}${hint}`);
  }
}

function refusalIn(error: unknown): unknown {
  const { $metadata, Code } = error as { $metadata?: { httpStatusCode?: number }; Code?: string };
  return $metadata?.httpStatusCode ? new BucketRefusal($metadata.httpStatusCode, Code) : error;
}
