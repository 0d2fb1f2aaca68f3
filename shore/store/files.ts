import { createHash } from "node:crypto";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { DataStore } from "@tus/server";
import { FILE_EXTENSIONS } from "../../agent/protocol/event.ts";
import type { FileKey } from "../../agent/protocol/routes.ts";

/** Longer than a trip: a vessel may lose its link part-way through a file, and finish it in port. */
export const UNFINISHED_KEPT_MS = 180 * 86_400_000;

/** Leaves out tus's expiration extension, which looks for a finished upload after it has been moved. */
export const TUS_EXTENSIONS = ["creation", "creation-with-upload"];

export interface HeldFile {
  bytes: number;
  /** Null where the file is not on this machine. */
  path: string | null;
}

/** Both ends are included, as in HTTP's ranges. */
export interface ByteRange {
  start: number;
  end: number;
}

/** The files that have arrived whole, by vessel and hash. */
export interface Files {
  /** Where uploads are kept until they are complete. */
  readonly uploads: DataStore;
  find(vessel: string, key: FileKey): Promise<HeldFile | undefined>;
  /** Expects a file that is held, and a range inside it. */
  read(vessel: string, key: FileKey, range?: ByteRange): Promise<Readable>;
  /** A local, read-only path for ffmpeg and exports. Undefined if the file has not arrived. */
  localCopy(vessel: string, key: FileKey): Promise<string | undefined>;
  /** Stores a finished upload durably. If the hash does not match, drops it and returns false. */
  accept(vessel: string, key: FileKey, uploadId: string): Promise<boolean>;
  /** What an upload holds so far. */
  readUpload(uploadId: string): AsyncIterable<Buffer>;
  /** The size of a file that came earlier, if it still matches its hash and so deserves a receipt. */
  vouchFor(vessel: string, key: FileKey): Promise<number | undefined>;
  /** Removes abandoned uploads and old local copies. */
  sweep(): Promise<void>;
  /** Rejects if files cannot be reached. */
  check(): Promise<void>;
}

/** A file's relative path, which is the same in a folder and in a bucket. */
export function nameOf(vessel: string, { kind, sha256 }: FileKey): string {
  return `files/${vessel}/${sha256.slice(0, 2)}/${sha256}.${FILE_EXTENSIONS[kind]}`;
}

export async function hashOf(content: Readable): Promise<string> {
  const hash = createHash("sha256");
  await pipeline(content, hash);
  return hash.digest("hex");
}
