import type { Frame } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";
import { type Detection, isSameThing, sharedArea, widenBox } from "../detection.ts";
import { type Cell, cellSumsOf, changeOf, copyCells, partsAround, patchesOf } from "./change.ts";

/** `cut` if it reaches the edge of the part in which it was found. */
export type PartialDetection = Detection & { cut: boolean };

export interface Looks {
  detect(frame: Frame): Promise<Detection[]>;
  /** What shows in some parts of a frame. Undefined if it is better to look at the whole. */
  detectParts(frame: Frame, parts: readonly Box[]): Promise<PartialDetection[] | undefined>;
}

interface Known {
  /** Each cell as the detector last saw it, so that a slow change adds up. */
  cells: Uint16Array;
  detections: Detection[];
  /** Hits that came only once. Repeating one unseen would make an event of a stray frame. */
  unconfirmed: Detection[];
}

/** Shows the detector only what has changed since it last looked, and repeats its answer for the rest. */
export class ChangeGate {
  private known: Known | undefined;
  private skips = 0;
  /** Where a clock ticks: around cells along the top and bottom that changed, and showed the detector nothing. */
  private readonly clock: Box[] = [];

  constructor(
    private readonly maxSkips: number,
    private readonly looks: Looks,
  ) {}

  /** What is in the frame. A person who stands still is kept, and so is a fish that lies on deck. */
  async detect(frame: Frame): Promise<Detection[]> {
    if (this.maxSkips === 0) return this.looks.detect(frame);
    const cells = cellSumsOf(frame);
    const known = this.known ?? { cells, detections: [], unconfirmed: [] };
    const { scene, captions } = changeOf(frame, cells, known.cells);
    // A small fish changes no more of the picture than a clock does.
    const unexplained = captions.filter(({ box }) => !touchesAny(box, this.clock));
    const changed = [...scene, ...unexplained];

    const mayRepeat = this.known && this.skips < this.maxSkips;
    const updated = mayRepeat ? await this.updated(known, frame, changed) : undefined;
    const detections = updated ?? (await this.looks.detect(frame));
    this.skips = updated ? this.skips + 1 : 0;
    copyCells(changed, cells, known.cells);

    const seen = [...detections, ...known.detections].map(({ box }) => box);
    // Each digit changes slightly different cells, so a neighbour of the clock's counts.
    for (const { box } of unexplained.filter((cell) => !touchesAny(cell.box, seen)))
      this.clock.push(widenBox(box, (box[2] - box[0]) / 4, frame));
    const wasHit = ({ label }: Detection): boolean =>
      known.detections.some((one) => one.strong && one.label === label);
    const unconfirmed = detections.filter((one) => one.strong && !wasHit(one));
    this.known = { cells: updated ? known.cells : cells, detections, unconfirmed };
    return detections;
  }

  /** The known detections, with those in the changed parts found anew. Undefined if that takes a look at the whole. */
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
    const found = await this.looks.detectParts(frame, partsAround(sought, frame));
    // What is cut but has not changed is known already.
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
