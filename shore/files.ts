import type { Readable } from "node:stream";
import type { FileKey } from "../agent/protocol/routes.ts";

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
  readonly uploadFolder: string;
  find(vessel: string, key: FileKey): Promise<HeldFile | undefined>;
  /** Expects a file that is held, and a range inside it. */
  read(vessel: string, key: FileKey, range?: ByteRange): Promise<Readable>;
  /** A path on this machine, only to be read, for ffmpeg and exports. Undefined if the file has not arrived. */
  localCopy(vessel: string, key: FileKey): Promise<string | undefined>;
  /** Takes in a finished upload, durably. False if it does not have the hash that it claims. */
  accept(vessel: string, key: FileKey, uploadId: string): Promise<boolean>;
  /** The size of a file that came earlier, provided that it still deserves a receipt. */
  vouchFor(vessel: string, key: FileKey): Promise<number | undefined>;
}
