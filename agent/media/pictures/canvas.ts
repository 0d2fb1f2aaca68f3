import type { Frame } from "../frame.ts";
import type { Region } from "./resample.ts";

export type Colour = readonly [red: number, green: number, blue: number];
export type Pixel = readonly [x: number, y: number];

// A font of its own, because a small board's ffmpeg may have no drawtext and its system no fonts.
// After each character come its five rows, as octal digits: three dots each.
const GLYPHS = new Map(
  [
    "A25755 B65656 C34443 D65556 E74647 F74644 G34553 H55755 I72227 J11152 K55655 L44447 M57755 N65555",
    "O25552 P65644 Q25573 R65655 S34216 T72222 U55557 V55552 W55775 X55255 Y55222 Z71247 075557 126227",
    "261247 361216 455711 574616 634757 771222 875757 975716 .00002 -00700 _00007 ?61202",
  ]
    .flatMap((line) => line.split(" "))
    .map((glyph) => [glyph[0], [...glyph.slice(1)].map(Number)]),
);

/** A copy of a picture to draw on. What falls outside it is left out. */
export class Canvas implements Frame {
  readonly width: number;
  readonly height: number;
  readonly rgb: Buffer;
  /** The width of a line, which grows with the picture. */
  readonly pen: number;

  constructor(picture: Frame) {
    this.width = picture.width;
    this.height = picture.height;
    this.rgb = Buffer.from(picture.rgb);
    this.pen = Math.max(2, Math.round(Math.max(picture.width, picture.height) / 400));
  }

  /** Lays `colour` over each pixel of a region that `covers` accepts. */
  fill(region: Region, colour: Colour, opacity = 1, covers = (_: Pixel): boolean => true): void {
    const right = Math.min(this.width, region.left + region.width);
    const bottom = Math.min(this.height, region.top + region.height);
    for (let y = Math.max(0, region.top); y < bottom; y++) {
      for (let x = Math.max(0, region.left); x < right; x++) {
        if (!covers([x, y])) continue;
        for (let channel = 0, at = (y * this.width + x) * 3; channel < 3; channel++, at++) {
          this.rgb[at] = (this.rgb[at] as number) * (1 - opacity) + (colour[channel] as number) * opacity;
        }
      }
    }
  }

  line(from: Pixel, to: Pixel, colour: Colour, pen = this.pen): void {
    const steps = Math.ceil(Math.hypot(to[0] - from[0], to[1] - from[1])) || 1;
    for (let step = 0; step <= steps; step++) {
      const at = (axis: 0 | 1): number =>
        Math.round(from[axis] + ((to[axis] - from[axis]) * step) / steps - pen / 2);
      this.fill({ left: at(0), top: at(1), width: pen, height: pen }, colour);
    }
  }

  /** Black capitals on a plate that stands on `corner`, moved as needed to stay in the picture. */
  caption(text: string, corner: Pixel, colour: Colour): void {
    const { pen } = this;
    const letters = [...text.normalize("NFD").replace(/\p{M}/gu, "").toUpperCase()];
    const [width, height] = [(letters.length * 4 + 1) * pen, 7 * pen];
    const left = Math.max(0, Math.min(this.width - width, Math.round(corner[0])));
    const top = Math.max(0, Math.min(this.height, Math.round(corner[1])) - height);
    this.fill({ left, top, width, height }, colour);
    this.fill({ left, top, width, height }, [0, 0, 0], 1, ([x, y]) => {
      const [column, row] = [Math.floor((x - left) / pen), Math.floor((y - top) / pen) - 1];
      const letter = letters[column >> 2] ?? " ";
      const rows = letter === " " ? [] : (GLYPHS.get(letter) ?? GLYPHS.get("?"));
      return ((rows?.[row] ?? 0) & (8 >> (column % 4))) !== 0;
    });
  }
}
