import type { Frame } from "../media/frame.ts";
import { CAPTION_SHARE } from "../media/picture-quality.ts";
import type { Detection } from "./detection.ts";

const CELL_PIXELS = 6;
/** Noise and compression move a cell's mean colour by less than this; the smallest findable object by more. */
const CHANGE_LEVELS = 8;
/** The share of the picture that may change along the top and bottom, where a clock ticks. */
const CLOCK_SHARE = 0.005;

/** Spares the detector a picture that it has, in effect, just seen. */
export class ChangeGate {
  private last: { cells: Uint16Array; detections: Detection[]; isConfirmed: boolean } | undefined;
  private skips = 0;

  constructor(
    private readonly maxSkips: number,
    private readonly detector: (frame: Frame) => Promise<Detection[]>,
  ) {}

  /** What is in the frame. For an unchanged one that is what was in the last, so a person standing still is kept. */
  async detect(frame: Frame): Promise<Detection[]> {
    if (this.maxSkips === 0) return this.detector(frame);
    const cells = cellSumsOf(frame);
    // The comparison is with the last frame that the detector saw, so a slow change adds up.
    if (this.last?.isConfirmed && this.skips < this.maxSkips && !differ(cells, this.last.cells)) {
      this.skips++;
      return this.last.detections;
    }
    const detections = await this.detector(frame);
    // Repeating a hit that came only once would make an event of a stray frame.
    const hits = (list: readonly Detection[]): string[] =>
      list.filter(({ strong }) => strong).map(({ label }) => label);
    const before = hits(this.last?.detections ?? []);
    this.last = { cells, detections, isConfirmed: hits(detections).every((label) => before.includes(label)) };
    this.skips = 0;
    return detections;
  }
}

/** The red, green and blue sums of each cell, row by row. */
function cellSumsOf({ width, height, rgb }: Frame): Uint16Array {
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

function differ(a: Uint16Array, b: Uint16Array): boolean {
  let inCaptions = 0;
  for (let at = 0; at < a.length; at++) {
    if (Math.abs((a[at] as number) - (b[at] as number)) <= CHANGE_LEVELS * CELL_PIXELS ** 2) continue;
    const isCaption = Math.min(at, a.length - at) < a.length * CAPTION_SHARE;
    if (!isCaption || ++inCaptions > a.length * CLOCK_SHARE) return true;
  }
  return false;
}
