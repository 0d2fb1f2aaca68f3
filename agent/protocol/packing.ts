// JSON as it crosses a costly link. Brotli brings a batch of the chain close to the size of its hashes.
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";
import { z } from "zod";
import { parseJson } from "./commands.ts";
import { MAX_BATCH_ITEMS } from "./routes.ts";

/** As `Content-Encoding` names it. */
export const PACKING = "br";

export function pack(json: Buffer | string): Buffer {
  return brotliCompressSync(json);
}

/** Undefined if the bytes are not valid Brotli, or would decompress to more than `mostBytes`. */
export function unpack(packed: Buffer, mostBytes: number): Buffer | undefined {
  try {
    return brotliDecompressSync(packed, { maxOutputLength: mostBytes });
  } catch {
    return undefined;
  }
}

/** Several messages of one topic as a single payload, which is still JSON. */
export function bundleOf(bodies: readonly object[]): { packed: string } {
  return { packed: pack(JSON.stringify(bodies)).toString("base64") };
}

/** The messages in a bundle. Anything else, a damaged bundle included, is one message. */
export function unbundle(json: unknown, mostBytes: number): unknown[] {
  const packed = z.object({ packed: z.string() }).safeParse(json).data?.packed;
  const text = packed && unpack(Buffer.from(packed, "base64"), mostBytes);
  const bodies = text && parseJson(text);
  return Array.isArray(bodies) && bodies.length <= MAX_BATCH_ITEMS ? bodies : [json];
}
