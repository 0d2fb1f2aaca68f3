import type { Frame } from "../frame.ts";

/** What a frame says of its camera's health. */
export interface PictureQuality {
  /** The share of the picture that is nearly black. */
  darkness: number;
  /** The share of the picture that shows an edge. */
  detail: number;
  /** A sparse grey copy, to compare with the next frame's. */
  grey: Uint8Array;
  /** A copy like `grey`, averaged to reduce the noise. */
  smooth: Uint8Array;
}

const GRID_COLUMNS = 100;
/** Cameras write their name and clock along the top and bottom, whatever the lens sees. */
export const CAPTION_SHARE = 0.15;
const DARK_LEVEL = 24;
const EDGE_LEVELS = 9;
/** Levels this near to black or white are clipped, and so do not change even on a live camera. */
const CLIPPED_LEVELS = 8;
/** A change of this much in a cell is movement. Noise, even at night, and a passing cloud cause less. */
const MOVEMENT_LEVELS = 24;

export function measurePicture({ width, height, rgb }: Frame): PictureQuality {
  const step = Math.max(1, Math.min(height, Math.round(width / GRID_COLUMNS)));
  const [columns, rows] = [Math.floor(width / step), Math.floor(height / step)];
  // One pixel of each cell keeps the sensor's noise, and the mean of its corners is nearly rid of it.
  const [grey, smooth] = [new Uint8Array(columns * rows), new Uint8Array(columns * rows)];
  // Green stands in for brightness.
  const [right, down] = [(step - 1) * 3, (step - 1) * width * 3];
  for (let row = 0, cell = 0; row < rows; row++) {
    for (let at = row * step * width * 3 + 1, end = cell + columns; cell < end; cell++, at += step * 3) {
      grey[cell] = rgb[at] as number;
      smooth[cell] =
        ((rgb[at] as number) +
          (rgb[at + right] as number) +
          (rgb[at + down] as number) +
          (rgb[at + right + down] as number)) >>
        2;
    }
  }
  let dark = 0;
  for (const level of smooth) if (level < DARK_LEVEL) dark++;
  return { darkness: dark / grey.length, detail: shareOfEdges(smooth, columns), grey, smooth };
}

// A cell is compared with the mean of its neighbours, so the smooth shading of a covered lens is not an edge.
function shareOfEdges(grey: Uint8Array, columns: number): number {
  let edges = 0;
  const skipped = Math.max(columns, Math.round(grey.length * CAPTION_SHARE));
  for (let cell = skipped; cell < grey.length - skipped; cell++) {
    if ((cell + 1) % columns <= 1) continue;
    if (bendAt(grey, cell, 1) >= EDGE_LEVELS || bendAt(grey, cell, columns) >= EDGE_LEVELS) edges++;
  }
  return edges / grey.length;
}

function bendAt(grey: Uint8Array, cell: number, step: number): number {
  return Math.abs(2 * (grey[cell] as number) - (grey[cell - step] as number) - (grey[cell + step] as number));
}

/** The share of the picture, shadow and glare aside, that differs at all between two frames. */
export function changeBetween(a: PictureQuality, b: PictureQuality): number {
  let compared = 0;
  let changed = 0;
  for (let cell = 0; cell < a.grey.length; cell++) {
    const level = a.grey[cell] as number;
    if (level < CLIPPED_LEVELS || level > 255 - CLIPPED_LEVELS) continue;
    compared++;
    if (level !== b.grey[cell]) changed++;
  }
  return compared === 0 ? 1 : changed / compared;
}

/** The share of the picture, captions aside, in which something has moved between two frames. */
export function movementBetween({ smooth: a }: PictureQuality, { smooth: b }: PictureQuality): number {
  let moved = 0;
  const skipped = Math.round(a.length * CAPTION_SHARE);
  for (let cell = skipped; cell < a.length - skipped; cell++) {
    if (Math.abs((a[cell] as number) - (b[cell] as number)) >= MOVEMENT_LEVELS) moved++;
  }
  return moved / a.length;
}
