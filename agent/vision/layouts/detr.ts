import {
  bestOfRows,
  type DetectorLayout,
  type Feed,
  fourAt,
  fromCentre,
  IMAGENET,
  listed,
  outputOf,
  overFloors,
  PLAIN_FEED,
  sideOf,
  sigmoid,
  toPixels,
} from "./layout.ts";

const STRETCHED: Feed = { ...PLAIN_FEED, fit: "stretch" };

/** The authors' own exports of RT-DETR and D-FINE. */
export const rtDetr: DetectorLayout = {
  feed: STRETCHED,
  decode(outputs, { floors }) {
    const boxes = outputOf(outputs, "boxes", [null, 4]);
    const count = sideOf(boxes, 1);
    const [labels, scores] = [outputOf(outputs, "labels", [count]), outputOf(outputs, "scores", [count])];
    return listed(count, floors, (row) => ({
      box: fourAt(boxes, row * 4),
      score: scores.data[row] as number,
      classId: labels.data[row] as number,
    }));
  },
};

/** Ultralytics' earlier RT-DETR exports, with a score for each class. */
export const ultralyticsRtDetrScores: DetectorLayout = {
  feed: STRETCHED,
  decode(outputs, { input, floors }) {
    const table = outputOf(outputs, "output0", [null, 4 + floors.length]);
    return bestOfRows(table, floors, { objectness: false }, (box) => toPixels(fromCentre(box), input));
  },
};

export const ultralyticsRtDetr: DetectorLayout = {
  feed: STRETCHED,
  decode(outputs, { input, floors }) {
    const table = outputOf(outputs, "output0", [null, 6]);
    return listed(sideOf(table, 1), floors, (row) => ({
      box: toPixels(fromCentre(fourAt(table, row * 6)), input),
      score: table.data[row * 6 + 4] as number,
      classId: table.data[row * 6 + 5] as number,
    }));
  },
};

export const rfDetr: DetectorLayout = {
  feed: { ...STRETCHED, ...IMAGENET },
  decode(outputs, { input, floors }) {
    const boxes = outputOf(outputs, "dets", [null, 4]);
    const logits = outputOf(outputs, "labels", [sideOf(boxes, 1), floors.length]);
    return overFloors(logits.data.map(sigmoid), floors, (row) =>
      toPixels(fromCentre(fourAt(boxes, row * 4)), input),
    );
  },
};
