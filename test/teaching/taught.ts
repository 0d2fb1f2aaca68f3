import { EMBEDDING_LENGTH, normalised } from "../../agent/vision/taught/embedding.ts";
import { encodeHeads } from "../../agent/vision/taught/file.ts";

/** The weights of a model that gives every fish one name. More `prototypes` make it larger, by about 400 bytes each. */
export function weightsNaming(label: string, { faoCode = null as string | null, prototypes = 1 } = {}) {
  const each = Array.from({ length: prototypes }, (_, index) => index);
  return encodeHeads({
    species: {
      species: [{ label, faoCode }],
      floor: 0.3,
      bandwidth: 10,
      nuisances: [],
      prototypes: each.map((index) =>
        normalised(
          Array.from({ length: EMBEDDING_LENGTH }, (_, at) => Math.sin((at + 1) ** 2 * (index + 1))),
        ),
      ),
      weights: each.map(() => Float32Array.of(1 / prototypes)),
    },
  });
}
