import type { Box } from "../../protocol/tracks.ts";
import type { Size } from "../frame.ts";

/** The boxes to hide at an offset into a clip. */
export type Cover = (offsetMs: number) => readonly Box[];

/** The stencil is a small video that marks where to blur: its side in cells, and the time between frames. */
const STENCIL = { cells: 64, stepMs: 250 };
/**
 * A blurred area keeps this many pixels along the picture's longer side: too few to show even a face that
 * fills it.
 */
const BLURRED_PIXELS = 12;

/** A tiny grey YUV4MPEG video, white over the boxes, that lasts a little longer than `durationMs`. */
export function stencilOf(cover: Cover, durationMs: number): Buffer {
  const { cells, stepMs } = STENCIL;
  const parts = [
    Buffer.from(`YUV4MPEG2 W${cells} H${cells} F1000:${stepMs} Ip A1:1 Cmono XCOLORRANGE=FULL\n`),
  ];
  const cellAt = (fraction: number, round: (cell: number) => number) =>
    Math.min(cells, Math.max(0, round(fraction * cells)));
  for (let offsetMs = 0; offsetMs <= durationMs + 4 * stepMs; offsetMs += stepMs) {
    const frame = Buffer.alloc(cells * cells);
    for (const [left, top, right, bottom] of cover(offsetMs)) {
      for (let row = cellAt(top, Math.floor); row < cellAt(bottom, Math.ceil); row++) {
        frame.fill(255, row * cells + cellAt(left, Math.floor), row * cells + cellAt(right, Math.ceil));
      }
    }
    parts.push(Buffer.from("FRAME\n"), frame);
  }
  return Buffer.concat(parts);
}

/**
 * A filter that blurs a picture of this size wherever the stencil is white at that picture's time. It shrinks
 * the picture and blows it up again, which throws the detail away; a plain blur can be partly undone.
 */
export function blurFilter(stencilName: string, { width, height }: Size): string {
  const shrunk = [width, height].map((side) => Math.ceil((BLURRED_PIXELS * side) / Math.max(width, height)));
  const { cells } = STENCIL;
  return [
    "format=yuv420p,split=3[sharp][copy][clock]",
    `[copy]scale=${shrunk.join(":")}:flags=area,scale=${width}:${height},setsar=1,format=yuv420p[soft]`,
    // ffmpeg 4.2's alphamerge pairs frames by order, while overlay goes by time in every version. So the
    // stencil is laid over a white copy of the video, which gives one mask frame for each video frame. Where
    // the stencil has no frame, the mask stays white and hides everything.
    `[clock]scale=${cells}:${cells}:flags=neighbor,format=yuv420p,lutyuv=y=255:u=128:v=128[white]`,
    `movie=${stencilName}[stencil]`,
    // The threshold undoes any change of range, which would let a little of the sharp picture through.
    "[white][stencil]overlay=shortest=1,format=gray,lut=c0='255*lt(val,128)'," +
      `scale=${width}:${height}:flags=bilinear,format=gray[clear]`,
    "[sharp][clear]alphamerge[shown]",
    // The sharp parts go on top of the blurred picture, so that a frame which gets none is blurred all over.
    "[soft][shown]overlay",
  ].join(";");
}
