// Drawn things that the built-in models recognise, for trying a model where there is no footage.
import type { Size } from "../../media/frame.ts";

type Colour = readonly [number, number, number];
type Point = readonly [number, number];
const FISH: readonly { length: number; back: Colour; flank: Colour }[] = [
  { length: 130, back: [24, 38, 66], flank: [170, 184, 196] },
  { length: 104, back: [84, 66, 30], flank: [186, 160, 96] },
  { length: 116, back: [130, 40, 30], flank: [220, 130, 110] },
  { length: 144, back: [30, 52, 40], flank: [110, 136, 112] },
];

/** A picture made of flat shapes, transparent where nothing is drawn. */
export class Drawing {
  readonly rgba: Buffer;

  constructor(readonly size: Size) {
    this.rgba = Buffer.alloc(size.width * size.height * 4);
  }

  rectangle([left, top]: Point, [right, bottom]: Point, colour: Colour): this {
    return this.fill(colour, (x, y) => x >= left && x < right && y >= top && y < bottom);
  }

  ellipse([cx, cy]: Point, [rx, ry]: Point, colour: Colour): this {
    return this.fill(colour, (x, y) => ((x - cx) / rx) ** 2 + ((y - cy) / ry) ** 2 <= 1);
  }

  /** A line with round ends. */
  stroke([ax, ay]: Point, [bx, by]: Point, radius: number, colour: Colour): this {
    const [dx, dy] = [bx - ax, by - ay];
    return this.fill(colour, (x, y) => {
      const along = Math.min(1, Math.max(0, ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy)));
      return Math.hypot(x - ax - along * dx, y - ay - along * dy) <= radius;
    });
  }

  triangle(a: Point, b: Point, c: Point, colour: Colour): this {
    const side = ([x, y]: Point, from: Point, to: Point): boolean =>
      (to[0] - from[0]) * (y - from[1]) > (to[1] - from[1]) * (x - from[0]);
    return this.fill(
      colour,
      (...at) => side(at, a, b) === side(at, b, c) && side(at, b, c) === side(at, c, a),
    );
  }

  /** Gives each pixel its own colour, or leaves it as it is. */
  paint(colourAt: (x: number, y: number) => Colour | undefined): this {
    for (let y = 0; y < this.size.height; y++) {
      for (let x = 0; x < this.size.width; x++) {
        const colour = colourAt(x, y);
        if (colour)
          this.rgba.set(
            [...colour.map((level) => Math.min(255, Math.max(0, level))), 255],
            (y * this.size.width + x) * 4,
          );
      }
    }
    return this;
  }

  /** Lays another drawing over this one, turned about its middle. */
  paste({ size, rgba }: Drawing, [cx, cy]: Point, degrees = 0): this {
    const pixelsOf = ({ buffer, byteOffset, length }: Buffer) =>
      new Uint32Array(buffer, byteOffset, length / 4);
    const [from, to] = [pixelsOf(rgba), pixelsOf(this.rgba)];
    const [cos, sin] = [Math.cos((degrees * Math.PI) / 180), Math.sin((degrees * Math.PI) / 180)];
    const reach = Math.hypot(size.width, size.height) / 2;
    const [endX, endY] = [Math.min(this.size.width, cx + reach), Math.min(this.size.height, cy + reach)];
    for (let y = Math.max(0, Math.floor(cy - reach)); y < endY; y++) {
      for (let x = Math.max(0, Math.floor(cx - reach)); x < endX; x++) {
        const u = Math.floor((x - cx) * cos + (y - cy) * sin + size.width / 2);
        const v = Math.floor((y - cy) * cos - (x - cx) * sin + size.height / 2);
        const pixel = u >= 0 && u < size.width && v >= 0 && v < size.height && from[v * size.width + u];
        if (pixel) to[y * this.size.width + x] = pixel;
      }
    }
    return this;
  }

  /** As a PAM file, which ffmpeg reads. */
  toPam(): Buffer {
    const { width, height } = this.size;
    const header = `P7\nWIDTH ${width}\nHEIGHT ${height}\nDEPTH 4\nMAXVAL 255\nTUPLTYPE RGB_ALPHA\nENDHDR\n`;
    return Buffer.concat([Buffer.from(header), this.rgba]);
  }

  private fill(colour: Colour, isInside: (x: number, y: number) => boolean): this {
    return this.paint((x, y) => (isInside(x, y) ? colour : undefined));
  }
}

