import type { Frame, Size } from "../frame.ts";

/** A rectangle of whole pixels. */
export interface Region extends Size {
  readonly left: number;
  readonly top: number;
}

/** One of the eight ways to mirror a picture or turn it by quarters. Its axes are swapped last. */
export interface Turn {
  readonly mirrors?: boolean;
  readonly inverts?: boolean;
  readonly transposes?: boolean;
}

export function wholeOf({ width, height }: Size): Region {
  return { left: 0, top: 0, width, height };
}

interface Taps {
  first: number;
  weights: number[];
}

/**
 * For each of `to` output pixels, the weights of the `from` input pixels. The filter is a triangle, widened
 * when shrinking so that no input pixel is skipped.
 */
function tapsFor(from: number, to: number): Taps[] {
  const reach = Math.max(1, from / to);
  return Array.from({ length: to }, (_, index) => {
    const centre = ((index + 0.5) * from) / to - 0.5;
    const first = Math.max(0, Math.ceil(centre - reach));
    const length = Math.min(from - 1, Math.floor(centre + reach)) - first + 1;
    const weights = Array.from({ length }, (_, tap) => 1 - Math.abs(first + tap - centre) / reach);
    const total = weights.reduce((sum, weight) => sum + weight);
    return { first, weights: weights.map((weight) => weight / total) };
  });
}

/**
 * Part of a frame at another size, for a model. sharp shrinks up to nine times as fast, but its pixels
 * differ: on eight photos they moved the default model's scores by up to 0.08, and changed the count in one.
 */
export function resample(frame: Frame, region: Region, { width, height }: Size): Frame {
  const unchanged = [frame, region].every((size) => size.width === width && size.height === height);
  if (unchanged) return frame;
  const source = frame.rgb;
  const rgb = Buffer.allocUnsafe(width * height * 3);
  const columns = tapsFor(region.width, width);
  const line = new Float32Array(region.width * 3);
  let at = 0;
  for (const rows of tapsFor(region.height, height)) {
    line.fill(0);
    for (const [tap, weight] of rows.weights.entries()) {
      const start = ((region.top + rows.first + tap) * frame.width + region.left) * 3;
      for (let x = 0; x < line.length; x++)
        line[x] = (line[x] as number) + weight * (source[start + x] as number);
    }
    for (const { first, weights } of columns) {
      for (let channel = 0; channel < 3; channel++) {
        let sum = 0.5;
        for (let tap = 0; tap < weights.length; tap++) {
          sum += (weights[tap] as number) * (line[(first + tap) * 3 + channel] as number);
        }
        rgb[at++] = sum;
      }
    }
  }
  return { width, height, rgb };
}

// sharp is no faster on a 1080p frame (30 ms against 28), and a scan with a taught model would have to load
// it.
export function turned({ width, height, rgb: source }: Frame, { mirrors, inverts, transposes }: Turn): Frame {
  const rgb = Buffer.allocUnsafe(source.length);
  for (let y = 0, from = 0; y < height; y++) {
    const row = inverts ? height - 1 - y : y;
    for (let x = 0; x < width; x++) {
      const column = mirrors ? width - 1 - x : x;
      const to = 3 * (transposes ? column * height + row : row * width + column);
      for (let channel = 0; channel < 3; channel++) rgb[to + channel] = source[from++] as number;
    }
  }
  return transposes ? { width: height, height: width, rgb } : { width, height, rgb };
}
