// Reads a log that is a table: finds its header and the mappings that fit it, then reads its rows.
import { ILLEGIBLE, isLegible } from "../../platform/text.ts";
import type { Observation } from "../observations.ts";
import type { Conventions, IntervalMapping, LogSettings, StreamMapping } from "../settings.ts";
import { findColumn, guessPositionColumns } from "./columns.ts";
import { type Header, possibleHeaders, type Row, rowsBelow } from "./csv.ts";
import { BadValueError, LogError, type Skips } from "./faults.ts";
import { decimalMarkOf, isErrorCell } from "./numbers.ts";
import { ERROR_CELL, intervalReader, type RowReader, streamReader } from "./row-readers.ts";
import type { TextFile } from "./text-file.ts";
import { guessTimeColumns } from "./time-columns.ts";
import { dateOrderOf, hasYearLast } from "./times.ts";

type Mapping = StreamMapping | IntervalMapping;

interface Reader {
  read: RowReader;
  isTolerant: boolean;
}

interface Layout {
  header: Header;
  mappings: Mapping[];
}

const LIKE_A_TIME =
  /\d:\d\d|\b1\d{9}|\b20\d\d[01]\d[0-3]\d|\b\d{1,4}([-/.])\d\d?\1\d{2,4}\b|\b20\d\d[,;\t]\d\d?[,;\t]\d\d?\b/;
const TOTALS = /^((grand |sub)?totals?|sum|summe|average|mean):?$/i;

/** Finds a table's header, and the column mappings that fit it. Undefined if the text is not such a table. */
export function findLayout(head: string, settings: LogSettings): Layout | undefined {
  let nearMiss: string | undefined;
  const wantsOtherScripts = /\P{ASCII}/u.test(JSON.stringify([settings.streams, settings.intervals]));
  for (const header of possibleHeaders(head)) {
    const has = (name: string): boolean => findColumn(header.cells, name) !== undefined;
    const timed = [...settings.streams, ...settings.intervals].filter((one) => timeColumnsOf(one).every(has));
    const mappings = timed.filter((mapping) => valueColumnsOf(mapping).every(has));
    const guessed = mappings.some((mapping) => "time" in mapping && mapping.lat)
      ? undefined
      : guessPositionColumns(header.cells);
    // In a table of intervals, such as a logbook, positions are the sets' and not the vessel's track.
    const time = guessed ? guessTimeColumns(header.cells, guessed.date, guessed.clock) : [];
    if (guessed && time.length > 0 && mappings.every((mapping) => "time" in mapping)) {
      const { timezone, dateOrder } = mappings[0] ?? {};
      const { lat, lon, speed } = guessed;
      mappings.push({
        time,
        lat,
        lon,
        speed,
        measurements: {},
        statuses: {},
        comments: {},
        timezone,
        dateOrder,
      });
    }
    if (mappings.length > 0) return { header, mappings };

    const partial = timed.find((mapping) => !("time" in mapping) || valueColumnsOf(mapping).some(has));
    const missing = partial && valueColumnsOf(partial).find((name) => !has(name));
    if (missing) nearMiss ??= `line ${header.line}: it has no column "${missing}"`;
    else if (guessed && header.below.some((line) => LIKE_A_TIME.test(line)))
      nearMiss ??= "it has positions, but no column of times by a usual name; name it in voyage.streams";
    else if (
      wantsOtherScripts &&
      !header.cells.every(isLegible) &&
      header.below.some((line) => LIKE_A_TIME.test(line))
    )
      nearMiss ??= `line ${header.line}: ${ILLEGIBLE}, or set voyage.codePage`;
  }
  if (nearMiss) throw new LogError(nearMiss);
  return undefined;
}

/**
 * Reads a table. Bad rows of positions are skipped. A bad reading or interval refuses the whole table, since
 * the other rows may be misread too. Error cells and truncated rows are only skipped.
 */
