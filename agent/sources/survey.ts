import { open } from "node:fs/promises";
import { joinPath, type Source, SourceGoneError } from "./source.ts";
import { type Listing, type SourceFile, type WalkOptions, walk } from "./walk.ts";

export interface Survey extends Omit<Listing, "files" | "deferred"> {
  recordings: SourceFile[];
  /** The paths of point clouds, volumes and photos. There can be so many that their sizes are read later. */
  companions: Buffer[];
  /** Logs, tables and whatever else is not video. */
  others: SourceFile[];
}

const VIDEO_EXTENSION =
  /\.(mp4|m4v|mov|3gp|mkv|webm|avi|m2?ts|ts|ps|mpe?g|vob|asf|wmv|flv|dav|h?26[45]|avc|hevc|mjpe?g)(\.done)?$/i;

const COMPANION_EXTENSION = /\.(pcd|nii(\.gz)?|jpe?g|png|tiff?|webp)$/i;

// LRV files are a GoPro's small copies of the video beside them.
const OTHER_EXTENSION = /\.(txt|log|nmea|csv|tsv|gpx|xml|json|ya?ml|md|pdf|heic|thm|lrv|m4a|wav|wma)$/i;

const SIGNATURES = [
  /^.{4}(ftyp|styp|moov|mdat)/s,
  /^RIFF.{4}AVI /s,
  /^G.{187}G.{187}G/s,
  /^(DHAV|DAHUA|IMKH|FLV)/,
];

// Matroska, ASF, MPEG-PS, and the first parameter set of raw H.264 and H.265.
const HEX_SIGNATURES = /^(1a45dfa3|3026b275|000001ba|00000001(67|27|09|4001|4601))/;

/** Lists a source. It reads no video and changes nothing. */
export async function survey(source: Source, options: WalkOptions): Promise<Survey> {
  const isDeferred = (name: string): boolean => COMPANION_EXTENSION.test(name);
  const { files, deferred, ...rest } = await walk(source.root, { ...options, isDeferred });
  const found: Survey = { ...rest, recordings: [], companions: deferred, others: [] };
  for (const file of files) {
    options.signal.throwIfAborted();
    ((await isRecording(source.root, file)) ? found.recordings : found.others).push(file);
  }
  if (!(await source.isAttached())) throw new SourceGoneError(source);
  return found;
}

/** Tells a recording by its extension, so that a broken one is reported, or else by its first bytes. */
export async function isRecording(root: string, file: SourceFile): Promise<boolean> {
  const name = file.path.toString("latin1");
  if (VIDEO_EXTENSION.test(name)) return true;
  if (OTHER_EXTENSION.test(name)) return false;
  const head = await firstBytes(joinPath(root, file.path)).catch(() => Buffer.alloc(0));
  return (
    HEX_SIGNATURES.test(head.toString("hex", 0, 8)) ||
    SIGNATURES.some((signature) => signature.test(head.toString("latin1")))
  );
}

async function firstBytes(file: Buffer): Promise<Buffer> {
  const handle = await open(file, "r");
  try {
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(512), 0, 512, 0);
    return buffer.subarray(0, bytesRead);
  } finally {
    await handle.close();
  }
}
