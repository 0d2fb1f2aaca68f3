// Reads a few bytes of a file for two facts that ffprobe does not give: whether the file is cut off, and
// whether its video uses gradual refresh.
import { open } from "node:fs/promises";
import type { Packet } from "./timestamps.ts";

const TS_SYNC = 0x47;
/** The sizes of MPEG-TS packets: plain, with a time code in front, and with error correction behind. */
const TS_PACKETS = [
  { bytes: 188, fromSync: 188 },
  { bytes: 192, fromSync: 188 },
  { bytes: 204, fromSync: 204 },
];
const JPEG_START = Buffer.from([0xff, 0xd8]);
const JPEG_END = Buffer.from([0xff, 0xd9]);
const ASF_FILE_PROPERTIES = Buffer.from("a1dcab8c47a9cf118ee400c00c205365", "hex");
const START_CODE = Buffer.from([0, 0, 1]);
/** The bytes from a packet's position to its first NAL unit, in containers that give each unit a length. */
const UNITS_AFTER: Record<string, number | undefined> = { mov: 0, matroska: 4, flv: 16 };
const KEYFRAMES_TRIED = 5;
const BLOCK_BYTES = 4096;
const AVI_HEADER_BYTES = 8;

/** The length of the record that begins a block, in the containers that are one record after another. */
const RECORD_BYTES: Record<string, ((block: Buffer) => number | undefined) | undefined> = {
  flv: (block) => ([8, 9, 18].includes(block.readUInt8(0)) ? 15 + block.readUIntBE(1, 3) : undefined),
  dhav: (block) => (block.toString("latin1", 0, 4) === "DHAV" ? block.readUInt32LE(12) : undefined),
  mov: (block) => (/moof|styp|sidx/.test(block.toString("latin1", 4, 8)) ? block.readUInt32BE(0) : undefined),
  avi(block) {
    const bytes = block.readUInt32LE(4);
    return /^\d\d(dc|db|wb)/.test(block.toString("latin1"))
      ? AVI_HEADER_BYTES + bytes + (bytes % 2)
      : undefined;
  },
  mpeg(block) {
    const code = block.readUInt32BE(0);
    if (code === 0x1ba) return block.readUInt8(4) >> 6 === 1 ? 14 + (block.readUInt8(13) & 7) : 12;
    return code > 0x1ba && code <= 0x1ff ? 6 + block.readUInt16BE(4) : undefined;
  },
};
const RECORD_HEADER_BYTES = 16;
/** Some FLV writers leave out the last record's trailer. */
const RECORD_TRAILER_BYTES = 4;
/** How many records to follow after the last packet, which is more than one frame takes. */
const MOST_RECORDS = 2000;

/** Gives the block at a position, which is short at the end of the file. */
type Read = (position: number) => Promise<Buffer>;

async function withBlocks<T>(
  file: string | Buffer,
  use: (read: Read, size: number) => Promise<T>,
): Promise<T> {
  const handle = await open(file, "r");
  const read: Read = async (position) => {
    const { buffer, bytesRead } = await handle.read(
      Buffer.alloc(BLOCK_BYTES),
      0,
      BLOCK_BYTES,
      Math.max(0, position),
    );
    return buffer.subarray(0, bytesRead);
  };
  try {
    return await use(read, (await handle.stat()).size);
  } finally {
    await handle.close();
  }
}

/** Whether a file is cut off, in the containers for which ffprobe may not report that. */
export function isTornFile(
  file: string | Buffer,
  format: string,
  lastPacket: Packet | undefined,
): Promise<boolean> {
  const { position = 0, bytes = 0 } = lastPacket ?? {};
  return withBlocks(file, async (read, size) => {
    if (format === "mpegts") return endsInTransportPacket(await read(size - BLOCK_BYTES));
    if (format === "mjpeg") return endsInJpeg(await read(size - BLOCK_BYTES));
    if (format === "asf") return statedAsfBytes(await read(0)) > size;
    const recordBytes = RECORD_BYTES[format];
    // An MP4's packet is the end of a record, and an AVI's follows its header.
    let at = position + ({ mov: bytes, avi: -AVI_HEADER_BYTES }[format] ?? 0);
    for (let records = 0; recordBytes && records < MOST_RECORDS && at < size; records++) {
      const length = recordBytes(Buffer.concat([await read(at)], RECORD_HEADER_BYTES));
      // What follows the last record may be padding, or the maker's own index.
      if (!length) return false;
      at += length;
    }
    return at > size + RECORD_TRAILER_BYTES;
  });
}

