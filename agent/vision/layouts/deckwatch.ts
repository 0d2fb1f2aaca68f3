import { type DetectorLayout, fourAt, outputOf, overFloors, PLAIN_FEED, sideOf, toPixels } from "./layout.ts";

/** The built-in models, and those that scripts/train makes. */
export const deckwatch: DetectorLayout = {
  feed: PLAIN_FEED,
  iou: 0.5,
  decode(outputs, { input, floors }) {
    const scores = outputOf(outputs, "scores", [null, floors.length]);
    const boxes = outputOf(outputs, "boxes", [sideOf(scores, 1), 4]);
    return overFloors(scores.data, floors, (row) => toPixels(fourAt(boxes, row * 4), input));
  },
};
