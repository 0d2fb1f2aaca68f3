import type { Frame } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";
import { type Detection, isSameThing, sharedArea, widenBox } from "../detection.ts";
import { type Cell, cellSumsOf, changeOf, copyCells, partsAround, patchesOf } from "./change.ts";

/** `cut` is set if the box reaches the edge of the part in which it was found. */
export type PartialDetection = Detection & { cut: boolean };

interface GatedDetector {
  detect(frame: Frame): Promise<Detection[]>;
  /** The detections in some parts of a frame. Undefined if it is better to look at the whole frame. */
  detectParts(frame: Frame, parts: readonly Box[]): Promise<PartialDetection[] | undefined>;
}

interface Known {
  /** Each cell as the detector last saw it, so that a slow change adds up. */
  cells: Uint16Array;
  detections: Detection[];
  /**
   * Strong detections that have been made only once. Repeating one without looking would turn a stray frame
   * into an event.
   */
  unconfirmed: Detection[];
}

/** Shows the detector only what has changed since it last looked, and repeats its answer for the rest. */
export class ChangeGate {
  private known: Known | undefined;
  private skips = 0;
  /** Where an on-screen clock ticks: around the top and bottom cells that changed, but held no detection. */
  private readonly clock: Box[] = [];

  constructor(
    private readonly maxSkips: number,
    private readonly detector: GatedDetector,
  ) {}

  /** What is in the frame. A person who stands still is kept, and so is a fish that lies on deck. */
  async detect(frame: Frame): Promise<Detection[]> {
    if (this.maxSkips === 0) return this.detector.detect(frame);
    const cells = cellSumsOf(frame);
    const known = this.known ?? { cells, detections: [], unconfirmed: [] };
    const { scene, captions } = changeOf(frame, cells, known.cells);
    // A small fish changes no more of the picture than a clock does.
    const unexplained = captions.filter(({ box }) => !touchesAny(box, this.clock));
    const changed = [...scene, ...unexplained];

    const mayRepeat = this.known && this.skips < this.maxSkips;
    const updated = mayRepeat ? await this.updated(known, frame, changed) : undefined;
    const detections = updated ?? (await this.detector.detect(frame));
    this.skips = updated ? this.skips + 1 : 0;
    copyCells(changed, cells, known.cells);

    const seen = [...detections, ...known.detections].map(({ box }) => box);
    // Each digit changes slightly different cells, so the clock's area is widened to take in its neighbours.
    for (const { box } of unexplained.filter((cell) => !touchesAny(cell.box, seen)))
      this.clock.push(widenBox(box, (box[2] - box[0]) / 4, frame));
    const wasHit = ({ label }: Detection): boolean =>
      known.detections.some((one) => one.strong && one.label === label);
    const unconfirmed = detections.filter((one) => one.strong && !wasHit(one));
    this.known = { cells: updated ? known.cells : cells, detections, unconfirmed };
    return detections;
  }

  /**
   * The known detections, with the changed parts detected again. Undefined if the whole frame has to be
   * looked at.
   */
  private async updated(
    known: Known,
    frame: Frame,
    changed: readonly Cell[],
  ): Promise<Detection[] | undefined> {
    const boxes = changed.map(({ box }) => box);
    const stale = known.detections.filter(
      (one) => known.unconfirmed.includes(one) || touchesAny(one.box, boxes),
    );
    const sought = [
      ...patchesOf(changed, frame),
      ...stale.filter(({ strong }) => strong).map(({ box }) => box),
    ];
    if (sought.length === 0) return known.detections;
    // Water that always moves is looked at rather than masked, since fish come out of it.
    const found = await this.detector.detectParts(frame, partsAround(sought, frame));
    // A cut detection that has not changed is known already. One that has changed needs the whole frame.
    if (!found || found.some(({ cut, strong, box }) => cut && strong && touchesAny(box, boxes)))
      return undefined;
    const fresh = found.flatMap(({ cut, ...one }) => (cut ? [] : one));
    const isReplaced = (old: Detection): boolean => fresh.some((one) => isSameThing(one, old));
    return [...fresh, ...known.detections.filter((one) => !stale.includes(one) && !isReplaced(one))];
  }
}

function touchesAny(box: Box, others: readonly Box[]): boolean {
  return others.some((other) => sharedArea(box, other) > 0);
}
