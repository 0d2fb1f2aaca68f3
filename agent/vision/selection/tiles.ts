import type { Size } from "../../media/frame.ts";
import type { Region } from "../../media/pictures/resample.ts";
import type { TileSettings } from "../settings.ts";

/** The size to scale a picture to, so that `across` tiles of the model's input size span its width. */
export function tiledSize(picture: Size, window: Size, { across, overlap }: TileSettings): Size {
  const width = window.width + (across - 1) * strideOf(window.width, overlap);
  return { width, height: Math.max(1, Math.round((picture.height * width) / picture.width)) };
}

/** Tiles that cover a frame, evenly spaced, each sharing at least `overlap` of itself with the next. */
export function tilesOf(frame: Size, window: Size, overlap: number): Region[] {
  const [width, height] = [Math.min(window.width, frame.width), Math.min(window.height, frame.height)];
  const lefts = startsAlong(frame.width, width, overlap);
  return startsAlong(frame.height, height, overlap).flatMap((top) =>
    lefts.map((left) => ({ left, top, width, height })),
  );
}

function strideOf(side: number, overlap: number): number {
  return Math.max(1, Math.floor(side * (1 - overlap)));
}

function startsAlong(length: number, side: number, overlap: number): number[] {
  const steps = Math.ceil((length - side) / strideOf(side, overlap));
  return Array.from({ length: steps + 1 }, (_, step) => Math.round((step * (length - side)) / (steps || 1)));
}
