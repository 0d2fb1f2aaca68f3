// Reads the formats that are ZIP archives: ZIP, KMZ and XLSX.
import { strFromU8, strToU8, unzipSync, zipSync } from "fflate";
import { causeOf } from "../../platform/errors.ts";
import type { Row } from "./csv.ts";
import { LogError } from "./faults.ts";
import { tidyText } from "./text-file.ts";

export const ZIP_MAGIC = "PK\x03\x04";
export const MOST_PACKED_BYTES = 64 << 20;
const MOST_UNPACKED_BYTES = 256 << 20;
const MOST_WORKBOOK_BYTES = 64 << 20;
/** A spreadsheet holds a time of day as a date in 1899 or 1904. */
const FIRST_REAL_YEAR = 1905;
const UNCALCULATED = /<c r="(\w+)"(?: s="\d+"| t="n")*><f[^<>]*>(?:[^<>]*<\/f>)?(?:<v ?\/>|<v><\/v>)?<\/c>/g;

/** The files in a ZIP or KMZ whose names match, without the "._" metadata files that macOS adds. */
export function unzip(bytes: Buffer, names: RegExp): [name: string, bytes: Buffer][] {
  let total = 0;
  const filter = ({ name, originalSize }: { name: string; originalSize: number }): boolean => {
    if (!names.test(name) || /(^|\/)\._/.test(name)) return false;
    total += originalSize;
    if (total > MOST_UNPACKED_BYTES) throw new Error("it holds more than 256 MiB");
    return true;
  };
  try {
    return Object.entries(unzipSync(bytes, { filter })).map(([name, { buffer, byteOffset, length }]) => [
      name,
      Buffer.from(buffer, byteOffset, length),
    ]);
  } catch (error) {
    throw new LogError(`it cannot be unpacked: ${causeOf(error)}`);
  }
}

export async function readWorkbook(bytes: Buffer): Promise<{ name: string; rows: Row[] }[]> {
  const { default: readXlsx } = await import("read-excel-file/node");
  try {
    const entries = new Map<string, number>();
    unzipSync(bytes, { filter: ({ name, originalSize }) => !entries.set(name, originalSize) });
    if (!entries.has("xl/workbook.xml"))
      throw new Error("it is another kind of file, perhaps ODS or Numbers");
    if ([...entries.values()].reduce((sum, size) => sum + size) > MOST_WORKBOOK_BYTES)
      throw new Error("it holds more than 64 MiB");
    return (await readXlsx(withErrorsAsText(bytes))).map(({ sheet, data }) => {
      // A midnight is read as a date with no time, unless other cells in its column have a time of day.
      const timed = new Set(
        data.flatMap((cells) => cells.flatMap((cell, column) => (hasClock(cell) ? column : []))),
      );
      const textsOf = (cells: readonly unknown[]) =>
        cells.map((cell, column) => textOf(cell, timed.has(column)));
      return { name: sheet, rows: data.map((cells, index) => ({ line: index + 1, cells: textsOf(cells) })) };
    });
  } catch (error) {
    throw new LogError(`it cannot be read as XLSX (${causeOf(error)}); save it again as XLSX or CSV`);
  }
}

/**
 * Rewrites error cells, and formulas saved without a result, as text. read-excel-file would give them as
 * empty cells, which count as 0.
 */
function withErrorsAsText(bytes: Buffer): Buffer {
  const files = unzipSync(bytes);
  for (const [name, content] of Object.entries(files)) {
    if (!/^xl\/worksheets\/[^/]+$/.test(name)) continue;
    const xml = strFromU8(content)
      .replace(/(<(?:\w+:)?c [^<>]*\bt=)"e"/g, '$1"str"')
      .replace(UNCALCULATED, '<c r="$1" t="str"><v>#NOT CALCULATED!</v></c>');
    files[name] = strToU8(xml);
  }
  return Buffer.from(zipSync(files, { level: 0 }));
}

function hasClock(cell: unknown): boolean {
  return cell instanceof Date && cell.getUTCFullYear() >= FIRST_REAL_YEAR && cell.getTime() % 86_400_000 > 0;
}

function textOf(cell: unknown, isTimed: boolean): string {
  if (!(cell instanceof Date)) return tidyText(String(cell ?? ""));
  if (Number.isNaN(cell.getTime())) return "not a date";
  // A spreadsheet stores times as inexact fractions of a day, so they are rounded to the second.
  const [day = "", clock] = new Date(Math.round(cell.getTime() / 1000) * 1000)
    .toISOString()
    .slice(0, 19)
    .split("T");
  return cell.getUTCFullYear() < FIRST_REAL_YEAR
    ? `${clock}`
    : clock === "00:00:00" && !isTimed
      ? day
      : `${day} ${clock}`;
}
