import { rename, writeFile } from "node:fs/promises";
import path from "node:path";
import { lengthOf, type Span, shift } from "../protocol/time.ts";
import type { Box } from "../protocol/tracks.ts";
import { blurFilter, type Cover, stencilOf } from "./blur.ts";
import { canCopy, type Footage, offsetsOf, packetsFor } from "./clip-plan.ts";
import { encode } from "./encode.ts";
import { type Ffmpeg, MediaError } from "./ffmpeg.ts";
import { inputGuards } from "./ffprobe.ts";
import { fitInside, type Size } from "./frame.ts";
import type { Video } from "./probe.ts";
import { frameRangeFilters, openAt, patienceMsFor, seconds } from "./seeking.ts";
import { endOfFrame, frameAt } from "./timeline.ts";

export interface Picture extends Size {
  file: string;
}
export interface Clip extends Picture, Span {}

const H264 = ["-preset", "veryfast", "-pix_fmt", "yuv420p", "-vsync", "vfr", "-threads", "1"];
const PREVIEW_SIZE = { width: 480, height: 480 };
const PREVIEW_FRAME_WAIT_SECONDS = 0.16;
const STENCIL_NAME = "stencil.y4m";

/** Cuts one event's clip, still and preview into a scratch folder. */
export class Cutter {
  constructor(
    private readonly ffmpeg: Ffmpeg,
    private readonly folder: string,
    private readonly signal: AbortSignal,
  ) {}

  /** One MP4 of the pieces, by stream copy where they allow it. Its span is that of the frames it really holds. */
  async clip(pieces: readonly Footage[]): Promise<Clip> {
    const { video } = pieces[0] as Footage;
    if (canCopy(pieces)) {
      try {
        return await this.join(pieces, video, (piece, output) => this.copyPiece(piece, output));
      } catch (error) {
        // A stream that MP4 will not take as it is can still be encoded afresh.
        if (!(error instanceof MediaError)) throw error;
      }
    }
    const size = evenSize(video);
    return this.join(pieces, size, (piece, output) => this.encodePiece(piece, size, output));
  }

  /** With `hidden`, those boxes are blurred. */
  async still(video: Video, offsetMs: number, maxWidth: number, hidden?: readonly Box[]): Promise<Picture> {
    const frame = frameAt(video, offsetMs);
    const size = fitInside(video, { width: Math.min(maxWidth, video.width), height: video.height });
    const output = path.join(this.folder, "still.jpg");
    const filters = [
      ...frameRangeFilters(video, frame, frame),
      `scale=${size.width}:${size.height}`,
      "setsar=1",
      ...(await this.blur(hidden && (() => hidden), size, 0)),
    ];
    const outputOptions = ["-frames:v", "1", "-vsync", "passthrough", "-pix_fmt", "yuvj420p", "-q:v", "6"];
    await encode(
      this.ffmpeg,
      { ...inputAt(video, frame), cwd: this.folder, filters, codec: "mjpeg", outputOptions, output },
      this.signal,
    );
    return { ...size, file: output };
  }

  /** A small, slow copy of a clip, for links that cannot afford the clip itself. */
  async preview(clip: Clip, cover?: Cover): Promise<Clip> {
    const size = evenSize(clip.width > PREVIEW_SIZE.width ? fitInside(clip, PREVIEW_SIZE) : clip);
    const output = path.join(this.folder, "preview.mp4");
    const thin = `select='isnan(prev_selected_t)+gte(t-prev_selected_t,${PREVIEW_FRAME_WAIT_SECONDS})'`;
    await encode(
      this.ffmpeg,
      {
        file: clip.file,
        inputOptions: inputGuards("mov"),
        cwd: this.folder,
        filters: [thin, ...scaleTo(size), ...(await this.blur(cover, size, lengthOf(clip)))],
        codec: "libx264",
        outputOptions: [...H264, "-crf", "33", "-maxrate", "96k", "-bufsize", "384k"],
        output,
      },
      this.signal,
    );
    return { ...clip, ...size, file: output };
  }

  /** The filters that apply a cover. They expect ffmpeg to run in the folder. */
  private async blur(cover: Cover | undefined, size: Size, durationMs: number): Promise<string[]> {
    if (!cover) return [];
    await writeFile(path.join(this.folder, STENCIL_NAME), stencilOf(cover, durationMs));
    return [blurFilter(STENCIL_NAME, size)];
  }

