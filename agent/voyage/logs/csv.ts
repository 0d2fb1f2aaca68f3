import { CsvError, parse } from "csv-parse/sync";
import { LogError } from "./faults.ts";
import { linesOf, MAX_LINE_BYTES, type TextFile } from "./text-file.ts";

export interface Row {
  line: number;
  cells: string[];
}

/** A row that may be a table's header, if the table is written with this delimiter. */
export interface Header extends Row {
  delimiter: string;
  /** The lines just below it. */
  below: string[];
}

const DELIMITERS = [",", ";", "\t", "|"];
const MOST_LINES_ABOVE_HEADER = 50;

/** Every way to read one of a text's first lines as a header, from the top. */
export function* possibleHeaders(head: string): Generator<Header> {
  const lines = head.split("\n");
  for (const [index, text] of lines.slice(0, MOST_LINES_ABOVE_HEADER + 1).entries()) {
    for (const delimiter of DELIMITERS.filter((one) => text.includes(one))) {
      try {
        const [cells = []] = parseRecords(text, delimiter);
        yield { line: index + 1, cells, delimiter, below: lines.slice(index + 1, index + 6) };
      } catch (error) {
        if (!(error instanceof CsvError)) throw error;
      }
    }
  }
}

/**
 * The rows below a header, a batch at a time. Empty rows, remarks and repeats of the header are left out.
 * With `isLineByLine`, no cell spans lines, so a stray quotation mark spoils only its own line.
 */
export async function* rowsBelow(
  file: TextFile,
  header: Header,
  { isLineByLine = false } = {},
): AsyncGenerator<Row[]> {
  let line = 1;
  let text = "";
  for await (const piece of file.pieces()) {
    text += piece;
    for (; line <= header.line && text !== ""; line++) text = text.replace(/^[^\n]*\n?/, "");
    const records = isLineByLine
      ? parseLines(text, header.delimiter)
      : parseIfClosed(text, header.delimiter, line);
    if (!records && text.length > MAX_LINE_BYTES) break;
    if (!records || text === "") continue;
    const rows: Row[] = [];
    for (const cells of records) {
      if (holdsData(cells, header)) rows.push({ line, cells });
      line += cells.reduce((count, cell) => count + (cell.match(/\n/g)?.length ?? 0), 1);
    }
    text = "";
    yield rows;
  }
  if (text !== "") throw new LogError(`a quotation mark on or below line ${line} is never closed`);
}

function parseRecords(text: string, delimiter: string): string[][] {
  // Without quotes there is nothing to parse, and splitting is several times as fast.
  const records: string[][] = text.includes('"')
    ? parse(text, {
        delimiter,
        record_delimiter: "\n",
        relax_column_count: true,
        relax_quotes: true,
        ltrim: delimiter !== "\t",
      })
    : linesOf(text).map((line) => line.split(delimiter));
  return records.map((cells) => cells.map((cell) => cell.trim()));
}

function parseLines(text: string, delimiter: string): string[][] {
  const tryToParse = (some: string): string[][] | undefined => {
    try {
      return parseRecords(some, delimiter);
    } catch (error) {
      if (!(error instanceof CsvError)) throw error;
      return undefined;
    }
  };
  const [lines, records] = [linesOf(text), tryToParse(text)];
  if (records?.length === lines.length) return records;
  return lines.flatMap((one) => tryToParse(one) ?? parseRecords(one.replaceAll('"', ""), delimiter));
}

/** Undefined if the text ends inside quotes, as when a cell of several lines spans two pieces of the file. */
function parseIfClosed(text: string, delimiter: string, line: number): string[][] | undefined {
  try {
    return parseRecords(text, delimiter);
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    if (error.code === "CSV_QUOTE_NOT_CLOSED") return undefined;
    throw new LogError(`line ${line + Number(error.lines) - 1}: its quotation marks do not pair up`);
  }
}

function holdsData(cells: readonly string[], header: Header): boolean {
  const isRemark = /^#(\s|$)/.test(cells[0] ?? "") || (cells.length === 1 && cells[0]?.startsWith("#"));
  return !isRemark && cells.some(Boolean) && !cells.every((cell, index) => cell === header.cells[index]);
}
