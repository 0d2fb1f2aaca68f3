import path from "node:path";
import { buffer } from "node:stream/consumers";
import { pack } from "tar-stream";
import { append } from "../writing.ts";

const BLOCK_BYTES = 512;
const END_OF_TAR = Buffer.alloc(2 * BLOCK_BYTES);

/** A project's pictures in one uncompressed tar file, and in each dataset a list of where they lie. */
export class BlobWriter {
  private readonly tar: string;
  private bytes = 0;

  constructor(project: string) {
    this.tar = path.join(project, "blob", "stills.tar");
  }

  async add(dataset: string, name: string, picture: Buffer): Promise<void> {
    const entry = await tarEntry(name, picture);
    await append(this.tar, entry);
    this.bytes += entry.length;
    // Counted from the end, as a long or accented name makes the header longer.
    const start = this.bytes - Math.ceil(picture.length / BLOCK_BYTES) * BLOCK_BYTES;
    await append(
      path.join(dataset, "stills_offsets.pkl"),
      pickledOffsets(name, start, start + picture.length),
    );
  }

  finish(): Promise<void> {
    return append(this.tar, END_OF_TAR);
  }
}

async function tarEntry(name: string, content: Buffer): Promise<Buffer> {
  const archive = pack();
  archive.entry({ name, mtime: new Date(0) }, content);
  archive.finalize();
  return (await buffer(archive)).subarray(0, -END_OF_TAR.length);
}

/**
 * A list of one `BlobImageInfo` in pickle protocol 2. The SDK reads list after list until the file ends,
 * and refuses the plain dictionaries that its manual describes.
 */
function pickledOffsets(name: string, start: number, end: number): Buffer {
  return Buffer.concat([
    // PROTO 2, EMPTY_LIST, GLOBAL, EMPTY_TUPLE, NEWOBJ, EMPTY_DICT, MARK
    Buffer.from("\x80\x02]csupervisely.api.image_api\nBlobImageInfo\n)\x81}(", "latin1"),
    ...[pickledText("name"), pickledText(name)],
    ...[pickledText("offset_start"), pickledInteger(start)],
    ...[pickledText("offset_end"), pickledInteger(end)],
    // SETITEMS, BUILD, APPEND, STOP
    Buffer.from("uba."),
  ]);
}

/** BINUNICODE */
function pickledText(text: string): Buffer {
  const head = Buffer.from("X....");
  head.writeUInt32LE(Buffer.byteLength(text), 1);
  return Buffer.concat([head, Buffer.from(text)]);
}

/** LONG1 of eight bytes, as a tar file can pass 2 GiB. */
function pickledInteger(value: number): Buffer {
  const bytes = Buffer.alloc(10);
  bytes.set([0x8a, 8]);
  bytes.writeBigInt64LE(BigInt(value), 2);
  return bytes;
}
