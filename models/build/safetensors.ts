import { readFile } from "node:fs/promises";
import { z } from "zod";

const HEADER_LENGTH_BYTES = 8;

const headerSchema = z.record(
  z.string(),
  z.object({ dtype: z.literal("F16"), shape: z.array(z.int()), data_offsets: z.tuple([z.int(), z.int()]) }),
);

/** Tensors of float16, by name. */
export type Weights = ReadonlyMap<string, { readonly shape: readonly number[]; readonly bytes: Uint8Array }>;

export async function readWeights(file: string): Promise<Weights> {
  const content = await readFile(file);
  const dataStart = HEADER_LENGTH_BYTES + Number(content.readBigUInt64LE());
  const header = headerSchema.parse(JSON.parse(content.toString("utf8", HEADER_LENGTH_BYTES, dataStart)));
  return new Map(
    Object.entries(header).map(([name, { shape, data_offsets }]) => [
      name,
      { shape, bytes: content.subarray(dataStart).subarray(...data_offsets) },
    ]),
  );
}
