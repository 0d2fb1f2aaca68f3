// Probes a file without decoding it, and describes each video stream: its shape, and the time of every frame.

import { median } from "../../platform/collections.ts";
import { lengthOf, type Span } from "../../protocol/time.ts";
import type { Header } from "../../sources/recording.ts";
import { type Ffmpeg, MediaError } from "../ffmpeg.ts";
import type { Size } from "../frame.ts";
import { checkClock, inTrueTime, rateInBitstream } from "./clock-rate.ts";
import {
  type Fields,
  LONG_SEARCH,
  milliseconds,
  PACKET_ENTRIES,
  RAW_STREAMS,
  type Report,
  ratio,
  report,
  type Stream,
} from "./ffprobe.ts";
import { hasGradualRefresh, isTornFile } from "./file-bytes.ts";
import { buildTimeline, type Video } from "./timeline.ts";
import { MPEG_WRAP_MS, type Packet, SHORTEST_FRAME_MS } from "./timestamps.ts";

const ENTRIES = [
  PACKET_ENTRIES,
  "stream=index,codec_type,codec_name,width,height,pix_fmt,field_order,sample_aspect_ratio,r_frame_rate,time_base,duration,nb_frames",
  "stream_tags=DURATION",
  "stream_disposition=attached_pic,timed_thumbnails",
  // ffprobe 4 knows no "stream_side_data", and gives the rotation only as part of the whole list.
  "stream_side_data_list",
  "format=format_name,nb_streams,duration",
].join(":");

// Recorders whose clock was never set write the start of some epoch: 1904, 1970 or 2000.
const EARLIEST_CREATION_MS = Date.UTC(2001, 0);

/** In these formats records do not end where frames do, so ffprobe lists a cut-off frame as if whole. */
const UNFRAMED = ["mpegts", "mpeg", "mjpeg"];

const USUAL_FRAMES_PER_SECOND = 25;
/** Half of what ffmpeg reads by default to learn what a file holds. */
const USUAL_SEARCH = { ms: 2500, bytes: 2_500_000 };

/** What the container says of itself. Throws a `MediaError` with the cause. */
export async function probeHeader(
  ffmpeg: Ffmpeg,
  file: string | Buffer,
  signal: AbortSignal,
): Promise<Header> {
  const { container } = await report(ffmpeg, file, "format=duration:format_tags=creation_time", signal);
  // AVI gives the time without a zone, which Date would read in the machine's.
  const createdMs = Date.parse(
    container["tag:creation_time"]?.replace(/^([\d-]+) ([\d:.]+)$/, "$1T$2Z") ?? "",
  );
  return {
    createdMs: createdMs > EARLIEST_CREATION_MS ? createdMs : null,
    durationMs: Math.round(milliseconds(container.duration) ?? 0),
  };
}

/**
 * Lists every frame of a file's main video stream, without decoding. Throws a `MediaError` with the cause.
 */
export async function probeVideo(ffmpeg: Ffmpeg, file: string | Buffer, signal: AbortSignal): Promise<Video> {
  return (await probeStreams(ffmpeg, file, signal))[0];
}

/** As `probeVideo`, for each video stream in the file's order. Cover art and thumbnails are not video. */
export async function probeStreams(
  ffmpeg: Ffmpeg,
  file: string | Buffer,
  signal: AbortSignal,
): Promise<[Video, ...Video[]]> {
  const lacksShape = ({ fields }: Stream): boolean => !Number(fields.width) || fields.pix_fmt === "unknown";
  let found = await report(ffmpeg, file, ENTRIES, signal);
  if (picturesIn(found).some(lacksShape)) found = await report(ffmpeg, file, ENTRIES, signal, LONG_SEARCH);
  if (!found.streams.some(isPicture)) throw new MediaError("it holds no video stream");

  const readable = picturesIn(found).filter(({ fields }) => Number(fields.width));
  const moving = readable.filter(({ packets }) => packets.length > 1);
  const videos: Video[] = [];
  for (const stream of moving.length > 0 ? moving : readable.slice(0, 1))
    videos.push(await videoOf(ffmpeg, file, found, stream, signal));
  const [main, ...others] = videos;
  if (!main) throw new MediaError("it holds no readable frames; it may be cut off");
  return [main, ...others];
}

