import sharp from "sharp";

/** Three points. `seed` makes its bytes differ from any other's. */
export function pointCloud(seed = 0, data: "ascii" | "binary" = "ascii") {
  const header = `# .PCD v0.7\nVERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 3\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS 3\nDATA ${data}\n`;
  const points = data === "ascii" ? Buffer.from(`0 0 ${seed}\n1 0 0\n0 1 0\n`) : Buffer.alloc(36, seed);
  return Buffer.concat([Buffer.from(header), points]);
}

/** NIfTI-1, with 4x3x2 voxels of one byte. */
export function volume(seed = 1) {
  const file = Buffer.alloc(352 + 24).fill(seed, 352);
  file.writeInt32LE(348, 0);
  for (const [index, dim] of [3, 4, 3, 2].entries()) file.writeInt16LE(dim, 40 + 2 * index);
  file.writeInt16LE(2, 70);
  file.writeInt16LE(8, 72);
  file.writeFloatLE(352, 108);
  file.write("n+1", 344);
  return file;
}

export function photo(exif: Record<string, string> = {}) {
  const picture = sharp({ create: { width: 16, height: 8, channels: 3, background: "teal" } });
  return picture.withExif({ IFD2: exif }).jpeg().toBuffer();
}

export const GEOMETRY = {
  position: { x: 0.5, y: 0.25, z: 0 },
  dimensions: { x: 1, y: 0.3, z: 0.2 },
  rotation: { x: 0, y: 0, z: 1.5 },
};

export function cuboids(objectKey = "a") {
  const figures = [{ key: "f", objectKey, geometryType: "cuboid_3d", geometry: GEOMETRY }];
  return JSON.stringify({ objects: [{ key: "a", classTitle: "tuna", tags: [] }], figures });
}
