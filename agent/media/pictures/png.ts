import type { Size } from "../frame.ts";
import { loadSharp } from "./sharp.ts";

/** A PNG file of 8-bit pixels, row by row: one byte each for grey, or three for colour. */
export async function encodePng({ width, height }: Size, pixels: Buffer): Promise<Buffer> {
  const sharp = await loadSharp();
  const isGrey = pixels.length === width * height;
  return sharp(pixels, { raw: { width, height, channels: isGrey ? 1 : 3 } })
    .toColourspace(isGrey ? "b-w" : "srgb")
    .png()
    .toBuffer();
}
