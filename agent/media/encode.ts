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

/** Writes the first video stream alone: no sound, and nothing that would differ between two runs. */
export async function encode(ffmpeg: Ffmpeg, encoding: Encoding, signal: AbortSignal): Promise<void> {
  // fluent-ffmpeg only composes the command. Its own runner cannot hand over an open file, tie ffmpeg's life
  // to ours or see a stall, and it misreads the format list of ffmpeg 7.
  const args = ["-nostdin", "-nostats", "-progress", "pipe:1", ...compose(encoding)._getArguments()];
  const progress = await ffmpeg.output({ ...encoding, program: "ffmpeg", args, signal });
  const frames = [...progress.toString().matchAll(/^frame=(\d+)/gm)].at(-1)?.[1];
  const written = await stat(encoding.output).catch(() => undefined);
  // Some versions of ffmpeg do not count the frames of a copy.
  const isShort = frames !== undefined && Number(frames) < (encoding.leastFrames ?? 1);
  if (isShort || !written?.size) throw new MediaError("ffmpeg could not read all of it");
}

function compose({
  input = GIVEN_FILE,
  inputOptions,
  filters = [],
  codec,
  ...rest
}: Encoding): FfmpegCommand {
  const container = codec === "mjpeg" ? ["-f", "mjpeg"] : ["-f", "mp4", "-movflags", "+faststart"];
  return fluent()
    .input(input)
    .inputOptions(...inputOptions)
    .output(`file:${rest.output}`)
    .videoCodec(codec)
    .videoFilters(filters)
    .outputOptions(
      "-y",
      "-map",
      "0:V:0",
      "-map_metadata",
      "-1",
      "-fflags",
      "+bitexact",
      "-flags",
      "+bitexact",
    )
    .outputOptions(...rest.outputOptions, ...container);
}
