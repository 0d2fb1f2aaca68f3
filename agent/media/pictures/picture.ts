import { readFile, stat } from "node:fs/promises";
import { codeOf } from "../../platform/errors.ts";
import { type Ffmpeg, GIVEN_FILE, InterruptedError, MediaError } from "../ffmpeg.ts";
import type { Frame } from "../frame.ts";
import { exifOrientation } from "./exif.ts";

const MAX_BYTES = 256 << 20;
const MAX_PIXELS = 120_000_000;

/**
 * Each of ffmpeg's decoders, by how its files begin. Naming one keeps ffmpeg from taking a file for a
 * playlist.
 */
const SIGNATURES: Record<string, RegExp> = {
  mjpeg: /^\xff\xd8/,
  png: /^\x89PNG/,
  webp: /^RIFF.{4}WEBP/s,
  bmp: /^BM/,
  tiff: /^(II\*|MM.\*)/s,
  gif: /^GIF8/,
  ppm: /^P[1-6]\s/,
};

/** The filter that undoes each EXIF orientation. Whether ffmpeg does so itself depends on its version. */
const UPRIGHT = [
  "null",
  "hflip",
  "hflip,vflip",
  "vflip",
  "transpose=cclock_flip",
  "transpose=clock",
  "transpose=clock_flip",
  "transpose=cclock",
];

/** The file may be sound, but is of another kind. */
export class NotAPictureError extends MediaError {}

/** Whether an error concerns one picture alone, so that work on the others can go on. */
export function concernsPicture(error: unknown): boolean {
  return error instanceof MediaError || error instanceof InterruptedError || !!codeOf(error);
}

/** A picture file, upright and at its full size. One that cannot be decoded is a `MediaError`. */
export async function readPicture(ffmpeg: Ffmpeg, file: string, signal: AbortSignal): Promise<Frame> {
  const bytes = await readBytes(file);
  const start = bytes.toString("latin1", 0, 12);
  const decoder = Object.keys(SIGNATURES).find((name) => SIGNATURES[name]?.test(start));
  if (!decoder) throw new NotAPictureError("it is not a JPEG, PNG, WebP, BMP, TIFF, GIF or PNM picture");

  const orientation = await exifOrientation(bytes);
  // sharp would decode sooner, but it reads no BMP or PNM, and its JPEG pixels differ enough to move the
  // default model's scores by up to 0.035.
  const args = [
    ["-nostdin", "-xerror", "-max_pixels", `${MAX_PIXELS}`, "-threads", "1"],
    // The JPEG decoder would otherwise conceal missing data, and a damaged picture would pass for a whole
    // one.
    decoder === "mjpeg" ? ["-err_detect", "explode"] : [],
    ["-noautorotate", "-protocol_whitelist", "file", "-f", "image2", "-pattern_type", "none"],
    [
      "-c:v",
      decoder,
      "-i",
      GIVEN_FILE,
      "-frames:v",
      "1",
      "-sws_flags",
      "bilinear+accurate_rnd+full_chroma_int",
    ],
    ["-vf", `format=rgb24,${UPRIGHT[orientation - 1]}`, "-c:v", "ppm", "-f", "image2pipe", "pipe:1"],
  ].flat();
  const ppm = await ffmpeg.output({ program: "ffmpeg", args, file, signal }).catch((error: unknown) => {
    throw error instanceof MediaError
      ? new MediaError(`it is damaged or cut short (${error.message})`)
      : error;
  });
  const header = /^P6\n(\d+) (\d+)\n255\n/.exec(ppm.toString("latin1", 0, 32));
  if (!header) throw new MediaError("it holds no picture");
  return { width: Number(header[1]), height: Number(header[2]), rgb: ppm.subarray(header[0].length) };
}

async function readBytes(file: string): Promise<Buffer> {
  const found = await stat(file);
  if (!found.isFile())
    throw new MediaError(found.isDirectory() ? "it is a folder" : "it is not a plain file");
  if (found.size === 0) throw new MediaError("it is empty");
  if (found.size > MAX_BYTES) throw new NotAPictureError("it is too large to be a picture");
  return readFile(file);
}
