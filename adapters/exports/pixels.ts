import type { Size } from "../../agent/media/frame.ts";
import type { Box } from "../../agent/protocol/tracks.ts";

/**
 * Whole pixels inside a picture, at least one. `right` and `bottom` are the first that lie outside the box.
 */
export interface PixelBox {
  left: number;
  top: number;
  right: number;
  bottom: number;
}

export function inPixels([x1, y1, x2, y2]: Box, { width, height }: Size): PixelBox {
  const [left, right] = clampedRange(x1, x2, width);
  const [top, bottom] = clampedRange(y1, y2, height);
  return { left, top, right, bottom };
}

function clampedRange(from: number, to: number, length: number): [number, number] {
  const first = Math.min(length - 1, Math.max(0, Math.round(from * length)));
  return [first, Math.min(length, Math.max(first + 1, Math.round(to * length)))];
}
