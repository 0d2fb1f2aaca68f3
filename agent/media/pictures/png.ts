import { crc32, deflateSync } from "node:zlib";
import type { Size } from "../frame.ts";

const SIGNATURE = Buffer.from("\x89PNG\r\n\x1a\n", "latin1");
const COLOUR_TYPES = { grey: 0, rgb: 2 };

/** A PNG file of 8-bit pixels, row by row: one byte each for grey, or three for colour. */
export function encodePng({ width, height }: Size, pixels: Buffer): Buffer {
  const rowBytes = pixels.length / height;
  const header = Buffer.alloc(13);
  header.writeUInt32BE(width, 0);
  header.writeUInt32BE(height, 4);
  header.set([8, rowBytes === width ? COLOUR_TYPES.grey : COLOUR_TYPES.rgb], 8);
  // Each row starts with its filter's number, and zero is none.
  const rows = Buffer.alloc(pixels.length + height);
  for (let y = 0; y < height; y++)
    pixels.copy(rows, y * (rowBytes + 1) + 1, y * rowBytes, (y + 1) * rowBytes);
  return Buffer.concat([SIGNATURE, chunk("IHDR", header), chunk("IDAT", deflateSync(rows)), chunk("IEND")]);
}

function chunk(type: string, data = Buffer.alloc(0)): Buffer {
  const bytes = Buffer.alloc(data.length + 12);
  bytes.writeUInt32BE(data.length);
  bytes.write(type, 4);
  data.copy(bytes, 8);
  bytes.writeUInt32BE(crc32(bytes.subarray(4, -4)), data.length + 8);
  return bytes;
}
