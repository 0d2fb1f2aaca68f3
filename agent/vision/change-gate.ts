import type { Frame } from "../media/frame.ts";
import type { Region } from "../media/resample.ts";
import { type Change, cellSumsOf, changeOf } from "./change.ts";
import { boxOf, type Detection, overlapOf } from "./detection.ts";

export interface Looks {
  detect(frame: Frame): Promise<Detection[]>;
  /** True if a glance at the strip shows that nothing is in it. */
  rulesOut(frame: Frame, strip: Region): Promise<boolean>;
}

interface Seen {
  cells: Uint16Array;
  detections: Detection[];
  isConfirmed: boolean;
}

/** Spares the detector a picture that it has, in effect, just seen. */
export class ChangeGate {
  private last: Seen | undefined;
  private skips = 0;
  /** Where a clock ticks: cells along the top and bottom that changed, and showed the detector nothing. */
  private readonly clock: Region[] = [];

  constructor(
    private readonly maxSkips: number,
    private readonly looks: Looks,
  ) {}

  /** What is in the frame. For an unchanged one that is what was in the last, so a person standing still is kept. */
  async detect(frame: Frame): Promise<Detection[]> {
    if (this.maxSkips === 0) return this.looks.detect(frame);
    const cells = cellSumsOf(frame);
    const { last } = this;
    // The comparison is with the last frame that the detector saw whole, so a slow change adds up.
    const change = changeOf(frame, cells, last?.cells ?? cells);
    if (last?.isConfirmed && this.skips < this.maxSkips && (await this.stillHolds(last, frame, change))) {
      this.skips++;
      return last.detections;
    }
    const detections = await this.looks.detect(frame);
    const seen = [...detections, ...(last?.detections ?? [])];
    this.clock.push(...change.captions.filter((cell) => !this.isClock(cell) && isClearOf(seen, cell, frame)));
    // Repeating a hit that came only once would make an event of a stray frame.
    const hits = (list: readonly Detection[]): string[] =>
      list.filter(({ strong }) => strong).map(({ label }) => label);
    const before = hits(last?.detections ?? []);
    this.last = { cells, detections, isConfirmed: hits(detections).every((label) => before.includes(label)) };
    this.skips = 0;
    return detections;
  }

  private async stillHolds(last: Seen, frame: Frame, { strip, captions }: Change): Promise<boolean> {
    // A small fish changes no more of the picture than a clock does.
    if (!captions.every((cell) => this.isClock(cell))) return false;
    // Water that always moves is glanced at rather than masked, since fish come out of it.
    return !strip || (isClearOf(last.detections, strip, frame) && this.looks.rulesOut(frame, strip));
  }

  /** Each digit changes slightly different cells, so a neighbour of the clock's counts. */
  private isClock({ left, top, width, height }: Region): boolean {
    return this.clock.some(
      (known) => Math.abs(known.left - left) <= width && Math.abs(known.top - top) <= height,
    );
  }
}

function isClearOf(detections: readonly Detection[], region: Region, frame: Frame): boolean {
  return detections.every(({ box }) => overlapOf(box, boxOf(region, frame)) === 0);
}