/** Sky, sea, a rail and planks. */
export function drawDeck(): Drawing {
  const deck = new Drawing({ width: 640, height: 360 })
    .rectangle([0, 0], [640, 80], [176, 196, 214])
    .rectangle([0, 80], [640, 170], [52, 92, 124])
    .rectangle([0, 170], [640, 360], [128, 120, 106])
    .rectangle([0, 124], [640, 130], [226, 228, 230])
    .rectangle([0, 164], [640, 174], [206, 208, 210]);
  for (let x = 30; x < 640; x += 116) deck.rectangle([x, 130], [x + 5, 164], [226, 228, 230]);
  for (let y = 196; y < 360; y += 27) deck.rectangle([0, y], [640, y + 2], [98, 91, 80]);
  return deck;
}

/** A deckhand in oilskins. */
export function drawDeckhand(): Drawing {
  const [jacket, sleeve, trousers, boot, skin] = [
    [238, 122, 24],
    [218, 104, 16],
    [30, 42, 70],
    [20, 20, 22],
    [222, 170, 138],
  ] as const;
  return new Drawing({ width: 120, height: 270 })
    .stroke([48, 140], [42, 246], 12, trousers)
    .stroke([72, 140], [79, 246], 12, trousers)
    .ellipse([38, 258], [16, 9], boot)
    .ellipse([84, 258], [16, 9], boot)
    .stroke([60, 40], [60, 56], 7, skin)
    .stroke([50, 68], [50, 130], 17, jacket)
    .stroke([70, 68], [70, 130], 17, jacket)
    .stroke([34, 64], [19, 134], 9, sleeve)
    .stroke([86, 64], [101, 134], 9, sleeve)
    .ellipse([17, 147], [7, 9], skin)
    .ellipse([103, 147], [7, 9], skin)
    .stroke([60, 56], [60, 144], 1, sleeve)
    .ellipse([60, 21], [17, 17], [48, 34, 26])
    .ellipse([60, 29], [14, 17], skin)
    .ellipse([54, 27], [2, 2], boot)
    .ellipse([66, 27], [2, 2], boot)
    .stroke([56, 38], [64, 38], 1, [150, 80, 70]);
}

/** One of a few fish, head to the left. */
export function drawFish(kind: number): Drawing {
  const { length, back, flank } = FISH[kind % FISH.length] as (typeof FISH)[number];
  const at = (along: number, down: number): Point => [along * length, (0.25 + down) * length];
  const mix = (a: Colour, b: Colour, share: number, light = 0): Colour =>
    a.map((level, channel) => level + ((b[channel] as number) - level) * share + light) as [
      number,
      number,
      number,
    ];
  const fin = mix(back, flank, 0.3);
  return new Drawing({ width: length, height: length / 2 })
    .triangle(at(0.8, 0), at(1, -0.17), at(0.93, 0), fin)
    .triangle(at(0.8, 0), at(1, 0.17), at(0.93, 0), fin)
    .triangle(at(0.28, -0.1), at(0.36, -0.21), at(0.5, -0.1), fin)
    .triangle(at(0.53, -0.08), at(0.61, -0.17), at(0.7, -0.05), fin)
    .triangle(at(0.55, 0.08), at(0.64, 0.16), at(0.7, 0.05), fin)
    .triangle(at(0.28, 0.1), at(0.38, 0.19), at(0.38, 0.1), fin)
    .paint((x, y) => {
      const along = x / (0.88 * length);
      const half = 0.115 * Math.sin(Math.PI * along ** 0.72) + 0.016 * Math.min(1, along * 8);
      const down = (y / length - 0.25) / half;
      if (!(along < 1 && Math.abs(down) <= 1)) return undefined;
      const scales = 7 * Math.sin(x * 1.7 + y * 1.3) * Math.sin(x * 1.1 - y * 1.9);
      const gill = Math.abs(along - 0.25 + 0.06 * down ** 2) < 0.008 ? -45 : 0;
      const light = scales + gill - 30 * down ** 4;
      return down < 0
        ? mix(flank, back, Math.min(1, -down * 1.5), light)
        : mix(flank, [238, 238, 232], down, light);
    })
    .triangle(at(0.23, 0.02), at(0.39, 0.03), at(0.35, 0.075), fin)
    .stroke(at(0, 0.004), at(0.07, 0.022), 0.7, back)
    .ellipse(at(0.09, -0.02), [length * 0.022, length * 0.022], [226, 220, 190])
    .ellipse(at(0.09, -0.02), [length * 0.014, length * 0.014], [10, 10, 12]);
}
