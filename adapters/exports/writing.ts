import { appendFile, constants, copyFile, mkdir, writeFile } from "node:fs/promises";
import path from "node:path";
import { stringify } from "csv-stringify/sync";

type Content = Parameters<typeof writeFile>[1];
export type Cell = string | number | null | undefined;

const BATCH = 500;

async function inFolder(file: string): Promise<string> {
  await mkdir(path.dirname(file), { recursive: true });
  return file;
}

export async function write(file: string, content: Content): Promise<void> {
  await writeFile(await inFolder(file), content);
}

/** Writes lines in batches, since each write waits for another thread. */
export async function writeLines(file: string, lines: AsyncIterable<string>): Promise<void> {
  await write(
    file,
    mapBatches(lines, (batch) => batch.join("")),
  );
}

async function* mapBatches<T>(
  items: AsyncIterable<T>,
  textOf: (batch: T[]) => string,
): AsyncGenerator<string> {
  const batch: T[] = [];
  for await (const item of items) if (batch.push(item) === BATCH) yield textOf(batch.splice(0));
  yield textOf(batch);
}

export async function append(file: string, content: string | Buffer): Promise<void> {
  await appendFile(await inFolder(file), content);
}

export function writeJson(file: string, value: unknown): Promise<void> {
  return write(file, `${JSON.stringify(value)}\n`);
}

/** A copy and not a link, so that whatever is done to the export leaves the evidence as it was. */
export async function copy(from: string, to: string): Promise<void> {
  await copyFile(from, await inFolder(to), constants.COPYFILE_FICLONE);
}

/** The text of a JSON array, an item a line, without holding the items. */
export async function* jsonArray(items: AsyncIterable<unknown>): AsyncGenerator<string> {
  let separator = "\n";
  yield "[";
  for await (const item of items) {
    yield separator + JSON.stringify(item);
    separator = ",\n";
  }
  yield "\n]";
}

/** Text that a spreadsheet would take for a formula gets an apostrophe in front. */
export function inertText(text: string): string {
  return /^(\s*[=+\-@＝＋－＠]|[\t\r])/.test(text) ? `'${text}` : text;
}

/** The library's own guard against formulas would also turn a negative longitude into text. */
function csvText(rows: (readonly Cell[])[]): string {
  return stringify(rows, { cast: { string: inertText }, quoted_match: /[\r;\t]/ });
}

export function csvLine(cells: readonly Cell[]): string {
  return csvText([cells]);
}

export async function writeCsv<Column extends string>(
  file: string,
  columns: readonly Column[],
  rows: AsyncIterable<Record<Column, Cell>>,
): Promise<void> {
  const cellsOf = (row: Record<Column, Cell>): Cell[] => columns.map((column) => row[column]);
  await write(file, csvLine(columns));
  for await (const text of mapBatches(rows, (batch) => csvText(batch.map(cellsOf))))
    await appendFile(file, text);
}

/** A CSV file that grows a row at a time. */
export async function startCsv<Column extends string>(
  file: string,
  columns: readonly Column[],
): Promise<(row: Record<Column, Cell>) => Promise<void>> {
  await write(file, csvLine(columns));
  return (row) => appendFile(file, csvLine(columns.map((column) => row[column])));
}
