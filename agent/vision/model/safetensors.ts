// The safetensors format: the length of a JSON header, that header, and the tensors' bytes. It can hold no
// code.
import { readFile } from "node:fs/promises";
import { z } from "zod";
import { parseJson } from "../../protocol/commands.ts";

const HEADER_LENGTH_BYTES = 8;
const ELEMENT_BYTES = { I8: 1, F16: 2, F32: 4 } as const;
type ElementType = keyof typeof ELEMENT_BYTES;

const headerSchema = z.object({ __metadata__: z.record(z.string(), z.string()).default({}) }).catchall(
  z.object({
    dtype: z.enum(["I8", "F16", "F32"]),
    shape: z.array(z.int().nonnegative()),
    data_offsets: z.tuple([z.int().nonnegative(), z.int().nonnegative()]),
  }),
);

export interface Weight {
  readonly dtype: ElementType;
  readonly shape: readonly number[];
  readonly bytes: Uint8Array;
}

/** A file's tensors, by name. */
export class Weights {
  constructor(
    private readonly tensors: ReadonlyMap<string, Weight>,
    readonly metadata: Readonly<Record<string, string>>,
  ) {}

  static async read(file: string): Promise<Weights> {
    return Weights.parse(await readFile(file));
  }

  /** Throws, with the cause, unless `content` is whole. */
  static parse(content: Buffer): Weights {
    const headerBytes = content.length < HEADER_LENGTH_BYTES ? 0 : Number(content.readBigUInt64LE());
    const dataStart = Math.min(content.length, HEADER_LENGTH_BYTES + headerBytes);
    const header = headerSchema.safeParse(parseJson(content.subarray(HEADER_LENGTH_BYTES, dataStart))).data;
    if (!header) throw new Error("it is not a safetensors file");
    const { __metadata__: metadata, ...entries } = header;
    const tensors = Object.entries(entries).map(
      ([name, { dtype, shape, data_offsets }]): [string, Weight] => {
        const bytes = content.subarray(dataStart).subarray(...data_offsets);
        const wanted = shape.reduce((product, side) => product * side, ELEMENT_BYTES[dtype]);
        if (bytes.length !== wanted) throw new Error(`its tensor ${name} is cut short`);
        return [name, { dtype, shape, bytes }];
      },
    );
    return new Weights(new Map(tensors), metadata);
  }

  toBytes(): Buffer {
    let endByte = 0;
    const entries = [...this.tensors].map(([name, { dtype, shape, bytes }]) => {
      endByte += bytes.length;
      return [name, { dtype, shape, data_offsets: [endByte - bytes.length, endByte] }];
    });
    const header = Buffer.from(
      JSON.stringify({ __metadata__: this.metadata, ...Object.fromEntries(entries) }),
    );
    const length = Buffer.alloc(HEADER_LENGTH_BYTES);
    length.writeBigUInt64LE(BigInt(header.length));
    return Buffer.concat([length, header, ...[...this.tensors.values()].map(({ bytes }) => bytes)]);
  }

  halves(name: string): Weight {
    return this.find(name, "F16");
  }

  floats(name: string): Float32Array {
    // The bytes are copied, as the file does not align them.
    return new Float32Array(new Uint8Array(this.find(name, "F32").bytes).buffer);
  }

  find(name: string, dtype: ElementType): Weight {
    const tensor = this.tensors.get(name);
    if (tensor?.dtype !== dtype) throw new Error(`the weights have no ${dtype} tensor called ${name}`);
    return tensor;
  }
}
