import type { Size } from "../../media/frame.ts";
import { type Mask, packMask } from "../../protocol/masks.ts";
import type { Box } from "../../protocol/tracks.ts";
import { type Grid, sigmoid } from "../layouts/layout.ts";
import type { Framing } from "../model/input.ts";

/** A mask as the model gave it, for a region of `frame`. */
export interface RawMask {
  logits: Grid;
  framing: Framing;
  frame: Size;
}

interface Between {
  before: number;
  after: number;
  share: number;
}

/**
 * The mask in the pixels of `picture`, of which the frame was a scaled copy, cut to the object's box.
 * sharp clips negative logits to zero, and scaling probabilities with it instead changed 2% of a test mask.
 */
export function maskIn(picture: Size, raw: RawMask, box: Box, keepProbabilities: boolean): Mask | undefined {
  const [left, columns] = along("left", "width", [box[0], box[2]], picture, raw);
  const [top, rows] = along("top", "height", [box[1], box[3]], picture, raw);
  const { values, width } = raw.logits;
  const across = (row: number, { before, after, share }: Between): number =>
    (1 - share) * (values[row * width + before] as number) + share * (values[row * width + after] as number);

  const probabilities = new Uint8Array(columns.length * rows.length);
  let at = 0;
  for (const { before, after, share } of rows) {
    for (const column of columns) {
      const logit = (1 - share) * across(before, column) + share * across(after, column);
      // Just under a half, so that an even chance falls outside the object, as in Ultralytics' code.
      probabilities[at++] = 255 * sigmoid(logit) + 0.499_999;
    }
  }
  return packMask(
    { left, top, width: columns.length, height: rows.length },
    probabilities,
    keepProbabilities,
  );
}

/** On one axis: the box's first pixel, and the two cells of the grid that each of its pixels lies between. */
function along(
  start: "left" | "top",
  side: keyof Size,
  [low, high]: [number, number],
  picture: Size,
  { logits, framing: { from, to, input }, frame }: RawMask,
): [number, Between[]] {
  const first = Math.max(0, Math.ceil(low * picture[side] - 0.5));
  const length = Math.max(0, Math.ceil(high * picture[side] - 0.5) - first);
  const last = logits[side] - 1;
  const cells = Array.from({ length }, (_, pixel) => {
    const inFrame = ((first + pixel + 0.5) * frame[side]) / picture[side];
    const inInput = to[start] + ((inFrame - from[start]) * to[side]) / from[side];
    const cell = Math.min(last, Math.max(0, (inInput * logits[side]) / input[side] - 0.5));
    return { before: Math.floor(cell), after: Math.ceil(cell), share: cell % 1 };
  });
  return [first, cells];
}
