import { readFile } from "node:fs/promises";
import { z } from "zod";

const HEADER_LENGTH_BYTES = 8;

const entriesSchema = z.record(
  z.string(),
  z.object({
    dtype: z.enum(["F16", "F32"]),
    shape: z.array(z.int()),
    data_offsets: z.tuple([z.int(), z.int()]),
  }),
);

export interface Weight {
  readonly shape: readonly number[];
  readonly bytes: Uint8Array;
}

/** A safetensors file's tensors, by name. Heads are float16, and DINOv2 is float32. */
export class Weights {
  private constructor(
    private readonly file: string,
    private readonly entries: z.infer<typeof entriesSchema>,
    private readonly data: Buffer,
  ) {}

  static async read(file: string): Promise<Weights> {
    const content = await readFile(file);
    const dataStart = HEADER_LENGTH_BYTES + Number(content.readBigUInt64LE());
    const { __metadata__: _, ...entries } = JSON.parse(
      content.toString("utf8", HEADER_LENGTH_BYTES, dataStart),
    );
    return new Weights(file, entriesSchema.parse(entries), content.subarray(dataStart));
  }

  halves(name: string): Weight {
    return this.find(name, "F16");
  }

  floats(name: string): Float32Array {
    // Copied, as the file does not align them.
    return new Float32Array(new Uint8Array(this.find(name, "F32").bytes).buffer);
  }

  private find(name: string, dtype: string): Weight {
    const entry = this.entries[name];
    if (entry?.dtype !== dtype) throw new Error(`${this.file} has no ${dtype} tensor called ${name}.`);
    return { shape: entry.shape, bytes: this.data.subarray(...entry.data_offsets) };
  }
}