function isPicture({ fields }: Stream): boolean {
  const isArt = fields["disposition:attached_pic"] === "1" || fields["disposition:timed_thumbnails"] === "1";
  return fields.codec_type === "video" && !isArt;
}

function picturesIn({ streams }: Report): Stream[] {
  return streams.filter((stream) => isPicture(stream) && stream.packets.some(({ isHidden }) => !isHidden));
}

async function videoOf(
  ffmpeg: Ffmpeg,
  file: string | Buffer,
  found: Report,
  stream: Stream,
  signal: AbortSignal,
): Promise<Video> {
  const { fields, packets: listed } = stream;
  const format = found.container.format_name?.split(",")[0] ?? "";
  const subject = {
    file,
    format,
    stream: Number(fields.index),
    hasSiblings: found.streams.filter(isPicture).length > 1,
    codec: fields.codec_name ?? "",
    opensLate: opensLate(listed),
  };
  const rawRate = RAW_STREAMS.includes(format)
    ? (ffmpeg.settings.rawFramesPerSecond ?? declaredRate(listed, fields))
    : undefined;
  // In a transport stream, ffprobe logs the same message for a packet that was lost anywhere in the file.
  const endedIn = format === "mpegts" ? undefined : found.endedIn;
  const isTorn = !!endedIn || (await isTornFile(file, format, lastPacketOf(found)));
  const endsInFrame = isTorn && (endedIn === "frame" || UNFRAMED.includes(format));
  const whole = endsInFrame && listed.at(-2)?.isHidden === false ? listed.slice(0, -1) : listed;
  const packets = rawRate ? evenlySpaced(whole, rawRate) : whole;
  const claims = {
    // An MP4 that is cut off between fragments declares only the length of the fragments that it holds.
    declaredMs:
      format === "mov" && isTorn && !endedIn ? undefined : declaredLengthMs(format, stream, found.container),
    isTorn,
    isGradual: await hasGradualRefresh(subject, packets),
    wrapMs: format === "mpegts" || format === "mpeg" ? MPEG_WRAP_MS : undefined,
    sound: spansOf(found.streams.filter((other) => other.fields.codec_type === "audio"))[0],
    siblings: spansOf(picturesIn(found).filter((other) => other !== stream)),
  };

  let stated: Promise<number | undefined> | undefined;
  const statedRate = (): Promise<number | undefined> => (stated ??= rateInBitstream(ffmpeg, subject, signal));
  let timeline = buildTimeline(packets, claims);
  if (timeline.guesses.length > 0) {
    // Where all the frames have nearly the same timestamp, only the bitstream can tell their rate.
    const rate = (await statedRate()) ?? ffmpeg.settings.rawFramesPerSecond ?? USUAL_FRAMES_PER_SECOND;
    timeline = buildTimeline(packets, { ...claims, frameMs: 1000 / rate });
  }
  const { doubt, ...clock } = await checkClock(timeline, claims.sound, statedRate);
  const rawNote =
    rawRate &&
    `it has no timestamps, so ${Number(rawRate.toFixed(3))} frames a second were assumed; see ffmpeg.rawFramesPerSecond`;
  return {
    ...subject,
    ...(clock.clockRate === 1 ? timeline : inTrueTime(timeline, clock.clockRate)),
    ...clock,
    ...uprightShape(fields),
    tickMs: ratio(fields.time_base) * 1000 || 1,
    storedBytes: listed.map(({ bytes }) => bytes),
    pixelFormat: fields.pix_fmt ?? "",
    isInterlaced: /^[tb]{2}$/.test(fields.field_order ?? ""),
    assumed: [rawNote, ...timeline.guesses, doubt].filter(Boolean).join("; ") || null,
  };
}

