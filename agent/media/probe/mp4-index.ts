// Reads and corrects the index (the moov box) of a one-track MP4 that ffmpeg has just written, since ffmpeg's
// own frame counts and durations vary by version.
import { type FileHandle, open } from "node:fs/promises";

const HEADER_BYTES = 8;
/** From the start of `stsd` to the boxes inside its first video entry. */
const SAMPLE_ENTRY_BYTES = 8 + 86;
const CONTAINERS = ["trak", "edts", "mdia", "minf", "stbl"];

/** The content of each MP4 box, by its type. Each is a view of the index, so writing to it changes that. */
type Boxes = Record<string, Buffer | undefined>;

/**
 * Corrects the index so that every frame is played and the file ends at `lengthMs`. Returns the number of
 * frames. Expects the index to come before the frames.
 */
export async function finishMp4(file: string, lengthMs?: number): Promise<number> {
  const handle = await open(file, "r+");
  try {
    const index = await readIndex(handle);
    if (!index) return 0;
    const boxes = boxesIn(index.content);
    const times = presentationTimes(boxes);
    if (times.length > 0 && setLength(boxes, times, lengthMs))
      await handle.write(index.content, 0, index.content.length, index.at);
    return times.length;
  } finally {
    await handle.close();
  }
}

/** The parameter sets by which a file's frames are to be decoded, as text to compare. */
export async function codecSetupOf(file: string): Promise<string> {
  const handle = await open(file, "r");
  try {
    const index = await readIndex(handle);
    const entry = index && boxesIn(index.content).stsd?.subarray(SAMPLE_ENTRY_BYTES);
    const { avcC, hvcC } = entry ? boxesIn(entry) : ({} as Boxes);
    return (avcC ?? hvcC)?.toString("hex") ?? "";
  } finally {
    await handle.close();
  }
}

async function readIndex(handle: FileHandle): Promise<{ content: Buffer; at: number } | undefined> {
  const read = async (at: number, bytes: number): Promise<Buffer> => {
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(bytes), 0, bytes, at);
    return buffer.subarray(0, bytesRead);
  };
  for (let at = 0; ; ) {
    const header = await read(at, HEADER_BYTES);
    const bytes = header.length === HEADER_BYTES ? header.readUInt32BE() : 0;
    if (bytes < HEADER_BYTES) return undefined;
    if (header.toString("latin1", 4) === "moov") {
      const content = await read(at + HEADER_BYTES, bytes - HEADER_BYTES);
      return content.length === bytes - HEADER_BYTES ? { content, at: at + HEADER_BYTES } : undefined;
    }
    at += bytes;
  }
}

function boxesIn(parent: Buffer): Boxes {
  const boxes: Boxes = {};
  for (let at = 0; at + HEADER_BYTES <= parent.length; ) {
    const end = at + Math.max(HEADER_BYTES, parent.readUInt32BE(at));
    const type = parent.toString("latin1", at + 4, at + HEADER_BYTES);
    const content = parent.subarray(at + HEADER_BYTES, end);
    Object.assign(boxes, CONTAINERS.includes(type) ? boxesIn(content) : { [type]: content });
    at = end;
  }
  return boxes;
}

/** In the track's ticks, and in the order that the frames are stored. */
function presentationTimes({ stts, ctts }: Boxes): number[] {
  const delays = unpackRuns(ctts);
  let decodeTime = 0;
  return unpackRuns(stts).map((length, frame) => {
    const time = decodeTime + (delays[frame] ?? 0);
    decodeTime += length;
    return time;
  });
}

function unpackRuns(table: Buffer | undefined): number[] {
  if (!table) return [];
  return Array.from({ length: table.readUInt32BE(4) }, (_, run) =>
    Array<number>(table.readUInt32BE(8 + run * 8)).fill(table.readInt32BE(12 + run * 8)),
  ).flat();
}

/**
 * Sets the duration in the index, and returns whether it changed. Players show only what the edit list spans.
 * ffmpeg 4 ends the list at the last decoding time, which in slow video with reordered frames is seconds
 * early. ffmpeg 7 gives no length to a last frame that was retimed, and so hides it. Every version lets a
 * copied frame last as long as it did in its source, which before a hole is all of the hole.
 */
function setLength(
  { mvhd, tkhd, mdhd, elst, stts }: Boxes,
  times: readonly number[],
  lengthMs?: number,
): boolean {
  if (!mvhd || !tkhd || !mdhd || !elst || !stts) return false;
  const ticksPerSecond = (header: Buffer): number => header.readUInt32BE(4 + 2 * widthIn(header));
  const inMovieTicks = ticksPerSecond(mvhd) / ticksPerSecond(mdhd);
  // Any edit before the last is an empty one, which delays the start.
  const editAt = 8 + (elst.readUInt32BE(4) - 1) * (2 * widthIn(elst) + 4);
  const [editLength, editStart] = [timeIn(elst, editAt), timeIn(elst, editAt + widthIn(elst))];
  const lastStart = (times.reduce((most, time) => Math.max(most, time)) - editStart) * inMovieTicks;
  const usualLength = Math.max(2, lastStart / Math.max(1, times.length - 1));
  const wanted = lengthMs === undefined ? editLength : (lengthMs / 1000) * ticksPerSecond(mvhd);
  // A duration is rounded up, so one that ends a tick after the last frame's start may not show that frame.
  const length = Math.ceil(wanted > lastStart + 1 ? wanted : lastStart + usualLength);
  if (Math.abs(length - editLength) <= 1 && editLength > lastStart + 1) return false;

  const added = length - editLength;
  addTime(elst, editAt, added);
  addTime(mvhd, 8 + 2 * widthIn(mvhd), added);
  addTime(tkhd, 12 + 2 * widthIn(tkhd), added);
  // Some players go by the frames' own durations. A last frame whose duration differs has its own run in
  // stts.
  const lastRunAt = stts.readUInt32BE(4) * 8;
  if (stts.readUInt32BE(lastRunAt) === 1) {
    const lastLength = Math.round((length - lastStart) / inMovieTicks);
    addTime(mdhd, 8 + 2 * widthIn(mdhd), lastLength - stts.readUInt32BE(lastRunAt + 4));
    stts.writeUInt32BE(lastLength, lastRunAt + 4);
  }
  return true;
}

function addTime(box: Buffer, at: number, added: number): void {
  if (widthIn(box) === 8) box.writeBigInt64BE(BigInt(timeIn(box, at) + added), at);
  else box.writeInt32BE(timeIn(box, at) + added, at);
}

/** How many bytes a time takes, which the box's version says. */
function widthIn(box: Buffer): number {
  return box[0] === 1 ? 8 : 4;
}

function timeIn(box: Buffer, at: number): number {
  return widthIn(box) === 8 ? Number(box.readBigInt64BE(at)) : box.readInt32BE(at);
}
