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

/** The entries that fill `Report.packets`. ffprobe always writes them in this order. */
export const PACKET_ENTRIES = "packet=pts_time,dts_time,duration_time,size,flags";
const PACKET_LINE = /^packet\|pts_time=(.*?)\|dts_time=(.*?)\|duration_time=(.*?)\|size=(\d+)\|flags=(\w*)/;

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
    const packet = PACKET_LINE.exec(line);
    if (packet) packets.push(packetOf(packet));
    else Object.assign(line.startsWith("format|") ? container : stream, fieldsOf(line));
  }
  return { packets, stream, container };
}

function packetOf([, present, decode, duration, bytes, flags = ""]: RegExpExecArray): Packet {
  return {
    presentMs: milliseconds(present),
    decodeMs: milliseconds(decode),
    durationMs: milliseconds(duration),
    bytes: Number(bytes),
    isKey: flags.includes("K"),
    isHidden: flags.includes("D"),
  };
}

function fieldsOf(line: string): Fields {
  const pairs = line.split("|").map((field) => field.replace(/^side_datum\/\w+:/, "").split("="));
  return Object.fromEntries(pairs);
}

export function milliseconds(seconds: string | number | undefined): number | undefined {
  const timeMs = Number(seconds) * 1000;
  return Number.isFinite(timeMs) ? timeMs : undefined;
}