function lastPacketOf({ streams }: Report): Packet | undefined {
  const lasts = streams.flatMap(
    ({ packets }) => packets.findLast(({ position }) => position !== undefined) ?? [],
  );
  return lasts.sort((a, b) => (a.position as number) - (b.position as number)).at(-1);
}

function opensLate(packets: readonly Packet[]): boolean {
  const index = packets.findIndex(({ isKey }) => isKey);
  const { position = 0, decodeMs = 0 } = packets[index] ?? {};
  const waitMs = Math.max(
    decodeMs - (packets[0]?.decodeMs ?? decodeMs),
    (index * 1000) / USUAL_FRAMES_PER_SECOND,
  );
  return position > USUAL_SEARCH.bytes || waitMs > USUAL_SEARCH.ms;
}

/** When each stream begins and ends in the container's time, longest first. */
function spansOf(streams: readonly Stream[]): Span[] {
  const spans = streams.flatMap(({ packets }) => {
    const isTimed = ({ presentMs, isHidden }: Packet): boolean => presentMs !== undefined && !isHidden;
    const [startMs, last] = [packets.find(isTimed)?.presentMs, packets.findLast(isTimed)];
    return startMs === undefined ? [] : { startMs, endMs: (last?.presentMs ?? 0) + (last?.durationMs ?? 0) };
  });
  return spans.sort((a, b) => lengthOf(b) - lengthOf(a));
}

/**
 * A raw stream's frame rate, from its frames' durations. From ffmpeg 6.1, `r_frame_rate` counts H.264's
 * fields.
 */
function declaredRate(packets: readonly Packet[], stream: Fields): number {
  // A stream that declares no rate, or only the tick of a fine clock, gets frames far shorter than any
  // camera's.
  const durationsMs = packets.map(({ durationMs = 0 }) => durationMs).filter((ms) => ms >= SHORTEST_FRAME_MS);
  // ffmpeg 4 gives the first few frames a default duration, so only the second half is used.
  const frameMs = median(durationsMs.slice(durationsMs.length >> 1));
  if (!frameMs) return USUAL_FRAMES_PER_SECOND;
  // Durations are rounded, which would add up over hours. The stated rate is exact.
  const stated = ratio(stream.r_frame_rate);
  return [stated, stated / 2].find((rate) => Math.abs(rate * frameMs - 1000) < 1) ?? 1000 / frameMs;
}

function evenlySpaced(packets: readonly Packet[], framesPerSecond: number): Packet[] {
  const durationMs = 1000 / framesPerSecond;
  return packets.map((packet) => ({ ...packet, presentMs: undefined, decodeMs: undefined, durationMs }));
}

function declaredLengthMs(
  format: string,
  { fields: stream, packets }: Stream,
  container: Fields,
): number | undefined {
  // ffmpeg shortens a cut-off AVI's duration to match its size, but leaves the header's count of ticks.
  if (format === "avi") return Number(stream.nb_frames) * ratio(stream.time_base) * 1000 || undefined;
  if (format === "mov") return milliseconds(stream.duration);
  // Matroska and FLV state where the video ends, not how long it is.
  const tagged = stream["tag:DURATION"]?.split(":").reduce((seconds, part) => seconds * 60 + Number(part), 0);
  const endMs = milliseconds(tagged ?? (container.nb_streams === "1" ? container.duration : undefined));
  if (endMs === undefined || !["matroska", "flv"].includes(format)) return undefined;
  // For a stream that begins late, ffprobe gives the start of the file as `start_time`.
  return endMs - (packets[0]?.presentMs ?? 0);
}

function uprightShape(stream: Fields): Size & { rotation: number } {
  const rotation = Math.round(Number(stream.rotation ?? 0));
  const width = Math.round(Number(stream.width) * (ratio(stream.sample_aspect_ratio) || 1));
  const height = Number(stream.height);
  return Math.abs(rotation) % 180 === 90
    ? { width: height, height: width, rotation }
    : { width, height, rotation };
}
