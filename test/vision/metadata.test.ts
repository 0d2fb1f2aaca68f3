import fc from "fast-check";
import { expect, test } from "vitest";
import { bitmapOf, maskSchema, packMask, probabilitiesOf } from "../../agent/protocol/masks.ts";
import { readOnnxFacts } from "../../agent/vision/model/onnx-file.ts";
import { parseNames } from "../../agent/vision/model/ultralytics.ts";
import { cannedModel } from "./tiny-models.ts";

const SEEDED = { seed: 5, numRuns: 500 };
const text = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.string({ unit: fc.constantFrom(..."'\"\\,:{} 1\nxé") }),
);
const model = cannedModel({ outputs: { output0: [[1, 2, 3]] }, metadata: { names: "{0: 'tuna'}" } });

/** As Python's `repr` writes a string, or its `ascii`. */
function repr(value: string, ascii: boolean): string {
  const quote = value.includes("'") && !value.includes('"') ? '"' : "'";
  const written = [...value].map((letter) => {
    const code = letter.codePointAt(0) as number;
    if (letter === quote || letter === "\\") return `\\${letter}`;
    if (letter === "\n") return "\\n";
    if (code >= 32 && (code < 127 || !ascii)) return letter;
    const [mark, digits] = code < 256 ? ["x", 2] : code < 65536 ? ["u", 4] : ["U", 8];
    return `\\${mark}${code.toString(16).padStart(digits, "0")}`;
  });
  return quote + written.join("") + quote;
}

test("any metadata and output shape that the ONNX library writes is read back", () => {
  fc.assert(
    fc.property(fc.dictionary(text, text), fc.integer({ min: 1, max: 300 }), (metadata, length) => {
      const facts = readOnnxFacts(cannedModel({ outputs: { out: [Array(length).fill(0)] }, metadata }));
      expect(facts).toEqual({
        metadata: new Map(Object.entries(metadata)),
        outputs: new Map([["out", [1, 1, length]]]),
      });
    }),
    SEEDED,
  );
});

test("a file cut at any byte never yields part of its metadata", () => {
  for (let length = 0; length < model.length; length++) {
    expect(readOnnxFacts(model.subarray(0, length))?.metadata.size ?? 0).toBe(0);
  }
});

test("damaged or random bytes never crash the reader", () => {
  const damage = fc.array(fc.tuple(fc.nat(model.length - 1), fc.nat(255)), { minLength: 1 });
  fc.assert(
    fc.property(damage, fc.uint8Array(), (changes, noise) => {
      const damaged = Buffer.from(model);
      for (const [at, byte] of changes) damaged[at] = byte;
      expect(() => [readOnnxFacts(damaged), readOnnxFacts(Buffer.from(noise))]).not.toThrow();
    }),
    SEEDED,
  );
});

test("any class names that Python writes are read back, in the order of their ids", () => {
  fc.assert(
    fc.property(fc.array(text, { minLength: 1 }), fc.boolean(), (names, ascii) => {
      const written = names.map((name) => repr(name, ascii));
      expect(parseNames(`[${written.join(", ")}]`)).toEqual(names);
      expect(
        parseNames(
          `{${written
            .map((name, id) => `${id}: ${name}`)
            .reverse()
            .join(", ")}}`,
        ),
      ).toEqual(names);
    }),
    SEEDED,
  );
});

test("names that another tool rewrote as JSON are read too", () => {
  expect(parseNames('{"0": "thon \\u00e9", "1": "ray"}')).toEqual(["thon é", "ray"]);
});

test.each(["", "{}", "tuna", "{0: tuna}", "{0: 'tuna'", "{1: 'tuna'}", "{0: 'a', 0: 'b'}", "{0: 'a', oops}"])(
  "%j is not a list of names",
  (written) => expect(parseNames(written)).toBeUndefined(),
);

test("a mask keeps every pixel and every probability", () => {
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 12, maxLength: 12 }), (pixels) => {
      const packed = packMask({ left: 0, top: 0, width: 4, height: 3 }, pixels, true);
      expect(packed === undefined).toBe(pixels.every((pixel) => pixel < 128));
      if (!packed) return;
      const mask = maskSchema.parse(JSON.parse(JSON.stringify(packed)));
      expect([...bitmapOf(mask)]).toEqual([...pixels].map((pixel) => (pixel < 128 ? 0 : 255)));
      expect(probabilitiesOf(mask)).toEqual(Buffer.from(pixels));
    }),
    SEEDED,
  );
});
