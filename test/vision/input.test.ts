import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { resample, wholeOf } from "../../agent/media/pictures/resample.ts";
import { fromHalf, TensorMemory, toHalf } from "../../agent/vision/inference/tensor.ts";
import { type Feed, IMAGENET, PLAIN_FEED } from "../../agent/vision/layouts/layout.ts";
import { yolox } from "../../agent/vision/layouts/yolo.ts";
import { InputWriter } from "../../agent/vision/model/input.ts";
import { tiledSize, tilesOf } from "../../agent/vision/selection/tiles.ts";
import { frameWith } from "./tiny-models.ts";

/** One row of four pixels, for an input of 4x3. */
const ROW = { width: 4, height: 1, rgb: Buffer.alloc(12, Buffer.from([255, 51, 0])) };

function fed(feed: Partial<Feed>, type: string, shape: (number | null)[]) {
  const writer = new InputWriter(
    [{ name: "images", type, shape }],
    { ...PLAIN_FEED, ...feed },
    { width: 4, height: 3 },
  );
  const [tensor] = writer.write([{ frame: ROW, framing: writer.place(wholeOf(ROW)) }], new TensorMemory());
  const values = Array.from(tensor?.data as Float32Array, (value) =>
    type === "float16" ? fromHalf(value) : value,
  );
  // The first column's values: by channel then row, or by row then channel.
  const column = values.filter((_, at) => (shape[1] === 3 && shape[3] !== 3 ? at % 4 === 0 : at % 12 < 3));
  return { shape: tensor?.shape, column: column.map((value) => Number(value.toFixed(2))) };
}

describe("a picture is fed as its model was trained", () => {
  test.each(["float32", "float16"])("letterboxed in grey, as %s from 0 to 1", (type) => {
    expect(fed({}, type, [1, 3, 3, 4]).column).toEqual([0.45, 1, 0.45, 0.45, 0.2, 0.45, 0.45, 0, 0.45]);
  });

  test("at the top left, blue first and unscaled, for YOLOX", () => {
    expect(fed(yolox.feed, "float32", [1, 3, 3, 4]).column).toEqual([
      0, 114, 114, 51, 114, 114, 255, 114, 114,
    ]);
  });

  test("stretched, with ImageNet's means", () => {
    const { column } = fed({ fit: "stretch", ...IMAGENET }, "float32", [1, 3, 3, 4]);
    expect(column).toEqual([2.25, -1.14, -1.8].flatMap((value) => [value, value, value]));
  });

  test("as rows of bytes, padded or not", () => {
    expect(fed({}, "uint8", [1, null, null, 3]).column).toEqual([114, 114, 114, 255, 51, 0, 114, 114, 114]);
    expect(fed({ fit: "unpadded" }, "uint8", [1, null, null, 3])).toEqual({
      shape: [1, 1, 4, 3],
      column: [255, 51, 0],
    });
  });

  test("as rows of floats", () => {
    expect(fed({ channels: "bgr" }, "float32", [1, null, null, 3]).column.slice(2, 7)).toEqual([
      0.45, 0, 0.2, 1, 0.45,
    ]);
  });
});

test("every finite half-precision number converts both ways", () => {
  const finite = [...Array(0x7c00).keys()].flatMap((bits) => (bits ? [bits, bits | 0x8000] : [0]));
  expect(finite.filter((bits) => toHalf(fromHalf(bits)) !== bits)).toEqual([]);
  expect([0x3c00, 0xc000, 0x7bff, 1, 0x7c00, 0x7e00].map(fromHalf)).toEqual([
    1,
    -2,
    65504,
    2 ** -24,
    Infinity,
    NaN,
  ]);
});

test("shrinking averages, so a thin line is dimmed and not lost", () => {
  for (const left of [5, 6, 7, 8]) {
    const frame = frameWith(16, 1, [left, 0, 1, [240, 240, 240]]);
    const { rgb } = resample(frame, wholeOf(frame), { width: 4, height: 1 });
    expect(rgb.reduce((sum, byte) => sum + byte) / 3).toBeCloseTo(60, -1);
  }
});

test("tiles cover the whole frame, lie inside it and overlap as set", () => {
  const side = fc.integer({ min: 32, max: 2000 });
  const settings = fc.record({
    across: fc.integer({ min: 2, max: 8 }),
    overlap: fc.constantFrom(0, 0.2, 0.5),
  });
  fc.assert(
    fc.property(side, side, settings, (width, height, tiles) => {
      const window = { width: 300, height: 200 };
      const frame = tiledSize({ width, height }, window, tiles);
      const regions = tilesOf(frame, window, tiles.overlap);
      expect(regions.filter(({ top }) => top === 0)).toHaveLength(tiles.across);
      for (const [start, length] of [
        ["left", "width"],
        ["top", "height"],
      ] as const) {
        const starts = [...new Set(regions.map((region) => region[start]))];
        const steps = starts.slice(1).map((at, index) => at - (starts[index] as number));
        expect([starts[0], Math.max(...regions.map((region) => region[start] + region[length]))]).toEqual([
          0,
          frame[length],
        ]);
        expect(Math.max(...steps)).toBeLessThanOrEqual(window[length] * (1 - tiles.overlap));
      }
    }),
    { seed: 5 },
  );
});
