// Runs ffprobe on a file, and parses its report of streams and packets.

import { type Ffmpeg, GIVEN_FILE, MediaError } from "../ffmpeg.ts";
import type { Packet } from "./timestamps.ts";

// Playlists and other formats that name further files are not here, so ffmpeg opens only the file given.
const CONTAINERS = "mov,matroska,avi,mpegts,mpeg,asf,flv,dhav";
export const RAW_STREAMS = ["h264", "hevc", "mjpeg", "mpjpeg", "m4v", "mpegvideo"];
const RAW_EXTENSIONS: [RegExp, string][] = [
  [/\.(h?264|avc)$/i, "h264"],
  [/\.(h?265|hevc)$/i, "hevc"],
  [/\.mjpe?g$/i, "mjpeg"],
];

/** The entries that fill `Stream.packets`. ffprobe always writes them in this order. */
export const PACKET_ENTRIES = "packet=stream_index,pts_time,dts_time,duration_time,size,pos,flags";
const PACKET_LINE =
  /^packet\|stream_index=(\d+)\|pts_time=(.*?)\|dts_time=(.*?)\|duration_time=(.*?)\|size=(\d+)\|pos=(.*?)\|flags=(\w*)/;

/** Input options with which ffmpeg looks for a stream's first keyframe beyond its usual 5 s and 5 MB. */
export const LONG_SEARCH = ["-analyzeduration", "600000000", "-probesize", "200000000"];

export type Fields = Record<string, string | undefined>;

export interface Stream {
  fields: Fields;
  packets: Packet[];
}

export interface Report {
  /** The streams that the entries ask about, in the file's order. */
  streams: Stream[];
  container: Fields;
  /** Set if the file ends inside a frame, which ffprobe lists as if whole, or inside other container data. */
  endedIn?: "frame" | "structure" | undefined;
}

/** Input options that keep ffmpeg to the one file, and make it time the frames as the probe did. */
export function inputGuards(format?: string): string[] {
  const allowed = [
    "-protocol_whitelist",
    "file",
    "-format_whitelist",
    [CONTAINERS, ...RAW_STREAMS].join(","),
  ];
  // sortdts makes ffmpeg read an AVI by its index. Read in sequence, the frames after any damage would get
  // too early a time.
  return [...allowed, "-fflags", "+genpts+sortdts", ...(format ? ["-f", format] : [])];
}

/** ffprobe's `entries`, for every stream. Throws a `MediaError` with the cause. */
export async function report(
  ffmpeg: Ffmpeg,
  file: string | Buffer,
  entries: string,
  signal: AbortSignal,
  options: readonly string[] = [],
): Promise<Report> {
  let endedIn: Report["endedIn"];
  let isEstimated = false;
  const onLog = (line: string): void => {
    isEstimated ||= line.includes("Estimating duration from bitrate");
    if (line.includes("Packet corrupt")) endedIn = "frame";
    else if (/partial file|ended prematurely|reached eof/.test(line)) endedIn ??= "structure";
  };
  const probeAs = (format?: string): Promise<Buffer> => {
    const args = [...inputGuards(format), ...options, "-show_entries", entries, "-of", "compact", GIVEN_FILE];
    return ffmpeg.output({ program: "ffprobe", args, file, signal, onLog });
  };
  // Cameras wrap raw streams in headers of their own, which hide the content from ffmpeg.
  const rawFormat = RAW_EXTENSIONS.find(([extension]) => extension.test(file.toString()))?.[1];
  const output = await probeAs()
    .catch((error: unknown) =>
      error instanceof MediaError && rawFormat ? probeAs(rawFormat) : Promise.reject(error),
    )
    .catch(explain);
  const { streams, container } = parseReport(output.toString());
  return { streams, container: isEstimated ? { ...container, duration: undefined } : container, endedIn };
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
  const streams: Stream[] = [];
  const streamAt = (index: number): Stream => (streams[index] ??= { fields: {}, packets: [] });
  const container: Fields = {};
  let section: Fields = {};
  for (const line of text.split("\n")) {
    const packet = PACKET_LINE.exec(line);
    if (packet) streamAt(Number(packet[1])).packets.push(packetOf(packet));
    else {
      // A stream's side data may come on lines of its own.
      const fields = fieldsOf(line);
      if (line.startsWith("format|")) section = container;
      else if (fields.index !== undefined) section = streamAt(Number(fields.index)).fields;
      Object.assign(section, fields);
    }
  }
  return { streams: streams.filter(Boolean), container };
}

function packetOf([, , present, decode, duration, bytes, position, flags = ""]: RegExpExecArray): Packet {
  return {
    presentMs: milliseconds(present),
    decodeMs: milliseconds(decode),
    durationMs: milliseconds(duration),
    bytes: Number(bytes),
    position: position === "N/A" ? undefined : Number(position),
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

/** The value of a ratio such as 30000/1001 or 16:9, or 0 if the text is not one. */
export function ratio(text = ""): number {
  const [above, below] = text.split(/[/:]/).map(Number);
  return above && below ? above / below : 0;
}
