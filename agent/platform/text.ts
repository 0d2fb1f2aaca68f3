// Decodes text files that people saved. Unicode and Windows-1252 are detected. Any other code page must be
// named, since a short text is valid in several, and statistical detectors get a tenth of short Chinese names
// wrong.
import { isUtf8 } from "node:buffer";
import iconv from "iconv-lite";

type TextEncoding = "utf8" | "utf16le" | "utf16be" | "windows1252";

/** Unicode's replacement character, which marks bytes that could not be decoded. */
const UNREAD = "\ufffd";

/** Detects the encoding of a whole file, or of some whole lines from one. */
export function detectEncoding(bytes: Buffer): TextEncoding {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf16be";
  return isUtf8(bytes) || isMostlyUtf8(bytes) ? "utf8" : "windows1252";
}

// One stray byte should not garble every accent in a file.
function isMostlyUtf8(bytes: Buffer): boolean {
  const beyondAscii = bytes.toString().replace(/\p{ASCII}+/gu, "");
  const sound = beyondAscii.replaceAll(UNREAD, "");
  return sound.length > 2 * (beyondAscii.length - sound.length);
}

/**
 * Decodes text, without its byte-order mark. `codePage` is for text that is not Unicode. Without one, a line
 * that makes no sense in Windows-1252 keeps only its ASCII, so check each value that is used with
 * `isLegible`.
 */
export function decodeText(bytes: Buffer, codePage?: string): string {
  const encoding = detectEncoding(bytes);
  if (codePage && !encoding.startsWith("utf16") && !isUtf8(bytes)) return iconv.decode(bytes, codePage);
  const text = iconv.decode(bytes, encoding);
  if (encoding !== "windows1252") return text;
  return text.replace(/.+/g, (line) => (isWestern(line) ? line : line.replace(/\P{ASCII}/gu, UNREAD)));
}

const QUOTES = /^[«‹“‘„¿¡•…–—]+|[»›”’“…®™°²³ºª€]+$/g;
const JOINERS = /[’´·–—…\xa0]/;
const WORD = /^(?!.*([^A-Za-z]{4}|[a-z][À-Þ][^A-Za-z]))(?=.*[A-Za-z])[A-Za-zÀ-ÖØ-öø-ÿŠšŽžŒœŸ]+$/;
const UNIT = /^([àé]|[±°µ×£€©§½¼¾ºª]?[A-Za-z]*|[A-Za-z]+[°×±ºµ®™][A-Za-z]*)$/;
const WITHOUT_ASCII = /^(([^\ufffd])\2*|.\xa0.|[þÞ][áóúæÁÓÚÆ]|[±°½¼¾²³€]+[–—»”’´…]?)$/;

/** Other scripts come out of Windows-1252 as accents and signs in an order that no Western word has. */
function isWestern(line: string): boolean {
  if (/^\p{ASCII}*$/u.test(line)) return true;
  return line.split(/[^A-Za-z\P{ASCII}]+/u).every((spaced) => {
    const run = spaced.replace(/(?<=^«?)\xa0+|\xa0+(?=»?$)/g, "");
    if (!/[A-Za-z]/.test(run)) return run === "" || WITHOUT_ASCII.test(run);
    const words = run.replace(QUOTES, "").split(JOINERS);
    return words.every((word) => WORD.test(word) || UNIT.test(word));
  });
}

export function isLegible(text: string): boolean {
  return !text.includes(UNREAD);
}

/** The cause and remedy, worded to follow a file's name and line number. */
export const ILLEGIBLE =
  "it has letters that are neither Unicode nor Western, as in a Chinese, Japanese, Korean or Cyrillic code page; save the file as UTF-8";

/** The first line of decoded text that could not be read, and what to do. It can follow the file's name. */
export function illegibilityOf(text: string): string | undefined {
  if (isLegible(text)) return undefined;
  return `line ${text.slice(0, text.indexOf(UNREAD)).split(/\r\n?|\n/).length}: ${ILLEGIBLE}`;
}
