// Turns one row of a table into fixes, readings or an interval, by a mapping of its columns.
import { ILLEGIBLE, isLegible } from "../../platform/text.ts";
import { DAY_MS, lengthOf } from "../../protocol/time.ts";
import type { Observation, Reading } from "../observations.ts";
import type { Conventions, IntervalMapping, StreamMapping } from "../settings.ts";
import { nameByStart } from "../thresholds.ts";
import { findColumn, hemisphereColumn, knotsPerUnit, subdivisionColumns, zoneNamedBy } from "./columns.ts";
import type { Row } from "./csv.ts";
import { BadValueError, LogError, type Skips } from "./faults.ts";
import { isBlank, parseNumber, parsePosition, splitUnit } from "./numbers.ts";
import { tidyText } from "./text-file.ts";
import { bareClockOf, clockColumnOf, dateColumnsOf, timeJoiner } from "./time-columns.ts";
import { TimeReader } from "./times.ts";

export type RowReader = (cells: readonly string[]) => Observation[];

/** What the row readers of one table share. */
interface Table {
  header: readonly string[];
  /** The row of units below the header, if there is one. */
  units: readonly string[];
  /** The table's first rows, from which formats are guessed. */
  rows: readonly Row[];
  conventions: Conventions;
  skips: Skips;
}

/** Replaces an error cell once it has been counted. `isBlank` accepts it. */
export const ERROR_CELL = "#n/a";

// How long a reading stays valid by default. A status is often logged only when it changes.
const HOLD_SECONDS = { measurements: 600, statuses: 86_400, comments: 600 };
const MAX_COMMENT_LENGTH = 500;
const LONGEST_INTERVAL_MS = 1000 * DAY_MS;

export function streamReader(table: Table, mapping: StreamMapping): RowReader {
  const timeOf = timeReader(table, mapping.time);
  const fixesOf = mapping.lat ? positionReader(table, mapping) : undefined;
  const columns = (["measurements", "statuses", "comments"] as const).flatMap((kind) =>
    Object.entries(mapping[kind]).map(([name, column]) => ({
      name,
      kind,
      holdMs: Math.round((mapping.holdSeconds ?? HOLD_SECONDS[kind]) * 1000),
      cellOf: cellReader(table, column),
      parse: valueReader(table, kind),
    })),
  );
  return (cells) => {
    const timeMs = timeOf(cells);
    const observations = fixesOf?.(cells, timeMs) ?? [];
    for (const { name, kind, holdMs, cellOf, parse } of columns) {
      const cell = cellOf(cells);
      if (!isBlank(cell)) observations.push({ name, timeMs, holdMs, value: parse(cell) });
      else if (kind !== "comments" && cell !== ERROR_CELL) table.skips.add("no value");
    }
    return observations;
  };
}

export function intervalReader(table: Table, mapping: IntervalMapping): RowReader {
  const [startOf, endOf] = [timeReader(table, mapping.start, "start"), timeReader(table, mapping.end, "end")];
  const [nameOf, kindOf] = [cellReader(table, mapping.name), cellReader(table, mapping.kindColumn)];
  const endCellOf = cellReader(table, mapping.end.at(-1));
  const sharesDate =
    mapping.end.length > 1 &&
    mapping.end.length === mapping.start.length &&
    dateColumnsOf(mapping.end).every((name, index) => name === mapping.start[index]);
  return (cells) => {
    const startMs = startOf(cells);
    if (isBlank(endCellOf(cells))) {
      table.skips.add("no end");
      return [];
    }
    const writtenEndMs = endOf(cells);
    const span = { startMs, endMs: writtenEndMs + (sharesDate && writtenEndMs < startMs ? DAY_MS : 0) };
    if (lengthOf(span) < 0) throw new BadValueError(endCellOf(cells), "is before the interval's start");
    if (lengthOf(span) > LONGEST_INTERVAL_MS)
      throw new BadValueError(endCellOf(cells), "is more than 1,000 days after the interval's start");
    const kind = mapping.kind ?? keywordOf(kindOf(cells));
    if (!kind) throw new LogError(`"${mapping.kindColumn}" is empty`);
    return [{ kind, name: textOf(nameOf(cells)) || nameByStart(kind, startMs), ...span }];
  };
}

