import { createRequire } from "node:module";
import { installedPath } from "../../platform/installation.ts";
import { MediaError } from "../ffmpeg.ts";
import type { Frame } from "../frame.ts";
import { encodePng } from "./png.ts";
import type { Region } from "./resample.ts";
import { loadSharp } from "./sharp.ts";

export type Colour = readonly [red: number, green: number, blue: number];
export type Pixel = readonly [x: number, y: number];

const { resolve } = createRequire(import.meta.url);
// The machine may have no fonts. scripts/install keeps this one file of the family.
const FONT = { file: resolve("source-sans/TTF/SourceSans3-Semibold.ttf"), name: "Source Sans 3 Semi-Bold" };

/** Marks to lay over a picture. What falls outside it is left out. */
export class Canvas {
  readonly width: number;
  readonly height: number;
  /** The width of a line, which grows with the picture. */
  readonly pen: number;
  /** Each mark is a function that returns its SVG. */
  private readonly marks: (() => string | Promise<string>)[] = [];

  constructor(private readonly picture: Frame) {
    this.width = picture.width;
    this.height = picture.height;
    this.pen = Math.max(2, Math.round(Math.max(picture.width, picture.height) / 400));
  }

  /** Lays `colour` over each pixel of a region whose byte in `bitmap` is 255. */
  tint(region: Region, bitmap: Buffer, colour: Colour, opacity: number): void {
    const id = `mask-${this.marks.length}`;
    this.marks.push(
      async () =>
        `<mask id="${id}">${imageAt(region, await encodePng(region, bitmap))}</mask>
        <rect ${placeOf(region)} fill="rgb(${colour})" opacity="${opacity}" mask="url(#${id})"/>`,
    );
  }

  line(from: Pixel, to: Pixel, colour: Colour, pen = this.pen): void {
    this.marks.push(
      () =>
        `<path d="M${from} L${to}" stroke="rgb(${colour})" stroke-width="${pen}" stroke-linecap="square"/>`,
    );
  }

  /** Black text on a coloured rectangle whose bottom left is at `corner`, moved to stay in the picture. */
  caption(text: string, corner: Pixel, colour: Colour): void {
    const { pen } = this;
    this.marks.push(async () => {
      const { data, info } = await lettering(text, 7 * pen);
      const [width, height] = [info.width + 2 * pen, Math.max(8 * pen, info.height)];
      const left = Math.max(0, Math.min(this.width - width, Math.round(corner[0])));
      const top = Math.max(0, Math.min(this.height, Math.round(corner[1])) - height);
      const letters = { ...info, left: left + pen, top: top + ((height - info.height) >> 1) };
      return `<rect ${placeOf({ left, top, width, height })} fill="rgb(${colour})"/>${imageAt(letters, data)}`;
    });
  }

  async toPng(): Promise<Buffer> {
    // Without this, fontconfig complains on standard error wherever it has no settings or no place for a
    // cache.
    process.env.FONTCONFIG_FILE = installedPath("agent/media/pictures/fonts.conf");
    const sharp = await loadSharp();
    const { width, height, rgb } = this.picture;
    const marks = await Promise.all(this.marks.map((mark) => mark()));
    const svg = `<svg width="${width}" height="${height}" shape-rendering="crispEdges">${marks.join("")}</svg>`;
    return sharp(rgb, { raw: { width, height, channels: 3 } })
      .composite([{ input: Buffer.from(svg) }])
      .removeAlpha()
      .png()
      .toBuffer()
      .catch(() => {
        throw new MediaError(`a picture of ${width}x${height} cannot be drawn on`);
      });
  }
}

/** A PNG of the text in black, cropped to the letters. */
async function lettering(text: string, sizePx: number) {
  const sharp = await loadSharp();
  // Pango takes the text for markup.
  const markup = text.replace(/\p{Cc}/gu, " ").replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
  return sharp({ text: { text: markup, font: `${FONT.name} ${sizePx}px`, fontfile: FONT.file, rgba: true } })
    .png()
    .toBuffer({ resolveWithObject: true });
}

function placeOf({ left, top, width, height }: Region): string {
  return `x="${left}" y="${top}" width="${width}" height="${height}"`;
}

function imageAt(region: Region, png: Buffer): string {
  return `<image ${placeOf(region)} href="data:image/png;base64,${png.toString("base64")}"/>`;
}
