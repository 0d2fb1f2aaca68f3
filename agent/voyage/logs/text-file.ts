import { isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { open } from "node:fs/promises";
import iconv from "iconv-lite";
import { decodeText, detectEncoding, type TextEncoding } from "../../platform/text.ts";
import { LogError } from "./faults.ts";

const HEAD_BYTES = 64 << 10;
const BLOCK_BYTES = 128 << 10;
export const MAX_LINE_BYTES = 1 << 20;
const MAX_FILE_BYTES = 16 * 2 ** 30;

/** A text file of any size, in whichever encoding and line ends it was saved with. */
export class TextFile {
  /** Its first 64 KiB. */
  readonly head: string;
  private readonly encoding: TextEncoding;

  private constructor(
    private readonly path: Buffer,
    private readonly bytes: number,
    headBytes: Buffer,
    private readonly codePage: string | undefined,
    private readonly signal: AbortSignal,
  ) {
    this.encoding = detectEncoding(headBytes);
    const wholeLines = bytes > HEAD_BYTES && !this.isWide ? endOfLines(headBytes) : 0;
    this.head = this.decode(headBytes.subarray(0, wholeLines || undefined));
  }

  /** `codePage` is for text that is not Unicode. Without it, that is Windows-1252. */
  static async open(path: Buffer, codePage: string | undefined, signal: AbortSignal): Promise<TextFile> {
    const handle = await open(path, "r");
    try {
      const { size } = await handle.stat();
      const { buffer, bytesRead } = await handle.read(Buffer.alloc(Math.min(size, HEAD_BYTES)));
      return new TextFile(path, size, buffer.subarray(0, bytesRead), codePage, signal);
    } finally {
      await handle.close();
    }
  }

  private get isWide(): boolean {
    return this.encoding.startsWith("utf16");
  }

  /** The text in pieces that end with a line, or with a tag for XML, which may be all on one line. */
  async *pieces(unit: "lines" | "tags" = "lines"): AsyncGenerator<string> {
    if (this.bytes > MAX_FILE_BYTES) throw new LogError("it is larger than 16 GiB; split it");
    if (this.bytes <= HEAD_BYTES) return yield this.head;
    let rest = Buffer.alloc(0);
    for await (const block of this.narrowBlocks()) {
      const bytes = Buffer.concat([rest, block]);
      const end = unit === "tags" ? bytes.lastIndexOf(">") + 1 : endOfLines(bytes);
      rest = bytes.subarray(end);
      if (rest.length > MAX_LINE_BYTES) throw new LogError("it has a line longer than 1 MiB");
      // Each piece is judged afresh: the first letter that is not ASCII may come late.
      if (end > 0) yield this.decode(bytes.subarray(0, end));
    }
    if (rest.length > 0) yield this.decode(rest);
  }

  private decode(bytes: Buffer): string {
    const { codePage } = this;
    const isLegacy = codePage && !isUtf8(bytes) && !detectEncoding(bytes).startsWith("utf16");
    const text = isLegacy ? iconv.decode(bytes, codePage) : decodeText(bytes);
    // biome-ignore lint/suspicious/noControlCharactersInRegex: DOS ends a text with Ctrl-Z.
    return text.replace(/\r{1,2}\n|\r/g, "\n").replace(/[\0\x1a\ufeff]/g, "");
  }

  /** Its bytes, with UTF-16 turned into UTF-8, and without the zeros that a power cut leaves. */
  private async *narrowBlocks(): AsyncGenerator<Buffer> {
    const wide = this.isWide ? iconv.getDecoder(this.encoding) : undefined;
    const options = { highWaterMark: BLOCK_BYTES, end: this.bytes - 1, signal: this.signal };
    for await (const block of createReadStream(this.path, options)) {
      const bytes: Buffer = wide ? Buffer.from(wide.write(block)) : block;
      yield bytes.includes(0) ? Buffer.from(bytes.toString("latin1").replace(/\0+/g, ""), "latin1") : bytes;
    }
  }
}

// A carriage return at the very end may be half of a pair.
function endOfLines(bytes: Buffer): number {
  return Math.max(bytes.lastIndexOf("\n"), bytes.subarray(0, -1).lastIndexOf("\r")) + 1;
}

/** A name or comment, the same however it was typed. */
export function tidyText(text: string): string {
  return text
    .normalize()
    .replace(/\p{Zs}+/gu, " ")
    .trim();
}

export function linesOf(piece: string): string[] {
  return piece.replace(/\n$/, "").split("\n");
}
