import type { Frame, Size } from "../media/frame.ts";
import { CAPTION_SHARE } from "../media/picture-quality.ts";
import { type Region, wholeOf } from "../media/resample.ts";

const CELL_PIXELS = 6;
/** Noise and compression move a cell's mean colour by less than this; the smallest findable object by more. */
const CHANGE_LEVELS = 8;
/** The share of the picture that may change along the top and bottom, where a clock ticks. */
const CLOCK_SHARE = 0.005;
/** A strip takes in this much of what surrounds the change, for each whole `PIXELS_PER_MARGIN` of the frame's length. */
const MARGIN_PIXELS = 16;
/** A network that is given a larger frame draws on more of a thing's surroundings, and misses it without them. */
const PIXELS_PER_MARGIN = 224;
/** A strip starts on the network's grid, so that the network sees there what it would in the whole picture. */
const GRID_PIXELS = 32;

/** The red, green and blue sums of each cell, row by row. */
export function cellSumsOf({ width, height, rgb }: Frame): Uint16Array {
  const columns = Math.ceil(width / CELL_PIXELS);
  const sums = new Uint16Array(columns * Math.ceil(height / CELL_PIXELS) * 3);
  for (let y = 0, at = 0; y < height; y++) {
    const rowEnd = at + width * 3;
    for (let cell = Math.floor(y / CELL_PIXELS) * columns * 3; at < rowEnd; cell += 3) {
      let red = sums[cell] as number;
      let green = sums[cell + 1] as number;
      let blue = sums[cell + 2] as number;
      for (const cellEnd = Math.min(rowEnd, at + CELL_PIXELS * 3); at < cellEnd; at += 3) {
        red += rgb[at] as number;
        green += rgb[at + 1] as number;
        blue += rgb[at + 2] as number;
      }
      sums[cell] = red;
      sums[cell + 1] = green;
      sums[cell + 2] = blue;
    }
  }
  return sums;
}

export interface Change {
  /** The least strip, from edge to edge, that holds what differs in the scene. */
  strip: Region | undefined;
  /** The cells outside it that differ along the top and bottom, if they are few enough to be a clock's. */
  captions: Region[];
}

export function changeOf(size: Size, a: Uint16Array, b: Uint16Array): Change {
  const columns = Math.ceil(size.width / CELL_PIXELS);
  const [inScene, inCaptions]: [Corner[], Corner[]] = [[], []];
  const differs = (at: number): boolean =>
    Math.abs((a[at] as number) - (b[at] as number)) > CHANGE_LEVELS * CELL_PIXELS ** 2;
  for (let at = 0, cell = 0; at < a.length; at += 3, cell++) {
    if (!differs(at) && !differs(at + 1) && !differs(at + 2)) continue;
    const isCaption = Math.min(at, a.length - at) < a.length * CAPTION_SHARE;
    const corner = { x: (cell % columns) * CELL_PIXELS, y: Math.floor(cell / columns) * CELL_PIXELS };
    (isCaption ? inCaptions : inScene).push(corner);
  }
  const strip = inScene.length > 0 ? stripAround(inScene, size) : undefined;
  const leftOut = inCaptions.filter((corner) => !strip || !holds(strip, corner));
  if (leftOut.length > (a.length / 3) * CLOCK_SHARE) return { strip: wholeOf(size), captions: [] };
  return {
    strip,
    captions: leftOut.map(({ x, y }) => ({ left: x, top: y, width: CELL_PIXELS, height: CELL_PIXELS })),
  };
}

interface Corner {
  x: number;
  y: number;
}

function holds({ left, top, width, height }: Region, { x, y }: Corner): boolean {
  return left <= x && x < left + width && top <= y && y < top + height;
}

function stripAround(cells: readonly Corner[], size: Size): Region {
  const margins = Math.floor(Math.max(size.width, size.height) / PIXELS_PER_MARGIN);
  const margin = MARGIN_PIXELS * Math.max(1, margins);
  const extent = (axis: keyof Corner, limit: number): [start: number, length: number] => {
    const first = cells.reduce((least, cell) => Math.min(least, cell[axis]), limit);
    const last = cells.reduce((most, cell) => Math.max(most, cell[axis]), 0);
    const start = Math.max(0, Math.floor((first - margin) / GRID_PIXELS) * GRID_PIXELS);
    const end = Math.ceil((last + CELL_PIXELS + margin) / GRID_PIXELS) * GRID_PIXELS;
    return [start, Math.min(limit, end) - start];
  };
  const [[left, width], [top, height]] = [extent("x", size.width), extent("y", size.height)];
  const isUpright = width / size.width <= height / size.height;
  return { ...wholeOf(size), ...(isUpright ? { left, width } : { top, height }) };
}
