import { stat } from "node:fs/promises";
import fluent, { type FfmpegCommand } from "fluent-ffmpeg";
import { type Ffmpeg, GIVEN_FILE, MediaError, type Run } from "./ffmpeg.ts";

/** One input turned into one file. */
export interface Encoding extends Pick<Run, "file" | "cwd" | "patienceMs"> {
  /** Defaults to `file`. */
  input?: string;
  inputOptions: string[];
  filters?: string[];
  codec: "copy" | "libx264" | "mjpeg";
  outputOptions: string[];
  output: string;
  /** Fewer frames than this mean that the input gave out. */
  leastFrames?: number;
}

const REPEATABLE = ["-map_metadata", "-1", "-fflags", "+bitexact", "-flags", "+bitexact"];

/**
 * Writes the first video stream alone: no sound, and nothing that would differ between two runs.
 * Further encodings share the first one's ffmpeg, and so its `file`. Only the first has its frames counted.
 */
export async function encode(
  ffmpeg: Ffmpeg,
  encodings: readonly [Encoding, ...Encoding[]],
  signal: AbortSignal,
): Promise<void> {
  const [first] = encodings;
  // fluent-ffmpeg only composes the command. Its own runner cannot hand over an open file, tie ffmpeg's life
  // to ours or see a stall, and it misreads the format list of ffmpeg 7.
  const command = encodings.reduce(withEncoding, fluent());
  const args = ["-nostdin", "-nostats", "-progress", "pipe:1", "-y", ...command._getArguments()];
  const progress = await ffmpeg.output({ ...first, program: "ffmpeg", args, signal });
  const frames = [...progress.toString().matchAll(/^frame=(\d+)/gm)].at(-1)?.[1];
  const written = await Promise.all(encodings.map(({ output }) => stat(output).catch(() => undefined)));
  // Some versions of ffmpeg do not count the frames of a copy.
  const isShort = frames !== undefined && Number(frames) < (first.leastFrames ?? 1);
  if (isShort || written.some((file) => !file?.size)) throw new MediaError("ffmpeg could not read all of it");
}

function withEncoding(command: FfmpegCommand, encoding: Encoding, index: number): FfmpegCommand {
  const { input = GIVEN_FILE, inputOptions, filters = [], codec, outputOptions, output } = encoding;
  const container = codec === "mjpeg" ? ["-f", "mjpeg"] : ["-f", "mp4", "-movflags", "+faststart"];
  return command
    .input(input)
    .inputOptions(...inputOptions)
    .output(`file:${output}`)
    .videoCodec(codec)
    .videoFilters(filters)
    .outputOptions("-map", `${index}:V:0`, ...REPEATABLE, ...outputOptions, ...container);
}
