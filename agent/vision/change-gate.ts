import type { Frame } from "../media/frame.ts";
import type { Region } from "../media/resample.ts";
import { cellSumsOf, changedStrip } from "./change.ts";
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

  constructor(
    private readonly maxSkips: number,
    private readonly looks: Looks,
  ) {}

  /** What is in the frame. For an unchanged one that is what was in the last, so a person standing still is kept. */
  async detect(frame: Frame): Promise<Detection[]> {
    if (this.maxSkips === 0) return this.looks.detect(frame);
    const cells = cellSumsOf(frame);
    const { last } = this;
    if (last?.isConfirmed && this.skips < this.maxSkips && (await this.stillHolds(last, frame, cells))) {
      this.skips++;
      return last.detections;
    }
    const detections = await this.looks.detect(frame);
    // Repeating a hit that came only once would make an event of a stray frame.
    const hits = (list: readonly Detection[]): string[] =>
      list.filter(({ strong }) => strong).map(({ label }) => label);
    const before = hits(last?.detections ?? []);
    this.last = { cells, detections, isConfirmed: hits(detections).every((label) => before.includes(label)) };
    this.skips = 0;
    return detections;
  }

  /** The comparison is with the last frame that the detector saw whole, so a slow change adds up. */
  private async stillHolds(last: Seen, frame: Frame, cells: Uint16Array): Promise<boolean> {
    const strip = changedStrip(frame, cells, last.cells);
    if (!strip) return true;
    // Water that always moves is glanced at rather than masked, since fish come out of it.
    const wasEmpty = last.detections.every(({ box }) => overlapOf(box, boxOf(strip, frame)) === 0);
    return wasEmpty && this.looks.rulesOut(frame, strip);
  }
}
