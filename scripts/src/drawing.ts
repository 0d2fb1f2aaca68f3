import type { Size } from "../../agent/media/frame.ts";

type Colour = readonly [number, number, number];
type Point = readonly [number, number];

/** A picture made of flat shapes, transparent where nothing is drawn. */
export class Drawing {
  private readonly rgba: Buffer;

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

  /** As a PAM file, which ffmpeg reads. */
  toPam(): Buffer {
    const { width, height } = this.size;
    const header = `P7\nWIDTH ${width}\nHEIGHT ${height}\nDEPTH 4\nMAXVAL 255\nTUPLTYPE RGB_ALPHA\nENDHDR\n`;
    return Buffer.concat([Buffer.from(header), this.rgba]);
  }

  private fill(colour: Colour, isInside: (x: number, y: number) => boolean): this {
    const pixel = [...colour, 255];
    for (let y = 0; y < this.size.height; y++) {
      for (let x = 0; x < this.size.width; x++)
        if (isInside(x, y)) this.rgba.set(pixel, (y * this.size.width + x) * 4);
    }
    return this;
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
