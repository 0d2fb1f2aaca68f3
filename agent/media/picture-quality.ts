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
/** Cameras write their name and clock along the top and bottom, whatever the lens sees. */
const CAPTION_SHARE = 0.15;
const EDGE_LEVELS = 7;
/** Deep shadow and glare are flat even on a live camera. */
const CLIPPED_LEVELS = 8;

export function measurePicture({ width, height, rgb }: Frame): PictureQuality {
  const step = Math.max(1, Math.min(height, Math.round(width / GRID_COLUMNS)));
  const [columns, rows] = [Math.floor(width / step), Math.floor(height / step)];
  // One pixel of each cell keeps the sensor's noise, and the mean of them all is rid of it.
  const [grey, smooth] = [new Uint8Array(columns * rows), new Uint8Array(columns * rows)];
  for (let cell = 0; cell < grey.length; cell++) {
    const corner = (Math.floor(cell / columns) * width + (cell % columns)) * step;
    let sum = 0;
    for (let y = 0; y < step; y++) for (let x = 0; x < step; x++) sum += levelAt(rgb, corner + y * width + x);
    grey[cell] = levelAt(rgb, corner);
    smooth[cell] = sum / (step * step);
  }
  const detail = shareOfEdges(smooth, columns);
  return { brightness: smooth.sort()[Math.floor(grey.length * 0.9)] ?? 0, detail, grey };
}

function levelAt(rgb: Buffer, pixel: number): number {
  return (
    ((rgb[pixel * 3] as number) + 2 * (rgb[pixel * 3 + 1] as number) + (rgb[pixel * 3 + 2] as number)) >> 2
  );
}

// A cell is held against the mean of its neighbours, so the smooth shading of a covered lens is no edge.
function shareOfEdges(grey: Uint8Array, columns: number): number {
  let edges = 0;
  const skipped = Math.max(columns, Math.round(grey.length * CAPTION_SHARE));
  for (let cell = skipped; cell < grey.length - skipped; cell++) {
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
