const ORIENTATION_TAG = 0x0112;

/** A JPEG, PNG, WebP or TIFF picture's EXIF orientation, from 1 to 8. It is 1, upright, if none can be read. */
export function exifOrientation(picture: Buffer): number {
  try {
    const tiff = exifBlock(picture);
    return (tiff && orientationIn(tiff)) ?? 1;
  } catch (error) {
    // An offset led outside the file. Viewers show such a picture as it is stored.
    if (error instanceof RangeError) return 1;
    throw error;
  }
}

function exifBlock(picture: Buffer): Buffer | undefined {
  const wordAt = (at: number): string => picture.toString("latin1", at, at + 4);
  if (picture[0] === 0xff) {
    for (
      let at = 2;
      picture[at] === 0xff && picture[at + 1] !== 0xda;
      at += 2 + picture.readUInt16BE(at + 2)
    ) {
      if (picture[at + 1] === 0xe1 && wordAt(at + 4) === "Exif") return picture.subarray(at + 10);
    }
  } else if (wordAt(0) === "\x89PNG") {
    for (let at = 8; at < picture.length; at += 12 + picture.readUInt32BE(at)) {
      if (wordAt(at + 4) === "eXIf") return picture.subarray(at + 8);
    }
  } else if (wordAt(0) === "RIFF") {
    for (let at = 12; at < picture.length; at += 8 + 2 * Math.ceil(picture.readUInt32LE(at + 4) / 2)) {
      if (wordAt(at) === "EXIF") return picture.subarray(at + (wordAt(at + 8) === "Exif" ? 14 : 8));
    }
  } else if (["II*\0", "MM\0*"].includes(wordAt(0))) {
    return picture;
  }
  return undefined;
}

function orientationIn(tiff: Buffer): number | undefined {
  const read = (at: number, bytes: number): number =>
    tiff[0] === 0x49 ? tiff.readUIntLE(at, bytes) : tiff.readUIntBE(at, bytes);
  const directory = read(4, 4);
  for (let entry = 0; entry < read(directory, 2); entry++) {
    const at = directory + 2 + entry * 12;
    const value = read(at + 8, 2);
    if (read(at, 2) === ORIENTATION_TAG && value >= 1 && value <= 8) return value;
  }
  return undefined;
}
