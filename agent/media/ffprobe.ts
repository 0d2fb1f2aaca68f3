import { type Ffmpeg, GIVEN_FILE, MediaError } from "./ffmpeg.ts";
import type { Packet } from "./timeline.ts";

// Playlists and other formats that name further files are not here, so ffmpeg opens only the file given.
const CONTAINERS = "mov,matroska,avi,mpegts,mpeg,asf,flv,dhav";
export const RAW_STREAMS = ["h264", "hevc", "mjpeg", "mpjpeg", "m4v", "mpegvideo"];
const RAW_EXTENSIONS: [RegExp, string][] = [
  [/\.(h?264|avc)$/i, "h264"],
  [/\.(h?265|hevc)$/i, "hevc"],
  [/\.mjpe?g$/i, "mjpeg"],
];

export interface Report {
  packets: Packet[];
  stream: Fields;
  container: Fields;
}

export type Fields = Record<string, string | undefined>;

/** Input options that keep ffmpeg to the one file, and make it time the frames as the probe did. */
export function inputGuards(format?: string): string[] {
  const allowed = [
    "-protocol_whitelist",
    "file",
    "-format_whitelist",
    [CONTAINERS, ...RAW_STREAMS].join(","),
  ];
  // sortdts has an AVI read by its index. Read in sequence, the frames after any damage would get too early a time.
  return [...allowed, "-fflags", "+genpts+sortdts", ...(format ? ["-f", format] : [])];
}

/** ffprobe's `entries` for the first video stream. Throws a `MediaError` with the cause. */
export async function report(
  ffmpeg: Ffmpeg,
  file: string | Buffer,
  entries: string,
  signal: AbortSignal,
): Promise<Report> {
  const probeAs = (format?: string): Promise<Buffer> => {
    const args = [
      ...inputGuards(format),
      "-select_streams",
      "V:0",
      "-show_entries",
      entries,
      "-of",
      "compact",
      GIVEN_FILE,
    ];
    return ffmpeg.output({ program: "ffprobe", args, file, signal });
  };
  // Cameras wrap raw streams in headers of their own, which hide the content from ffmpeg.
  const rawFormat = RAW_EXTENSIONS.find(([extension]) => extension.test(file.toString()))?.[1];
  const output = await probeAs()
    .catch((error: unknown) =>
      error instanceof MediaError && rawFormat ? probeAs(rawFormat) : Promise.reject(error),
    )
    .catch(explain);
  return parseReport(output.toString());
}

function explain(error: unknown): never {
  if (!(error instanceof MediaError)) throw error;
  if (error.message.includes("moov atom not found")) {
    throw new MediaError("the MP4 has no index; the recorder probably lost power");
  }
  const isForeign = /Invalid data found|not on whitelist/.test(error.message);
  throw new MediaError(
    isForeign ? "it is not video in a known container" : `it cannot be read: ${error.message}`,
  );
}

function parseReport(text: string): Report {
  const packets: Packet[] = [];
  const [stream, container]: [Fields, Fields] = [{}, {}];
  for (const line of text.split("\n")) {
    const fields: Fields = {};
    for (const field of line.split("|")) {
      const [name = "", value] = field.split("=");
      fields[name.replace(/^side_datum\/\w+:/, "")] = value;
    }
    if (line.startsWith("packet|")) {
      packets.push({
        presentMs: milliseconds(fields.pts_time),
        decodeMs: milliseconds(fields.dts_time),
        durationMs: milliseconds(fields.duration_time),
        bytes: Number(fields.size),
        isKey: fields.flags?.includes("K") ?? false,
        isHidden: fields.flags?.includes("D") ?? false,
      });
    } else Object.assign(line.startsWith("format|") ? container : stream, fields);
  }
  return { packets, stream, container };
}

export function milliseconds(seconds: string | number | undefined): number | undefined {
  return Number.isFinite(Number(seconds)) ? Number(seconds) * 1000 : undefined;
}