export async function* readTable(
  file: TextFile,
  layout: Layout,
  settings: LogSettings,
  skips: Skips,
): AsyncGenerator<Observation[]> {
  const { header, mappings } = layout;
  const timeColumns = columnsOf(header, mappings.flatMap(timeColumnsOf));
  const isTimeless = ({ cells }: Row): boolean =>
    timeColumns.every((column) => !/\p{N}/u.test(cells[column] ?? ""));
  const isLineByLine = mappings.every(isTrack);
  const allRows = (): AsyncGenerator<Row[]> => rowsBelow(file, header, { isLineByLine });
  const usedColumns = [...new Set([...timeColumns, ...columnsOf(header, mappings.flatMap(valueColumnsOf))])];
  // A row with an error in one of these columns cannot be used at all.
  const kindNames = mappings.flatMap((one) => ("time" in one ? [] : (one.kindColumn ?? [])));
  const keyColumns = [...timeColumns, ...columnsOf(header, kindNames)];
  let readers: Reader[] | undefined;

  for await (const rows of allRows()) {
    const [first] = rows;
    if (first && !readers) {
      const isUnits = isTimeless(first) && !first.cells.some((cell) => /^[+-]?\d/.test(cell));
      const table = { header: header.cells, units: (isUnits && rows.shift()?.cells) || [], rows, skips };
      readers = [];
      for (const mapping of mappings.flatMap(withTrackApart)) {
        const own = { ...table, conventions: await conventionsOf(allRows, header, mapping, settings) };
        const read = "time" in mapping ? streamReader(own, mapping) : intervalReader(own, mapping);
        readers.push({ read, isTolerant: isTrack(mapping) });
      }
    }
    yield rows.flatMap((row) => {
      if (isTimeless(row) && row.cells.some((cell) => TOTALS.test(cell))) return [];
      const errors = usedColumns.filter((column) => isErrorCell(row.cells[column] ?? ""));
      for (const column of errors) {
        skips.addDamage("error cell", row.line, `"${row.cells[column]}" is a spreadsheet's error`);
        row.cells[column] = ERROR_CELL;
      }
      if (errors.some((column) => keyColumns.includes(column))) return [];
      return atLine(row.line, () => readRow(row, header, readers ?? [], skips));
    });
  }
}

function timeColumnsOf(mapping: Mapping): string[] {
  return "time" in mapping ? mapping.time : [...mapping.start, ...mapping.end];
}

function readingColumnsOf(mapping: Mapping): string[] {
  if (!("time" in mapping)) return [];
  return [mapping.measurements, mapping.statuses, mapping.comments].flatMap(Object.values);
}

function valueColumnsOf(mapping: Mapping): string[] {
  const own =
    "time" in mapping ? [mapping.lat, mapping.lon, mapping.speed] : [mapping.name, mapping.kindColumn];
  return [...own.filter((name) => name !== undefined), ...readingColumnsOf(mapping)];
}

function isTrack(mapping: Mapping): boolean {
  return "time" in mapping && readingColumnsOf(mapping).length === 0;
}

function withTrackApart(mapping: Mapping): Mapping[] {
  if (!("time" in mapping) || !mapping.lat || isTrack(mapping)) return [mapping];
  return [
    { ...mapping, measurements: {}, statuses: {}, comments: {} },
    { ...mapping, lat: undefined },
  ];
}

function readRow(
  { line, cells }: Row,
  header: Header,
  readers: readonly Reader[],
  skips: Skips,
): Observation[] {
  // A power cut leaves half a row, and a logger that restarts may leave a greeting.
  const isFragment = cells.length < header.cells.length;
  const observations: Observation[] = [];
  for (const { read, isTolerant } of readers) {
    const readAll = (): Observation[] => {
      // Unquoted decimal commas in a comma-separated file shift every later cell.
      if (cells.findLastIndex(Boolean) < header.cells.length) return read(cells);
      throw new BadValueError(cells.join(header.delimiter), "has more cells than the header");
    };
    const found = isTolerant || isFragment ? skips.tolerate(line, readAll) : readAll();
    if (!found && isFragment) return [];
    observations.push(...(found ?? []));
  }
  return observations;
}

function atLine<T>(line: number, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof LogError ? new LogError(`line ${line}: ${error.message}`) : error;
  }
}

function columnsOf(header: Header, names: readonly string[]): number[] {
  return names.flatMap((name) => findColumn(header.cells, name) ?? []);
}

/** Takes each convention from the mapping, else from unambiguous cells, else from the settings. */
async function conventionsOf(
  allRows: () => AsyncIterable<Row[]>,
  header: Header,
  mapping: Mapping,
  settings: LogSettings,
): Promise<Conventions> {
  async function proven<T>(names: string[], prove: (cell: string) => T, canProve = (_cell: string) => true) {
    const columns = columnsOf(header, names);
    for await (const rows of allRows()) {
      const cells = rows.flatMap((row) => columns.map((column) => row.cells[column] ?? ""));
      const proof = cells.find(prove);
      if (proof !== undefined) return prove(proof);
      if (rows.length > 0 && !cells.some(canProve)) break;
    }
    return undefined;
  }
  const measured = "time" in mapping ? Object.values(mapping.measurements) : [];
  return {
    timezone: mapping.timezone ?? settings.timezone,
    dateOrder:
      mapping.dateOrder ??
      (await proven(timeColumnsOf(mapping), dateOrderOf, hasYearLast)) ??
      settings.dateOrder,
    decimalMark:
      mapping.decimalMark ??
      (await proven(measured, decimalMarkOf)) ??
      settings.decimalMark ??
      (header.delimiter === "," ? "." : undefined),
  };
}
