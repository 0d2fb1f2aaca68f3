// The layouts of the YOLO families, with the masks of their segmentation models.

import type { Size } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";
import type { Output } from "../inference/tensor.ts";
import {
  bestOfRows,
  type DetectorLayout,
  type Feed,
  fourAt,
  fromCentre,
  type Grid,
  listed,
  outputOf,
  PLAIN_FEED,
  sideOf,
} from "./layout.ts";

const YOLOX_FEED: Feed = {
  fit: "top-left",
  channels: "bgr",
  mean: [0, 0, 0],
  std: [1 / 255, 1 / 255, 1 / 255],
};
const YOLOX_STRIDES = [8, 16, 32];

/** A `-seg` model's second output. Each of its boxes then ends in a weight for each prototype. */
function prototypesIn(outputs: readonly Output[]): Output | undefined {
  return outputs.find(({ name, shape }) => name === "output1" && shape.length === 4);
}

function prototypeCount(outputs: readonly Output[]): number {
  return prototypesIn(outputs)?.shape[1] ?? 0;
}

function masksFrom(order: "rows" | "columns"): DetectorLayout["masks"] {
  return (outputs) => {
    const prototypes = prototypesIn(outputs);
    if (!prototypes) return undefined;
    const boxes = outputOf(outputs, "output0", [null, null]);
    const [rows, columns] = [sideOf(boxes, 1), sideOf(boxes, 2)];
    const count = sideOf(prototypes, 1);
    const [table, planes] = [boxes.data.slice(), prototypes.data.slice()];
    const size = { width: sideOf(prototypes, 3), height: sideOf(prototypes, 2) };
    return (row) => {
      const at = (index: number): number =>
        order === "rows" ? (row + 1) * columns - count + index : (rows - count + index) * columns + row;
      return blend(
        planes,
        size,
        Array.from({ length: count }, (_, index) => table[at(index)] as number),
      );
    };
  };
}

function blend(planes: Float32Array, size: Size, weights: readonly number[]): Grid {
  const values = new Float32Array(size.width * size.height);
  for (const [index, weight] of weights.entries()) {
    const plane = planes.subarray(index * values.length);
    for (let at = 0; at < values.length; at++)
      values[at] = (values[at] as number) + weight * (plane[at] as number);
  }
  return { ...size, values };
}

export const yolov5: DetectorLayout = {
  feed: PLAIN_FEED,
  iou: 0.45,
  decode(outputs, { floors }) {
    const table = outputOf(outputs, "output0", [null, 5 + floors.length + prototypeCount(outputs)]);
    return bestOfRows(table, floors, { objectness: true }, fromCentre);
  },
  masks: masksFrom("rows"),
};

/** Also YOLO11 and later, and the `u` models of v5. The output has a column for each box. */
export const yolov8: DetectorLayout = {
  feed: PLAIN_FEED,
  iou: 0.7,
  decode(outputs, { floors }) {
    const table = outputOf(outputs, "output0", [4 + floors.length + prototypeCount(outputs), null]);
    const count = sideOf(table, 2);
    // Class by class, as that is the order in memory. The first class's scores become the best so far.
    const best = table.data.subarray(4 * count, 5 * count);
    const classIds = new Uint16Array(count);
    for (let classId = 1; classId < floors.length; classId++) {
      const scores = table.data.subarray((4 + classId) * count);
      for (let row = 0; row < count; row++) {
        if ((scores[row] as number) <= (best[row] as number)) continue;
        best[row] = scores[row] as number;
        classIds[row] = classId;
      }
    }
    const candidates = [];
    for (let row = 0; row < count; row++) {
      const [classId, score] = [classIds[row] as number, best[row] as number];
      if (score < (floors[classId] as number)) continue;
      candidates.push({ classId, score, box: fromCentre(fourAt(table, row, count)), row });
    }
    return candidates;
  },
  masks: masksFrom("columns"),
};

/** YOLOv10, YOLO26 and exports with `nms=True`. */
export const yoloEndToEnd: DetectorLayout = {
  feed: PLAIN_FEED,
  decode(outputs, { floors }) {
    const table = outputOf(outputs, "output0", [null, 6 + prototypeCount(outputs)]);
    const width = sideOf(table, 2);
    return listed(sideOf(table, 1), floors, (row) => ({
      box: fourAt(table, row * width),
      score: table.data[row * width + 4] as number,
      classId: table.data[row * width + 5] as number,
    }));
  },
  masks: masksFrom("rows"),
};

/** Exported with `--decode_in_inference`. */
export const yoloxDecoded: DetectorLayout = { feed: YOLOX_FEED, iou: 0.45, decode: yolov5.decode };

/** Boxes are offsets from the cells of three grids, which follow one another in the output. */
export const yolox: DetectorLayout = {
  feed: YOLOX_FEED,
  iou: 0.45,
  decode(outputs, { input, floors }) {
    let cellCount = 0;
    const grids = YOLOX_STRIDES.map((stride) => {
      const [first, columns] = [cellCount, Math.ceil(input.width / stride)];
      cellCount += columns * Math.ceil(input.height / stride);
      return { stride, columns, first };
    });
    const fromCell = ([x, y, width, height]: Box, row: number): Box => {
      const { stride, columns, first } = grids.findLast(
        (grid) => grid.first <= row,
      ) as (typeof grids)[number];
      const cell = row - first;
      const box = [x + (cell % columns), y + Math.floor(cell / columns), Math.exp(width), Math.exp(height)];
      return fromCentre(box.map((side) => side * stride) as Box);
    };
    const table = outputOf(outputs, "output", [cellCount, 5 + floors.length]);
    return bestOfRows(table, floors, { objectness: true }, fromCell);
  },
};
