import { isUtf8 } from "node:buffer";
import iconv from "iconv-lite";

export type TextEncoding = "utf8" | "utf16le" | "utf16be" | "windows1252";

/** The encoding of text as people save it, judged from the whole of it or from some whole lines. */
export function detectEncoding(bytes: Buffer): TextEncoding {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf16be";
  return isUtf8(bytes) || isMostlyUtf8(bytes) ? "utf8" : "windows1252";
}

// One stray byte should not garble every accent in a file.
function isMostlyUtf8(bytes: Buffer): boolean {
  const beyondAscii = bytes.toString().replace(/\p{ASCII}+/gu, "");
  const sound = beyondAscii.replaceAll("\ufffd", "");
  return sound.length > 2 * (beyondAscii.length - sound.length);
}

/** Decodes text in whichever encoding it has, without its byte-order mark. */
export function decodeText(bytes: Buffer): string {
  return iconv.decode(bytes, detectEncoding(bytes));
}
