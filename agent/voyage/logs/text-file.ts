import { createReadStream } from "node:fs";
import { open } from "node:fs/promises";
import { pipeline, Readable } from "node:stream";
import { stripVTControlCharacters } from "node:util";
import { constants, createGunzip } from "node:zlib";
import iconv from "iconv-lite";
import { causeOf, codeOf } from "../../platform/errors.ts";
import { decodeText, detectEncoding } from "../../platform/text.ts";
import { LogError } from "./faults.ts";

const HEAD_BYTES = 64 << 10;
const BLOCK_BYTES = 128 << 10;
export const MAX_LINE_BYTES = 1 << 20;
const MAX_FILE_BYTES = 16 * 2 ** 30;

type Blocks = () => AsyncIterable<Buffer> | Iterable<Buffer>;

/** A text file of any size, in whichever encoding and line endings it was saved with. */
export class TextFile {
  /** Its first 64 KiB. */
  readonly head: string;
  /** Its first four bytes, which identify most binary formats. */
  readonly magic: string;
  private readonly wideEncoding: string | undefined;

  /** `blocks` is undefined if `headBytes` is the whole file. */
  private constructor(
    headBytes: Buffer,
    private readonly codePage: string | undefined,
    private readonly blocks?: Blocks,
  ) {
    this.magic = headBytes.toString("latin1", 0, 4);
    const encoding = detectEncoding(headBytes);
    // A log of a serial port may begin with a stray zero byte, which does not make it UTF-16.
    const isWide =
      encoding.startsWith("utf16") && !/^.?\0[^\0]{16}/s.test(headBytes.toString("latin1", 0, 18));
    this.wideEncoding = isWide ? encoding : undefined;
    const narrow = this.narrower()(headBytes);
    this.head = this.decode(narrow.subarray(0, (blocks && endOfLines(narrow)) || undefined));
  }

  /** `codePage` is for text that is not Unicode, and defaults to Windows-1252. A gzipped file is unpacked. */
  static async open(path: Buffer, codePage: string | undefined, signal: AbortSignal): Promise<TextFile> {
    const handle = await open(path, "r");
    try {
      const { size } = await handle.stat();
      const { buffer, bytesRead } = await handle.read(Buffer.alloc(Math.min(size, HEAD_BYTES)));
      const head = buffer.subarray(0, bytesRead);
      const blocks = (): AsyncIterable<Buffer> => {
        if (size > MAX_FILE_BYTES) throw new LogError("it is larger than 16 GiB; split it");
        return createReadStream(path, { highWaterMark: BLOCK_BYTES, end: size - 1, signal });
      };
      if (head.toString("latin1", 0, 3) !== "\x1f\x8b\x08")
        return new TextFile(head, codePage, size > HEAD_BYTES ? blocks : undefined);
      return new TextFile(await unpackedStart(head), codePage, () => gunzipped(blocks()));
    } finally {
      await handle.close();
    }
  }

  /** For a file that came out of an archive. */
  static of(bytes: Buffer, codePage: string | undefined): TextFile {
    function* blocks(): Generator<Buffer> {
      for (let start = 0; start < bytes.length; start += BLOCK_BYTES)
        yield bytes.subarray(start, start + BLOCK_BYTES);
    }
    return new TextFile(
      bytes.subarray(0, HEAD_BYTES),
      codePage,
      bytes.length > HEAD_BYTES ? blocks : undefined,
    );
  }

  /**
   * Yields the text in pieces that end at a line's end. Markup may be one long line, so its pieces end after
   * a tag or a comma.
   */
  async *pieces(unit: "lines" | "markup" = "lines"): AsyncGenerator<string> {
    if (!this.blocks) return yield this.head;
    const narrow = this.narrower();
    let rest = Buffer.alloc(0);
    let [isOverlong, hasLines] = [false, false];
    for await (const block of this.blocks()) {
      const bytes = Buffer.concat([rest, narrow(block)]);
      const end =
        unit === "lines" ? endOfLines(bytes) : bytes.lastIndexOf(">") + 1 || bytes.lastIndexOf(",") + 1;
      rest = bytes.subarray(end);
      isOverlong = (isOverlong && end === 0) || rest.length > MAX_LINE_BYTES;
      // Only the tail of an overlong line is kept, and is read as one damaged entry.
      if (isOverlong) rest = rest.subarray(-100);
      hasLines ||= end > 0;
      // The encoding is detected for each piece, since the first letter that is not ASCII may come late.
      if (end > 0) yield this.decode(bytes.subarray(0, end));
    }
    if (isOverlong && !hasLines) throw new LogError("it is one line, longer than 1 MiB");
    if (rest.length > 0) yield this.decode(rest);
  }

  async whole(mostBytes: number): Promise<string> {
    let text = "";
    for await (const piece of this.pieces("markup")) {
      text += piece;
      if (text.length > mostBytes) throw new LogError(`it is larger than ${mostBytes >> 20} MiB; split it`);
    }
    return text;
  }

  private decode(bytes: Buffer): string {
    const text = this.wideEncoding ? bytes.toString() : decodeText(bytes, this.codePage);
    // biome-ignore lint/suspicious/noControlCharactersInRegex: DOS ends a text with Ctrl-Z.
    return text.replace(/\r{1,2}\n|\r/g, "\n").replace(/[\x1a\ufeff]/g, "");
  }

  /** Turns UTF-16 into UTF-8, and removes the zeros and 0xFF runs (erased flash) that a power cut leaves. */
  private narrower(): (block: Buffer) => Buffer {
    const wide = this.wideEncoding ? iconv.getDecoder(this.wideEncoding) : undefined;
    return (block) => {
      const bytes = wide ? Buffer.from(wide.write(block)) : block;
      if (!bytes.includes(0) && !bytes.includes(0xff)) return bytes;
      return Buffer.from(bytes.toString("latin1").replace(/\0+|\xff{8,}/g, ""), "latin1");
    };
  }
}

/** The first unpacked block. Empty if unpacking fails at once, since the file may then not be a log. */
async function unpackedStart(packed: Buffer): Promise<Buffer> {
  try {
    for await (const block of gunzipped([packed])) return block;
  } catch (error) {
    if (!(error instanceof LogError)) throw error;
  }
  return Buffer.alloc(0);
}

/** A truncated file yields as much as it holds. */
async function* gunzipped(blocks: ReturnType<Blocks>): AsyncGenerator<Buffer> {
  const gunzip = createGunzip({ chunkSize: HEAD_BYTES, finishFlush: constants.Z_SYNC_FLUSH });
  let bytes = 0;
  try {
    for await (const block of pipeline(Readable.from(blocks), gunzip, () => {})) {
      bytes += block.length;
      if (bytes > MAX_FILE_BYTES) throw new LogError("it unpacks to more than 16 GiB; split it");
      yield block;
    }
  } catch (error) {
    throw codeOf(error)?.startsWith("Z_") ? new LogError(`it cannot be unpacked: ${causeOf(error)}`) : error;
  }
}

// A carriage return at the very end is not counted, since its line feed may be in the next block.
function endOfLines(bytes: Buffer): number {
  return Math.max(bytes.lastIndexOf("\n"), bytes.subarray(0, -1).lastIndexOf("\r")) + 1;
}

/** Normalises a name or comment, so that it compares equal however it was typed. */
export function tidyText(text: string): string {
  return stripVTControlCharacters(text)
    .replaceAll("\0", "")
    .normalize()
    .replace(/\p{Zs}+/gu, " ")
    .trim();
}

export function linesOf(piece: string): string[] {
  return piece.replace(/\n$/, "").split("\n");
}
