// Checks that a companion is in the format that its name says. Point clouds and volumes are also checked
// against the length that their header gives.

import { isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { readFile } from "node:fs/promises";
import { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { constants, createGunzip, gunzipSync } from "node:zlib";
import exifReader from "exif-reader";
import { z } from "zod";
import { loadSharp } from "../media/pictures/sharp.ts";
import { codeOf, messageOf } from "../platform/errors.ts";
import { parseJson } from "../protocol/commands.ts";
import type { CompanionKind } from "./kinds.ts";

/** A photo's EXIF time: what the camera's clock showed, and that clock's offset from UTC if it is given. */
export interface Taken {
  wallMs: number;
  offsetMinutes?: number;
}

interface Content {
  file: Buffer;
  bytes: number;
  /** The whole file, or only the start of a large one. */
  head: Buffer;
}

/** Its message is a clause, such as "its header has no DATA line". */
export class DamageError extends Error {}

const PCD_HEADER_BYTES = 65_536;

/** The offsets of the fields that give a NIfTI-1 or NIfTI-2 file's length. A header starts with its size. */
const NIFTI = [
  { size: 348, magic: { at: 344, text: "n+1" }, dims: 40, dimBytes: 2, bitpix: 72, offset: 108 },
  { size: 540, magic: { at: 4, text: "n+2" }, dims: 16, dimBytes: 8, bitpix: 14, offset: 168 },
];

/** Enough to hold the header behind a long gzip comment, yet too little to fill memory when decompressed. */
const PACKED_HEADER_BYTES = 4096;

const vectorSchema = z.object({ x: z.number(), y: z.number(), z: z.number() });

const cuboidsSchema = z.object({
  objects: z.array(z.object({ key: z.string(), classTitle: z.string().min(1) })),
  figures: z.array(
    z.object({
      objectKey: z.string(),
      geometryType: z.literal("cuboid_3d"),
      geometry: z.object({ position: vectorSchema, dimensions: vectorSchema, rotation: vectorSchema }),
    }),
  ),
});
export type Cuboids = z.infer<typeof cuboidsSchema>;

/** Throws `DamageError` for a damaged file. Returns a photo's EXIF time, if it has one. */
export async function checkHeader(
  kind: CompanionKind,
  content: Content,
  signal?: AbortSignal,
): Promise<Taken | undefined> {
  if (content.bytes === 0) throw new DamageError("the file is empty");
  if (kind === "photo") return checkPhoto(content);
  if (kind === "pointcloud") checkPointCloud(content);
  else if (kind === "cuboids") checkCuboids(content);
  else await checkVolume(content, signal);
  return undefined;
}

function requireLength(found: number, needed: number, unit: string): void {
  if (found < needed)
    throw new DamageError(`it is cut off: its header promises ${needed} ${unit}, and it has ${found}`);
}

function checkPointCloud({ head, bytes }: Content): void {
  const text = head.toString("latin1", 0, PCD_HEADER_BYTES);
  const data = /^DATA[ \t]+(\S*)[ \t\r]*(\n|$)/m.exec(text);
  const header = text.slice(0, data?.index);
  const wordsOf = (key: string) => new RegExp(`^${key}[ \t]+(.*\\S)`, "m").exec(header)?.[1]?.split(/\s+/);
  const numbersOf = (key: string, length: number, usual?: number): number[] => {
    const words = wordsOf(key);
    if (!words && usual !== undefined) return Array(length).fill(usual);
    if (!words) throw new DamageError(`its PCD header has no ${key} line`);
    if (words.length === length && words.every((word) => /^\d+$/.test(word))) return words.map(Number);
    const wanted = length === 1 ? "a whole number" : `a whole number for each of the ${length} fields`;
    throw new DamageError(`the ${key} line of its PCD header should hold ${wanted}`);
  };

  const fields = wordsOf("FIELDS") ?? wordsOf("COLUMNS");
  if (!fields) throw new DamageError("it is not a PCD file, or its header has no FIELDS line");
  if (!data) throw new DamageError("its PCD header has no DATA line");
  const [sizes, counts] = [numbersOf("SIZE", fields.length), numbersOf("COUNT", fields.length, 1)];
  if (!new RegExp(`^[IUF]{${fields.length}}$`).test(wordsOf("TYPE")?.join("") ?? ""))
    throw new DamageError(
      `the TYPE line of its PCD header should hold I, U or F for each of the ${fields.length} fields`,
    );
  const [[width = 0], [height = 0]] = [numbersOf("WIDTH", 1), numbersOf("HEIGHT", 1, 1)];
  const [points = 0] = numbersOf("POINTS", 1, width * height);
  if (points !== width * height)
    throw new DamageError(
      `its PCD header gives ${points} points, but a width of ${width} and a height of ${height}`,
    );

  const start = data.index + data[0].length;
  const pointBytes = sizes.reduce((sum, size, index) => sum + size * (counts[index] as number), 0);
  if (data[1] === "binary") requireLength(bytes, start + points * pointBytes, "bytes");
  else if (data[1] === "binary_compressed")
    requireLength(bytes, start + 8 + (head.length >= start + 8 ? head.readUInt32LE(start) : 0), "bytes");
  else if (data[1] !== "ascii")
    throw new DamageError("its PCD data is not ascii, binary or binary_compressed");
  else if (head.length === bytes) requireLength(countLines(head.subarray(start)), points, "points");
}

function countLines(text: Buffer): number {
  let lines = 0;
  for (let at = 0; at < text.length; at = text.indexOf("\n", at) + 1 || text.length) lines++;
  return lines;
}

async function checkVolume(content: Content, signal?: AbortSignal): Promise<void> {
  const { head, bytes, file } = content;
  const isPacked = /\.gz$/i.test(file.toString("latin1"));
  const header = isPacked ? unpackStart(head) : head;
  const view = new DataView(header.buffer, header.byteOffset, header.length);
  const sizeAs = (isLittle: boolean): number => (header.length >= 4 ? view.getInt32(0, isLittle) : 0);
  const layout = NIFTI.find(({ size }) => size === sizeAs(true) || size === sizeAs(false));
  if (!layout)
    throw new DamageError("it is not a NIfTI file: it does not start with the size of a NIfTI header");
  if (header.length < layout.size) throw new DamageError("it is cut off within its NIfTI header");
  const { magic } = layout;
  if (header.toString("latin1", magic.at, magic.at + 3) !== magic.text)
    throw new DamageError(`its NIfTI header lacks the mark "${magic.text}"`);

  const [isLittle, isWide] = [layout.size === sizeAs(true), layout.dimBytes === 8];
  const dimAt = (index: number): number => {
    const at = layout.dims + index * layout.dimBytes;
    return isWide ? Number(view.getBigInt64(at, isLittle)) : view.getInt16(at, isLittle);
  };
  if (dimAt(0) < 1 || dimAt(0) > 7) throw new DamageError(`its NIfTI header gives ${dimAt(0)} dimensions`);
  const dims = Array.from({ length: dimAt(0) }, (_, index) => dimAt(index + 1));
  const bits = view.getInt16(layout.bitpix, isLittle);
  if (bits < 1 || dims.some((dim) => dim < 1))
    throw new DamageError(`its NIfTI header gives ${dims.join("x")} voxels of ${bits} bits`);
  const offset = isWide
    ? Number(view.getBigInt64(layout.offset, isLittle))
    : view.getFloat32(layout.offset, isLittle);
  const needed = Math.max(offset, layout.size) + Math.ceil(dims.reduce((all, dim) => all * dim, bits) / 8);
  requireLength(isPacked ? await unpackedBytes(content, signal) : bytes, needed, "bytes");
}

/** Decompresses the whole file, which is the only way to tell whether it is truncated. */
async function unpackedBytes({ head, bytes, file }: Content, signal?: AbortSignal): Promise<number> {
  let count = 0;
  const counter = new Writable({
    write(block: Buffer, _encoding, done) {
      count += block.length;
      done();
    },
  });
  const packed = head.length === bytes ? Readable.from([head]) : createReadStream(file);
  await pipeline(packed, createGunzip({ chunkSize: 1 << 18 }), counter, { signal }).catch(
    (error: unknown) => {
      if (codeOf(error) === "Z_BUF_ERROR") throw new DamageError("it is cut off within its packed data");
      throw codeOf(error)?.startsWith("Z_") ? notGzip(error) : error;
    },
  );
  return count;
}

function notGzip(error: unknown): DamageError {
  return new DamageError(`it cannot be unpacked as gzip: ${messageOf(error)}`);
}

function unpackStart(head: Buffer): Buffer {
  try {
    return gunzipSync(head.subarray(0, PACKED_HEADER_BYTES), { finishFlush: constants.Z_SYNC_FLUSH });
  } catch (error) {
    throw notGzip(error);
  }
}

async function checkPhoto({ head, bytes, file }: Content): Promise<Taken | undefined> {
  const sharp = await loadSharp();
  // sharp can open only a path that is UTF-8.
  const input = head.length === bytes ? head : isUtf8(file) ? file.toString() : await readFile(file);
  const { exif } = await sharp(input, { limitInputPixels: false })
    .metadata()
    .catch((error: unknown) => {
      const [, cause] = /corrupt header:(?: \w+:)? *(.+)/.exec(messageOf(error)) ?? [];
      throw new DamageError(
        cause ? `its header is damaged: ${cause.trim()}` : "it is not a picture, or its header is damaged",
      );
    });
  return exif && takenIn(exif);
}

function takenIn(exif: Buffer): Taken | undefined {
  try {
    const {
      DateTimeOriginal,
      SubSecTimeOriginal = "",
      OffsetTimeOriginal = "",
    } = exifReader(exif).Photo ?? {};
    const wallMs =
      Number(DateTimeOriginal) + Math.round(1000 * (Number(`0.${SubSecTimeOriginal.trim()}`) || 0));
    const [, sign, hours, minutes] = /^([+-])(\d\d):(\d\d)/.exec(OffsetTimeOriginal) ?? [];
    // A camera whose clock was never set writes zeros or blanks.
    if (!(wallMs > 0)) return undefined;
    return sign
      ? { wallMs, offsetMinutes: Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) }
      : { wallMs };
  } catch {
    // Bad EXIF data is not damage: the picture is intact, and its name may give its time.
    return undefined;
  }
}

function checkCuboids({ head, bytes }: Content): void {
  if (head.length < bytes) throw new DamageError(`it has ${bytes} bytes, too many to be read as cuboids`);
  readCuboids(head);
}

/**
 * Reads Supervisely's annotation of a point cloud. Other JSON, such as a sensor's notes, gives no cuboids.
 * Throws `DamageError`.
 */
export function readCuboids(content: Buffer): Cuboids {
  const json = parseJson(content);
  if (json === undefined) throw new DamageError("it is not JSON");
  if (!(json instanceof Object && "figures" in json)) return { objects: [], figures: [] };
  const { data, error } = cuboidsSchema.safeParse(json);
  if (!data)
    throw new DamageError(`its ${error.issues[0]?.path.join(".")} is wrong: ${error.issues[0]?.message}`);
  const stray = data.figures.find(({ objectKey }) => !data.objects.some(({ key }) => key === objectKey));
  if (stray) throw new DamageError(`a cuboid names the object "${stray.objectKey}", which the file lacks`);
  return data;
}
