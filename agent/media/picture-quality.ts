import type { Frame } from "./frame.ts";

/** What a frame says of its camera's health. */
export interface PictureQuality {
  /** The level, 0 to 255, that nine tenths of the picture lie below. The rest may be an on-screen clock. */
  brightness: number;
  /** The share of the picture that shows an edge. */
  detail: number;
  /** A sparse grey copy, to compare with the next frame's. */
  grey: Uint8Array;
}

const GRID_COLUMNS = 100;
const EDGE_LEVELS = 10;
/** Deep shadow and glare are flat even on a live camera. */
const CLIPPED_LEVELS = 8;

export function measurePicture({ width, height, rgb }: Frame): PictureQuality {
  const step = Math.max(1, Math.round(width / GRID_COLUMNS));
  const [columns, rows] = [Math.floor(width / step), Math.max(1, Math.floor(height / step))];
  const grey = new Uint8Array(columns * rows);
  for (let cell = 0; cell < grey.length; cell++) {
    const column = cell % columns;
    const pixel = (((cell - column) / columns) * step * width + column * step) * 3;
    grey[cell] = ((rgb[pixel] ?? 0) + 2 * (rgb[pixel + 1] ?? 0) + (rgb[pixel + 2] ?? 0)) >> 2;
  }
  return {
    brightness: grey.toSorted()[Math.floor(grey.length * 0.9)] ?? 0,
    detail: shareOfEdges(grey, columns),
    grey,
  };
}

// A cell is held against the mean of its neighbours, so the smooth shading of a covered lens is no edge.
function shareOfEdges(grey: Uint8Array, columns: number): number {
  let edges = 0;
  for (let cell = columns; cell < grey.length - columns; cell++) {
    if ((cell + 1) % columns <= 1) continue;
    const bend = (step: number): number =>
      Math.abs(2 * (grey[cell] as number) - (grey[cell - step] as number) - (grey[cell + step] as number));
    if (Math.max(bend(1), bend(columns)) >= EDGE_LEVELS) edges++;
  }
  return edges / grey.length;
}

/** The share of the picture, shadow and glare aside, that differs at all between two frames. */
export function changeBetween(a: PictureQuality, b: PictureQuality): number {
  let [compared, changed] = [0, 0];
  for (let cell = 0; cell < a.grey.length; cell++) {
    const level = a.grey[cell] as number;
    if (level < CLIPPED_LEVELS || level > 255 - CLIPPED_LEVELS) continue;
    compared++;
    if (level !== b.grey[cell]) changed++;
  }
  return compared === 0 ? 1 : changed / compared;
}