/**
 * Whether the file ends part-way through a packet. A file that is padded to a set size ends in no packet at
 * all, and is whole.
 */
function endsInTransportPacket(tail: Buffer): boolean {
  const lastSyncIs = (back: number, step: number): boolean =>
    [0, 1, 2, 3].every((packets) => tail.at(-back - packets * step) === TS_SYNC);
  return TS_PACKETS.some(
    ({ bytes, fromSync }) =>
      !lastSyncIs(fromSync, bytes) &&
      Array.from({ length: bytes }).some((_, back) => lastSyncIs(back + 1, bytes)),
  );
}

/**
 * Whether the file ends part-way through a JPEG. Some cameras pad each picture, or follow it with a line of
 * text.
 */
function endsInJpeg(tail: Buffer): boolean {
  const rest = tail.subarray(tail.lastIndexOf(JPEG_END) + 2);
  return rest.includes(JPEG_START) || (!tail.includes(JPEG_END) && rest.some((byte) => byte > 0));
}

function statedAsfBytes(head: Buffer): number {
  const at = head.indexOf(ASF_FILE_PROPERTIES);
  return at >= 0 && at + 48 <= head.length ? Number(head.readBigUInt64LE(at + 40)) : 0;
}

/** Whether frames that are marked as keyframes depend on earlier ones, as with intra-refresh. */
export async function hasGradualRefresh(
  { file, format, codec }: { file: string | Buffer; format: string; codec: string },
  packets: readonly Packet[],
): Promise<boolean> {
  if (codec !== "h264" && codec !== "hevc") return false;
  const positions = packets.flatMap(({ isKey, position }) =>
    isKey && position !== undefined ? position : [],
  );
  const step = Math.ceil(positions.length / KEYFRAMES_TRIED);
  const tried = positions.filter((_, index) => (positions.length - 1 - index) % step === 0);
  const blocks = await withBlocks(file, (read) => Promise.all(tried.map(read)));
  return blocks.some((block) => {
    const skip = UNITS_AFTER[format];
    const units = skip === undefined ? unitsByStartCode(block) : unitsByLength(block.subarray(skip));
    return units.map(codec === "h264" ? isH264Predicted : isH265Predicted).find((is) => is !== undefined);
  });
}

function unitsByLength(block: Buffer): Buffer[] {
  const units: Buffer[] = [];
  for (let at = 0; at + 8 <= block.length; at += 4 + block.readUInt32BE(at))
    units.push(block.subarray(at + 4));
  return units;
}

function unitsByStartCode(block: Buffer): Buffer[] {
  const units: Buffer[] = [];
  for (let at = block.indexOf(START_CODE); at >= 0; at = block.indexOf(START_CODE, at + 3))
    units.push(block.subarray(at + 3));
  return units;
}

/** Whether a NAL unit's picture depends on others. Undefined unless the unit is a picture's first slice. */
function isH264Predicted([header = 0, slice = 0]: Buffer): boolean | undefined {
  const type = header & 0x9f;
  if ((type !== 1 && type !== 5) || slice < 0x80) return undefined;
  // After the bit for macroblock 0 comes the slice's type, which is 2 or 7 for an I slice.
  return type === 1 && slice >> 4 !== 0b1011 && slice !== 0b1000_1000;
}

function isH265Predicted([header = 0, layer = 0, slice = 0]: Buffer): boolean | undefined {
  const type = header >> 1;
  return type > 21 || layer !== 1 || slice < 0x80 ? undefined : type < 16;
}