  private async join(
    pieces: readonly Footage[],
    { width, height }: Size,
    cutPiece: (piece: Footage, output: string) => Promise<Span>,
  ): Promise<Clip> {
    const spans: Span[] = [];
    for (const [index, piece] of pieces.entries()) {
      spans.push(shift(await cutPiece(piece, path.join(this.folder, `${index}.mp4`)), piece.zeroMs));
    }
    const output = path.join(this.folder, "clip.mp4");
    if (spans.length === 1) await rename(path.join(this.folder, "0.mp4"), output);
    else await this.concatenate(spans, output);
    const [startMs, endMs] = [(spans[0] as Span).startMs, (spans.at(-1) as Span).endMs];
    return { file: output, width, height, startMs: Math.round(startMs), endMs: Math.round(endMs) };
  }

  private async concatenate(spans: readonly Span[], output: string): Promise<void> {
    // Each piece lasts until the next begins, so that a hole between them does not shift what follows.
    const list = spans.map(({ startMs, endMs }, index) => {
      return `file ${index}.mp4\nduration ${seconds((spans[index + 1]?.startMs ?? endMs) - startMs)}\n`;
    });
    await writeFile(path.join(this.folder, "pieces"), list.join(""));
    const input = { cwd: this.folder, input: "pieces", inputOptions: ["-f", "concat"] };
    await encode(this.ffmpeg, { ...input, codec: "copy", outputOptions: [], output }, this.signal);
  }

  private async copyPiece(piece: Footage, output: string): Promise<Span> {
    const { video } = piece;
    const packets = packetsFor(video, offsetsOf(piece));
    // The seek may land early. A copy starts at the first keyframe from -ss on, which is then moved to time 0.
    const isFirst = packets.startMs === video.keyframes[0]?.offsetMs;
    const skipToMs = isFirst ? 0 : video.originMs + packets.decodeStartMs - 1;
    const outputOptions = [
      ...(isFirst ? [] : ["-ss", seconds(skipToMs)]),
      ...["-output_ts_offset", seconds(skipToMs - video.originMs - packets.startMs)],
      ...["-frames:v", String(packets.count), "-video_track_timescale", "90000"],
      // Parameter sets go with the frames, as the next piece may have others. ffmpeg does this itself for H.264.
      ...(video.codec === "hevc" ? ["-bsf:v", "hevc_mp4toannexb"] : []),
    ];
    const input = {
      file: video.file,
      inputOptions: openAt(video, packets.startMs),
      leastFrames: packets.count,
    };
    await encode(this.ffmpeg, { ...input, codec: "copy", outputOptions, output }, this.signal);
    return packets;
  }

  private async encodePiece(piece: Footage, size: Size, output: string): Promise<Span> {
    const { video } = piece;
    const offsets = offsetsOf(piece);
    const [first, last] = [frameAt(video, offsets.startMs), frameAt(video, offsets.endMs - 1)];
    const span = { startMs: video.frameOffsetsMs[first] as number, endMs: endOfFrame(video, last) };
    const waitSeconds = seconds((span.endMs - span.startMs) / (last - first + 1));
    const retime = video.isSeekable ? "setpts=PTS-STARTPTS" : `setpts=N*${waitSeconds}/TB`;
    const filters = [...frameRangeFilters(video, first, last), retime, ...scaleTo(size)];
    const outputOptions = [
      ...H264,
      "-crf",
      "23",
      "-enc_time_base",
      "1:90000",
      "-video_track_timescale",
      "90000",
    ];
    await encode(
      this.ffmpeg,
      { ...inputAt(video, first), filters, codec: "libx264", outputOptions, output },
      this.signal,
    );
    return span;
  }
}

function inputAt(
  video: Video,
  frame: number,
): { file: Video["file"]; inputOptions: string[]; patienceMs: number } {
  const inputOptions = ["-threads", "1", ...openAt(video, video.frameOffsetsMs[frame] as number)];
  return { file: video.file, inputOptions, patienceMs: patienceMsFor(video, frame) };
}

// Stretching, not padding, keeps boxes true where the shape changes, as they are fractions of the picture.
function scaleTo({ width, height }: Size): string[] {
  return [`scale=${width}:${height}`, "setsar=1"];
}

/** H.264 players need even sizes. */
function evenSize({ width, height }: Size): Size {
  return { width: width + (width % 2), height: height + (height % 2) };
}