function cellReader({ header }: Table, name: string | undefined): (cells: readonly string[]) => string {
  const column = name === undefined ? undefined : findColumn(header, name);
  return (cells) => (column === undefined ? "" : (cells[column] ?? ""));
}

/** A column's name and unit. */
function labelOf({ header, units }: Table, name: string): string {
  const column = findColumn(header, name) ?? -1;
  return `${header[column]} ${units[column] ?? ""}`;
}

function timeReader(table: Table, names: readonly string[], dateAlone?: "start" | "end") {
  const named = zoneNamedBy(names.map((name) => labelOf(table, name)).join(" "));
  const timezone = named && named !== "local" ? named : table.conventions.timezone;
  if (named === "local" && !timezone) throw new LogError("its times are local; set voyage.timezone");
  const times = new TimeReader({ ...table.conventions, timezone });
  const readers = names.map((name) => cellReader(table, name));
  const clock = clockColumnOf(names);
  const clockOf = cellReader(table, clock);
  const join = timeJoiner(
    names,
    clock
      ? bareClockOf(
          labelOf(table, clock),
          table.rows.map(({ cells }) => clockOf(cells)),
        )
      : undefined,
  );
  return (cells: readonly string[]): number =>
    times.read(join(readers.map((read) => read(cells))), dateAlone);
}

function positionReader(table: Table, mapping: StreamMapping) {
  const { header, skips } = table;
  const [lat, lon] = (["lat", "lon"] as const).map((axis) => {
    const [degrees, side] = [cellReader(table, mapping[axis]), hemisphereColumn(header, axis) ?? -1];
    const own = findColumn(header, mapping[axis] ?? "");
    const finer = subdivisionColumns(header, axis).filter((column) => column !== own);
    return (cells: readonly string[]): string => {
      const cell = degrees(cells);
      if (isBlank(cell)) return "";
      const rest =
        finer.length > 0 && /^-?\d+$/.test(cell) ? finer.map((column) => ` ${cells[column]}`).join("") : "";
      return cell + rest + (cells[side] ?? "");
    };
  });
  const speed = cellReader(table, mapping.speed);
  const columnFactor = mapping.speed ? knotsPerUnit(labelOf(table, mapping.speed)) : 1;
  return (cells: readonly string[], timeMs: number): Observation[] => {
    const [latitude, longitude] = [lat?.(cells), lon?.(cells)];
    if (!latitude || !longitude) {
      skips.add("no fix");
      return [];
    }
    const { digits, unit } = splitUnit(speed(cells));
    const knots = Number(digits.replace(",", ".") || Number.NaN) * (unit ? knotsPerUnit(unit) : columnFactor);
    // AIS says 102.3 for "unknown". A missing speed is later worked out from neighbouring fixes.
    const speedKnots = knots >= 0 && knots < 100 ? knots : null;
    const fix = skips.unlessZero({ timeMs, ...parsePosition(latitude, longitude), speedKnots });
    return fix ? [fix] : [];
  };
}

function valueReader(
  { conventions }: Table,
  kind: keyof typeof HOLD_SECONDS,
): (cell: string) => Reading["value"] {
  if (kind === "comments") return (cell) => [...textOf(cell)].slice(0, MAX_COMMENT_LENGTH).join("");
  if (kind === "statuses") return parseStatus;
  let columnUnit = "";
  return (cell) => {
    const { digits, unit } = splitUnit(cell);
    columnUnit ||= unit;
    if (unit && unit !== columnUnit)
      throw new BadValueError(cell, `is not in ${columnUnit} like those above`);
    return parseNumber(digits, conventions.decimalMark);
  };
}

function textOf(cell: string): string {
  if (!isLegible(cell)) throw new LogError(`${ILLEGIBLE}, or set voyage.codePage`);
  return cell === ERROR_CELL ? "" : tidyText(cell);
}

function keywordOf(cell: string): string {
  return textOf(cell).normalize("NFKC").toLowerCase().replace(/\.$/, "");
}

function parseStatus(cell: string): boolean {
  const word = keywordOf(cell);
  if (/^(1([.,]0+)?|on|true|yes|y)$/.test(word)) return true;
  if (/^(0([.,]0+)?|off|false|no|n)$/.test(word)) return false;
  throw new BadValueError(cell, "is not a status; write on or off, 1 or 0, true or false, yes or no");
}
