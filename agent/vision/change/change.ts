// Finds what differs between two pictures from one camera, and which parts of the later one the model has to
// see.

import { CAPTION_SHARE } from "../../media/decode/picture-quality.ts";
import type { Frame, Size } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";
import { areaOf, boxAround, boxOf, sharedArea, widenBox } from "../detection.ts";

/** A cell's index in the sums, and its box in the picture. */
export interface Cell {
  index: number;
  box: Box;
}

interface Change {
  scene: Cell[];
  /**
   * Changed cells along the top and bottom, away from other changes, if they are few enough to be an
   * on-screen clock.
   */
  captions: Cell[];
}

const CELL_PIXELS = 6;
/**
 * Noise and compression move a cell's mean colour by less than this; the smallest findable object by more.
 */
const CHANGE_LEVELS = 8;
/** A sharp edge jitters, so a cell may also change by this share of its contrast with its neighbours. */
const TREMBLE = 0.2;
/** The share of the picture that may change along the top and bottom, where a clock ticks. */
const CLOCK_SHARE = 0.005;
/** Changes this many cells apart may be one thing, with a rope or a post across it. */
const BRIDGED_CELLS = 3;
/** A model misses a thing without this much of its surroundings, in lengths of the picture. */
const MARGIN = 0.075;
/**
 * A change that covers this share of the picture includes its own surroundings, and needs less of a margin.
 */
const LARGE = { area: 0.1, margin: 0.03 };
/**
 * A small part is enlarged by up to `most`, until it has `toShare` of a frame's pixels. At its own size, the
 * model misses several of every hundred fish that it finds in the whole picture.
 */
const ENLARGED = { most: 1.4, toShare: 0.2 };
/** More separate changes than this are rain or flicker, and are taken as one. */
const MOST_PATCHES = 40;

/** The red, green and blue sums of each cell, row by row. */
export function cellSumsOf({ width, height, rgb }: Frame): Uint16Array {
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

export function changeOf(size: Size, now: Uint16Array, before: Uint16Array): Change {
  const [columns, count] = [Math.ceil(size.width / CELL_PIXELS), now.length / 3];
  const neighbours = [-columns, 0, columns].flatMap((row) => [row - 1, row, row + 1]);
  const contrastAt = (at: number, was: number): number =>
    Math.max(...neighbours.map((step) => Math.abs((before[at + step * 3] ?? was) - was)));
  const differs = (at: number): boolean => {
    const was = before[at] as number;
    const excess = Math.abs((now[at] as number) - was) - CHANGE_LEVELS * CELL_PIXELS ** 2;
    return excess > 0 && excess > TREMBLE * contrastAt(at, was);
  };
  const [inner, outer]: [Cell[], Cell[]] = [[], []];
  for (let at = 0, index = 0; at < now.length; at += 3, index++) {
    if (!differs(at) && !differs(at + 1) && !differs(at + 2)) continue;
    const [left, top] = [(index % columns) * CELL_PIXELS, Math.floor(index / columns) * CELL_PIXELS];
    const box = boxOf({ left, top, width: CELL_PIXELS, height: CELL_PIXELS }, size);
    (Math.min(index, count - index) < count * CAPTION_SHARE ? outer : inner).push({ index, box });
  }
  const near = outer.length > 0 ? patchesOf(inner, size).map((box) => widenBox(box, MARGIN, size)) : [];
  const apart = outer.filter((cell) => !near.some((box) => sharedArea(box, cell.box) > 0));
  const captions = apart.length > count * CLOCK_SHARE ? [] : apart;
  return { scene: [...inner, ...outer.filter((cell) => !captions.includes(cell))], captions };
}

/** Copies the sums of some cells. */
export function copyCells(cells: readonly Cell[], from: Uint16Array, to: Uint16Array): void {
  for (const { index } of cells)
    for (let at = index * 3; at < index * 3 + 3; at++) to[at] = from[at] as number;
}

/** A box around each group of neighbouring cells. */
export function patchesOf(cells: readonly Cell[], size: Size): Box[] {
  // Each cell joins a block, and blocks that touch are one patch.
  const columns = Math.ceil(size.width / CELL_PIXELS);
  const blocks = new Map<number, Box>();
  for (const { index, box } of cells) {
    const [column, row] = [index % columns, Math.floor(index / columns)];
    const key = Math.floor(row / BRIDGED_CELLS) * columns + Math.floor(column / BRIDGED_CELLS);
    blocks.set(key, boxAround([box, blocks.get(key) ?? box]));
  }
  const patches: Box[] = [];
  for (const first of blocks.keys()) {
    const [keys, boxes] = [new Set([first]), [] as Box[]];
    for (const key of keys) {
      boxes.push(blocks.get(key) as Box);
      blocks.delete(key);
      for (const row of [key - columns, key, key + columns])
        for (const next of [row - 1, row, row + 1]) if (blocks.has(next)) keys.add(next);
    }
    patches.push(boxAround(boxes));
  }
  return patches.length > MOST_PATCHES ? [boxAround(patches)] : patches;
}

/** By how much a part is enlarged for the model. */
export function zoomOf(part: Box): number {
  return Math.max(1, Math.min(ENLARGED.most, Math.sqrt(ENLARGED.toShare / areaOf(part))));
}

/**
 * The model's time for a part, as a share of its time for the whole frame. A transformer's time grows faster
 * than the area.
 */
export function costOf(part: Box): number {
  const area = areaOf(part) * zoomOf(part) ** 2;
  return 0.02 + 0.49 * area * (1 + area);
}

/** The cheapest parts that show each of `boxes` whole, with its surroundings. */
export function partsAround(boxes: readonly Box[], size: Size): Box[] {
  return joinedWhereCheaper(
    boxes.map((box) => widenBox(box, areaOf(box) < LARGE.area ? MARGIN : LARGE.margin, size)),
  );
}

function joinedWhereCheaper(parts: Box[]): Box[] {
  let best = { saving: 0, pair: [] as Box[] };
  for (const [index, a] of parts.entries()) {
    for (const b of parts.slice(0, index)) {
      const saving = costOf(a) + costOf(b) - costOf(boxAround([a, b]));
      if (saving > best.saving) best = { saving, pair: [a, b] };
    }
  }
  if (best.pair.length === 0) return parts;
  return joinedWhereCheaper([...parts.filter((part) => !best.pair.includes(part)), boxAround(best.pair)]);
}
