import { loadSharp } from "./sharp.ts";

/**
 * A JPEG, PNG, WebP or TIFF picture's EXIF orientation, from 1 to 8. It is 1, upright, if none can be read.
 */
export async function exifOrientation(picture: Buffer): Promise<number> {
  const sharp = await loadSharp();
  try {
    const { orientation = 1 } = await sharp(picture, { failOn: "none", limitInputPixels: false }).metadata();
    return orientation;
  } catch {
    // Whether the picture itself is sound is for its decoder to say.
    return 1;
  }
}
