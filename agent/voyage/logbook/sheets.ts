// Reads a CSV or XLSX file that a person saved, as rows of text.

import { readFile, stat } from "node:fs/promises";
import { causeOf } from "../../platform/errors.ts";
import { ILLEGIBLE, illegibilityOf, isLegible } from "../../platform/text.ts";
import { readWorkbook, ZIP_MAGIC } from "../logs/archives.ts";
import { possibleHeaders, type Row, rowsBelow } from "../logs/csv.ts";
import { LogError } from "../logs/faults.ts";
import { isErrorCell } from "../logs/numbers.ts";
import { TextFile, tidyText } from "../logs/text-file.ts";

export interface Sheet {
  /** Null for a CSV file. */
  name: string | null;
  header: Row;
  /** The row above the header, which may hold headings for groups of columns. */
  above: string[];
  rows: Row[];
}

const MOST_BYTES = 8 << 20;
const MOST_ROWS_ABOVE_HEADER = 50;

type IsHeader = (cells: readonly string[], above: readonly string[]) => boolean;

export class IllegibleError extends LogError {}

/** Reads each sheet from the first row that `isHeader` accepts. `others` names the sheets with none. */
export async function readSheets(
  file: string,
  isHeader: IsHeader,
  codePage?: string,
): Promise<{ bytes: Buffer; sheets: Sheet[]; others: string[] }> {
  const bytes = await stat(file)
    .then(({ size }) =>
      size > MOST_BYTES ? Promise.reject(new Error("it is larger than 8 MiB")) : readFile(file),
    )
    .catch((error: unknown) => {
      throw new LogError(`it cannot be read: ${causeOf(error)}`);
    });
  const magic = bytes.toString("latin1", 0, 4);
  if (magic === "\xd0\xcf\x11\xe0")
    throw new LogError("it is an old Excel file, or has a password; save it as XLSX without one, or as CSV");
  if (magic === "%PDF") throw new LogError("it is a PDF; save the spreadsheet itself as XLSX or CSV");
  if (magic !== ZIP_MAGIC) return { bytes, sheets: await readCsv(file, isHeader, codePage), others: [] };

  const found = (await readWorkbook(bytes)).map(({ name, rows }) => {
    const index = rows
      .slice(0, MOST_ROWS_ABOVE_HEADER)
      .findIndex(({ cells }, index) => isHeader(cells, rows[index - 1]?.cells ?? []));
    const [header, above = { cells: [] }] = [rows[index], rows[index - 1]];
    const holdsData = ({ cells }: Row): boolean =>
      cells.some((cell) => cell && !isErrorCell(cell)) && cells.join() !== header?.cells.join();
    return { name, header, above: above.cells, rows: rows.slice(index + 1).filter(holdsData) };
  });
  return {
    bytes,
    sheets: found.flatMap(({ header, ...sheet }) => (header ? [{ ...sheet, header }] : [])),
    others: found.filter(({ header, rows }) => !header && rows.length > 0).map(({ name }) => name),
  };
}

async function readCsv(path: string, isHeader: IsHeader, codePage: string | undefined): Promise<Sheet[]> {
  const file = await TextFile.open(Buffer.from(path), codePage, new AbortController().signal);
  const candidates = [...possibleHeaders(file.head)];
  for (const header of candidates) {
    const above = candidates.find(
      ({ line, delimiter }) => line === header.line - 1 && delimiter === header.delimiter,
    );
    const title = file.head.split("\n")[header.line - 2] ?? "";
    const [cells, aboveCells] = [header.cells.map(tidyText), (above?.cells ?? [title]).map(tidyText)];
    if (!isHeader(cells, aboveCells)) continue;
    const rows: Row[] = [];
    for await (const some of rowsBelow(file, header))
      for (const { line, cells } of some) rows.push({ line, cells: cells.map(tidyText) });
    const garbled = [header, ...rows].find((row) => !row.cells.every(isLegible));
    if (garbled) throw new IllegibleError(`line ${garbled.line}: ${ILLEGIBLE}`);
    return [{ name: null, header: { line: header.line, cells }, above: aboveCells, rows }];
  }
  const fault = illegibilityOf(file.head);
  if (fault) throw new IllegibleError(fault);
  return [];
}
