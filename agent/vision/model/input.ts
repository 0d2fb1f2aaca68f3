// Fits a region of a frame to a model's input, and writes it as a tensor.

import { type Frame, fitInside, type Size } from "../../media/frame.ts";
import { type Region, resample, wholeOf } from "../../media/pictures/resample.ts";
import { type Tensor, type TensorMemory, toHalf } from "../inference/tensor.ts";
import type { ModelInput } from "../inference/wire.ts";
import { ModelFault } from "../inference/worker.ts";
import type { Feed } from "../layouts/layout.ts";

const PAD_GREY = 114;

/** A region of a frame, and where it lies in the model's input. */
export interface Framing {
  from: Region;
  to: Region;
  input: Size;
}

export interface Placed {
  frame: Frame;
  framing: Framing;
}

/** Turns pictures into one model's input tensors. */
export class InputWriter {
  readonly size: Size;
  /** How many pictures each run takes. */
  readonly batch: number;
  private readonly name: string;
  private readonly type: "uint8" | "float32" | "float16";
  private readonly planar: boolean;
  /** For each of the model's channels, the value that it takes for each byte. */
  private readonly tables: Float32Array[];
  private readonly sizeInput: ModelInput | undefined;

  /** Throws a `ModelFault` unless the model takes colour pictures, of the `stated` size if there is one. */
  constructor(
    inputs: readonly ModelInput[],
    private readonly feed: Feed,
    stated: Partial<Size>,
  ) {
    // RT-DETR and D-FINE also ask for the size that they should scale their boxes to.
    this.sizeInput = inputs.find(({ name }) => name === "orig_target_sizes");
    const { name, type, shape } = pictureInput(inputs.filter((input) => input !== this.sizeInput));
    if (type !== "uint8" && type !== "float32" && type !== "float16") {
      throw new ModelFault(`its input is ${type}, and only uint8, float32 and float16 can be fed`);
    }
    [this.name, this.type, this.planar] = [name, type, shape[1] === 3];
    this.batch = shape[0] ?? 1;
    const [height, width] = shape.slice(this.planar ? 2 : 1);
    this.size = { width: agreed("width", width, stated), height: agreed("height", height, stated) };
    if (feed.fit === "unpadded" && (width || height)) {
      throw new ModelFault("its input has a fixed size, so input.fit cannot be unpadded");
    }
    this.tables = feed.mean.map((mean, channel) =>
      Float32Array.from({ length: 256 }, (_, byte) => {
        const value = (byte / 255 - mean) / (feed.std[channel] as number);
        return type === "uint8" ? byte : type === "float16" ? toHalf(value) : value;
      }),
    );
  }

  /** The size at which a picture is fed. A picture that already has that size is not scaled again. */
  fitted(picture: Size): Size {
    return this.feed.fit === "stretch" || this.feed.fit === "crop"
      ? this.size
      : fitInside(picture, this.size);
  }

  place(region: Region): Framing {
    const { fit } = this.feed;
    const fitted = this.fitted(region);
    const input = fit === "unpadded" ? fitted : this.size;
    return {
      from: fit === "crop" ? centred(fitInside(this.size, region), region) : region,
      to: fit === "top-left" ? wholeOf(fitted) : centred(fitted, wholeOf(input)),
      input,
    };
  }

  get takesAnySize(): boolean {
    return this.feed.fit === "unpadded";
  }

  /**
   * Writes up to `batch` pictures, whose inputs are of one size. Unused places in the batch keep their old
   * contents.
   */
  write(pictures: readonly [Placed, ...Placed[]], memory: TensorMemory): Tensor[] {
    const { width, height } = pictures[0].framing.input;
    const shape = this.planar ? [this.batch, 3, height, width] : [this.batch, height, width, 3];
    const tensor = memory.tensor(this.name, this.type, shape);
    const length = width * height * 3;
    for (const [index, { frame, framing }] of pictures.entries()) {
      const { from, to } = framing;
      const data = tensor.data.subarray(index * length, (index + 1) * length);
      const asItIs = from.width === to.width && from.height === to.height;
      const source = asItIs ? frame : resample(frame, from, to);
      const start = asItIs ? (from.top * frame.width + from.left) * 3 : 0;
      if (data instanceof Uint8Array && !this.planar && this.feed.channels === "rgb") {
        this.copyRows(source, start, framing, data);
      } else {
        this.convert(source, start, framing, data as Float32Array);
      }
    }
    if (!this.sizeInput) return [tensor];
    const data = BigInt64Array.from({ length: this.batch * 2 }, (_, at) => BigInt(at % 2 ? height : width));
    return [tensor, { name: this.sizeInput.name, type: "int64", shape: [this.batch, 2], data }];
  }

  private copyRows(source: Frame, start: number, { to, input }: Framing, data: Uint8Array): void {
    data.fill(PAD_GREY);
    for (let y = 0, at = start; y < to.height; y++, at += source.width * 3) {
      source.rgb.copy(data, ((to.top + y) * input.width + to.left) * 3, at, at + to.width * 3);
    }
  }

  private convert(
    { rgb, width: sourceWidth }: Frame,
    start: number,
    { to, input }: Framing,
    data: Float32Array,
  ): void {
    const { width, height } = input;
    const step = this.planar ? 1 : 3;
    for (const [channel, table] of this.tables.entries()) {
      const first = this.planar ? channel * width * height : channel;
      const pad = table[PAD_GREY] as number;
      if (this.planar) data.fill(pad, first, first + width * height);
      else for (let at = first; at < data.length; at += 3) data[at] = pad;
      for (let y = 0; y < to.height; y++) {
        let from = start + y * sourceWidth * 3 + (this.feed.channels === "bgr" ? 2 - channel : channel);
        let at = first + ((to.top + y) * width + to.left) * step;
        for (let x = to.width; x > 0; x--, from += 3, at += step)
          data[at] = table[rgb[from] as number] as number;
      }
    }
  }
}

/** A framing of a region at any scale, for a model that takes pictures of any size. */
export function placeAt(region: Region, scale: number): Framing {
  const to = wholeOf({ width: Math.ceil(region.width * scale), height: Math.ceil(region.height * scale) });
  return { from: region, to, input: to };
}

function centred(inner: Size, outer: Region): Region {
  return {
    ...inner,
    left: outer.left + ((outer.width - inner.width) >> 1),
    top: outer.top + ((outer.height - inner.height) >> 1),
  };
}

function pictureInput(inputs: readonly ModelInput[]): ModelInput {
  const [input, other] = inputs;
  const shape = input?.shape ?? [];
  if (input && !other && shape.length === 4 && (shape[1] === 3 || shape[3] === 3)) {
    return input;
  }
  const found = inputs.map(({ name, shape }) => `${name} [${shape.map((side) => side ?? "N")}]`).join(", ");
  throw new ModelFault(`it must take one colour picture, [1,3,H,W] or [1,H,W,3], but takes ${found}`);
}

function agreed(side: keyof Size, own: number | null | undefined, stated: Partial<Size>): number {
  const length = stated[side] ?? own;
  if (!length) throw new ModelFault(`it takes any ${side}, so its manifest must state input.${side}`);
  if (own && own !== length) throw new ModelFault(`its input's ${side} is ${own}, not ${length} as stated`);
  return length;
}
