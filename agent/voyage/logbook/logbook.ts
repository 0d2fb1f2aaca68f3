// Reads a skipper's logbook: a row for each species of a haul, a row for each fish, or a column for each species.

import { createHash } from "node:crypto";
import { z } from "zod";
import { FATES } from "../../protocol/event.ts";
import { type LoggedHaul, type LoggedRow, MOST_LOGGED_ROWS } from "../../protocol/review/entries.ts";
import { type Named, type SpeciesList, speciesKey } from "../../protocol/review/species.ts";
import { isoTime } from "../../protocol/time.ts";
import { wordsOf, zoneNamedBy } from "../logs/columns.ts";
import type { Row } from "../logs/csv.ts";
import { BadValueError, LogError } from "../logs/faults.ts";
import { type DecimalMark, decimalMarkOf, isBlank, parseNumber, splitUnit } from "../logs/numbers.ts";
import { dateOrderOf, TimeReader } from "../logs/times.ts";
import { codePageSchema, conventionsSchema } from "../settings.ts";
import { type Amount, type Columns, type Moment, parseFate, readColumns, unitInKg } from "./columns.ts";
import { readSheets, type Sheet } from "./sheets.ts";

export const logbookOptionsSchema = conventionsSchema.extend({
  codePage: codePageSchema.optional(),
  sheet: z.string().optional(),
});
export type LogbookOptions = z.infer<typeof logbookOptionsSchema>;

const DAY_MS = 86_400_000;
const TOTALS = /^((grand|sub|trip|haul|set|daily) ?)?(totals?|sum|summe|totales)\b/i;
const NO_CATCH = /^(no catch|nil|none|nothing|-+)$/i;
const NO_HEADER =
  'no row reads as its header; it needs a column "species" beside one such as "count", "retained" or "kg", or else a column for each species';

/** Throws a `LogError` that names the line and the cause. Nothing is taken from a file with a row that is unclear. */
export async function readLogbook(file: string, vessel: string, list: SpeciesList, options: LogbookOptions) {
  const isHeader = (cells: readonly string[], above: readonly string[]): boolean => {
    const { species, amounts, haul, start, fate } = readColumns(cells, above, list);
    const isPlaced = (haul ?? start.date ?? start.time) !== undefined;
    return species.length > 0
      ? amounts.length > 0 || isPlaced || fate !== undefined
      : amounts.length > 0 && isPlaced;
  };
  const { bytes, sheets, others } = await readSheets(file, isHeader, options.codePage);
  const chosen = sheets.filter(
    ({ name }) => options.sheet === undefined || name?.toLowerCase() === options.sheet.toLowerCase(),
  );
  if (sheets.length === 0) throw new LogError(NO_HEADER);
  if (chosen.length === 0) throw new LogError(`it has no sheet "${options.sheet}" that reads as a logbook`);

  const notes = others.map((name) => `The sheet "${name}" is not a logbook, and was passed over.`);
  const read = chosen.map((sheet) => new SheetReader(sheet, vessel, list, options, notes).hauls());
  // A sheet of totals would count every animal again.
  const isPlaced = (hauls: LoggedHaul[]): boolean =>
    hauls.some(({ name, start }) => (name ?? start) !== null);
  const kept = read.some(isPlaced) ? read.filter(isPlaced) : read;
  if (kept.length < read.length)
    notes.push("A sheet with no hauls or dates was taken for a summary, and passed over.");
  const keys = kept.flatMap((hauls) => hauls.map(({ name, start }) => `${name} ${start}`));
  if (new Set(keys).size < keys.length)
    throw new LogError(
      `its sheets ${chosen.map(({ name }) => `"${name}"`).join(", ")} repeat hauls; choose one with --sheet`,
    );
  const hauls = kept.flat();
  if (hauls.length === 0) throw new LogError(`it has no rows of ${vessel} below its header`);
  if (hauls.reduce((sum, { rows }) => sum + Math.max(1, rows.length), 0) > MOST_LOGGED_ROWS)
    throw new LogError(`it has more than ${MOST_LOGGED_ROWS} entries; split it by trip`);
  return { sha256: createHash("sha256").update(bytes).digest("hex"), hauls, notes: [...new Set(notes)] };
}

class SheetReader {
  readonly #columns: Columns;
  readonly #times: TimeReader;
  readonly #decimalMark: DecimalMark | undefined;

  constructor(
    private readonly sheet: Sheet,
    private readonly vessel: string,
    private readonly list: SpeciesList,
    options: LogbookOptions,
    private readonly notes: string[],
  ) {
    this.#columns = readColumns(sheet.header.cells, sheet.above, list);
    const { start, end, amounts, unread } = this.#columns;
    const cellsOf = (indexes: (number | undefined)[]): string[] =>
      [sheet.header, ...sheet.rows].flatMap(({ cells }) => indexes.map((index) => cells[index ?? -1] ?? ""));
    const timeIndexes = [start.date, start.time, end.date, end.time];
    const named = timeIndexes
      .map((index) => zoneNamedBy(sheet.header.cells[index ?? -1] ?? ""))
      .find(Boolean);
    if (named === "local" && !options.timezone)
      throw new LogError("its times are local; give their zone with --timezone");
    const timezone = named && named !== "local" ? named : options.timezone;
    const dateOrder = cellsOf(timeIndexes).map(dateOrderOf).find(Boolean) ?? options.dateOrder;
    this.#times = new TimeReader({ timezone, dateOrder });
    const weights = amounts.filter(({ kgPerUnit }) => kgPerUnit !== null).map(({ index }) => index);
    this.#decimalMark =
      sheet.name === null ? (cellsOf(weights).map(decimalMarkOf).find(Boolean) ?? options.decimalMark) : ".";
    if (unread.length > 0) notes.push(`These columns were not read: ${unread.join(", ")}.`);
    if (!timezone && timeIndexes.some((index) => index !== undefined))
      notes.push("Dates and times with no zone of their own were read as UTC.");
  }

  hauls(): LoggedHaul[] {
    const { haul, vessel, start, end } = this.#columns;
    const hauls = new Map<string, LoggedHaul>();
    let above: string[] = [];
    for (const row of this.sheet.rows.filter((one) => !this.#isAside(one))) {
      // What is the same for a whole haul is often written, or merged, only on its first row.
      const cells = [...row.cells];
      const isBegun = (indexes: (number | undefined)[]): boolean =>
        indexes.some((index) => cells[index ?? -1] && cells[index ?? -1] !== above[index ?? -1]);
      const inherited = isBegun([haul, start.date, start.time])
        ? [start.date]
        : [haul, start.date, start.time, end.date, end.time];
      for (const index of [vessel, ...inherited])
        if (index !== undefined) cells[index] ||= above[index] ?? "";
      above = cells;
      try {
        if (row.cells.findLastIndex(Boolean) >= this.sheet.header.cells.length && this.sheet.name === null)
          throw new LogError("it has more cells than the header, as where a decimal comma is not in quotes");
        if (!this.#isOurs(cells)) continue;
        const when = this.#placeOf(cells);
        const key = JSON.stringify(when);
        const logged = hauls.get(key) ?? { ...when, rows: [] };
        hauls.set(key, logged);
        for (const one of this.#rowsOf(cells)) addTo(logged.rows, one);
      } catch (error) {
        if (!(error instanceof LogError)) throw error;
        const where =
          this.sheet.name === null ? `line ${row.line}` : `sheet "${this.sheet.name}", row ${row.line}`;
        // The readers of logs name settings, whose place the command's flags take here.
        const flags = error.message
          .replace("set voyage.dateOrder", "set --date-order")
          .replace("voyage.decimalMark", "--decimal-mark");
        throw new LogError(`${where}: ${flags}`);
      }
    }
    return [...hauls.values()];
  }

  /** Totals, a row of units, and remarks such as a signature below the table. */
  #isAside({ line, cells }: Row): boolean {
    const { species, amounts } = this.#columns;
    const filled = cells.filter(Boolean);
    const hasAnimal = species.some((index) => this.list.find(cells[index] ?? ""));
    const isTotal = filled.some((cell) => TOTALS.test(cell)) && (TOTALS.test(filled[0] ?? "") || !hasAnimal);
    const hasNumber =
      amounts.length > 0 ? amounts.some(({ index }) => /\p{N}/u.test(cells[index] ?? "")) : filled.length > 1;
    const isRemark =
      !hasAnimal &&
      !hasNumber &&
      (!/\p{N}/u.test(filled.join()) || (filled.length === 1 && /\p{L}{4}/u.test(filled.join())));
    if (isRemark) this.notes.push(`Row ${line} holds no catch, and was passed over.`);
    return isTotal || isRemark;
  }

  /** A file may hold a fleet. One vessel alone is taken to be this one, however its name is written. */
  #isOurs(cells: readonly string[]): boolean {
    const { vessel: index } = this.#columns;
    if (index === undefined) return true;
    const keyOf = (name = ""): string => wordsOf(name).join("");
    if (keyOf(cells[index]) === keyOf(this.vessel)) return true;
    const isAlone = this.sheet.rows.every(
      (row) =>
        !row.cells[index] || TOTALS.test(row.cells[index]) || keyOf(row.cells[index]) === keyOf(cells[index]),
    );
    this.notes.push(
      isAlone ? `It names its vessel "${cells[index]}".` : `The rows of "${cells[index]}" were passed over.`,
    );
    return isAlone;
  }

  #placeOf(cells: readonly string[]): Omit<LoggedHaul, "rows"> {
    const { haul, start, end } = this.#columns;
    const name =
      cells[haul ?? -1]
        ?.normalize("NFKC")
        .replace(/^(\d+)[.,]0+$/, "$1")
        .slice(0, 100) || null;
    const from = textOf(cells, start, "");
    if (!from.text) return { name, start: null, end: null, isWholeDay: false };
    const startMs = this.#times.read(from.text, "start");
    const to = textOf(cells, end, from.date);
    if (from.isDateAlone) {
      const endMs = this.#times.read(to.text || from.text, "end");
      return { name, start: isoTime(startMs), end: isoTime(Math.max(endMs, startMs + 1)), isWholeDay: true };
    }
    if (!to.text || (to.isDateAlone && to.text === from.date))
      return { name, start: isoTime(startMs), end: null, isWholeDay: false };
    const readMs = this.#times.read(to.text, "end");
    // A haul that runs past midnight has the date of its start.
    const endMs = readMs < startMs && to.date === from.date ? readMs + DAY_MS : readMs;
    if (endMs < startMs) throw new BadValueError(to.text, "lies before the haul's start");
    return { name, start: isoTime(startMs), end: isoTime(endMs), isWholeDay: false };
  }

  #rowsOf(cells: readonly string[]): LoggedRow[] {
    const { species, amounts, fate: fateIndex } = this.#columns;
    const written = species.map((index) => cells[index] ?? "").filter((cell) => cell && !NO_CATCH.test(cell));
    const named: Named | undefined =
      written.map((cell) => this.list.find(cell)).find(Boolean) ??
      (written[0] ? { species: (written.at(-1) as string).slice(0, 100), faoCode: null } : undefined);
    const fateCell = cells[fateIndex ?? -1] ?? "";
    const rowFate = isBlank(fateCell) ? null : parseFate(fateCell);
    if (rowFate === undefined)
      throw new BadValueError(fateCell, "is not a fate; write retained, discarded or released");
    if (amounts.length === 0) return named ? [{ ...named, fate: rowFate, count: 1, weightKg: null }] : [];

    const given = amounts.filter(({ index }) => !isBlank(cells[index] ?? ""));
    if (named && given.length === 0 && amounts.length === 1)
      throw new LogError(`it gives no number for "${written[0]}"; write 0 if there were none`);
    if (named && given.length === 0)
      this.notes.push(`A row with no number for "${written[0]}" was taken as none.`);
    const rows = given.flatMap((amount): LoggedRow[] => {
      const [subject, value] = [amount.named ?? named, this.#valueOf(cells[amount.index] ?? "", amount)];
      if (value === 0) return [];
      if (!subject) throw new LogError("it has a number, but no species");
      const [count, weightKg] =
        amount.kgPerUnit === null ? [value, null] : [null, Math.round(value * 100) / 100];
      return [{ ...subject, fate: amount.fate ?? rowFate, count, weightKg }];
    });
    return withWeightsJoined(rows);
  }

  #valueOf(cell: string, { kgPerUnit }: Amount): number {
    const { digits, unit } = splitUnit(cell);
    if (kgPerUnit !== null) {
      const value = parseNumber(digits, this.#decimalMark) * (unitInKg(unit) ?? kgPerUnit);
      if (value >= 0 && (unit === "" || unitInKg(unit))) return value;
      throw new BadValueError(cell, "is not a weight");
    }
    // No count has a fraction, so three digits after a mark are thousands.
    const value = parseNumber(digits.replace(/^([1-9]\d{0,2})[.,](\d{3})$/, "$1$2"), undefined);
    if (Number.isSafeInteger(value) && value >= 0 && !unitInKg(unit)) return value;
    throw new BadValueError(cell, "is not a whole number of animals");
  }
}

/** A count and a weight side by side are of the same animals. A weight that does not say is of those that were kept. */
function withWeightsJoined(rows: readonly LoggedRow[]): LoggedRow[] {
  const counted = rows
    .filter(({ count }) => count !== null)
    .sort((a, b) => FATES.indexOf(a.fate ?? "unknown") - FATES.indexOf(b.fate ?? "unknown"));
  return rows.filter((row) => {
    if (row.count !== null) return true;
    const alike = counted.filter((one) => speciesKey(one) === speciesKey(row) && one.weightKg === null);
    const twin = alike.find(({ fate }) => fate === row.fate || fate === null || row.fate === null);
    if (twin) twin.weightKg = row.weightKg;
    return !twin;
  });
}

function addTo(rows: LoggedRow[], row: LoggedRow): void {
  const same = rows.find(
    (one) =>
      speciesKey(one) === speciesKey(row) &&
      one.fate === row.fate &&
      (one.count === null) === (row.count === null),
  );
  if (!same) rows.push(row);
  else
    for (const key of ["count", "weightKg"] as const) same[key] = (same[key] ?? 0) + (row[key] ?? 0) || null;
}

/** A moment's cells as one text. A time of day alone takes `fallbackDate`. */
function textOf(cells: readonly string[], { date, time }: Moment, fallbackDate: string) {
  const [dateCell, timeCell] = [date, time].map((index) =>
    isBlank(cells[index ?? -1] ?? "") ? "" : cells[index ?? -1],
  ) as [string, string];
  const clock = clockOf(timeCell);
  const whole = clock === undefined ? timeCell || dateCell : "";
  const day = (whole || dateCell || fallbackDate).replace(/[ T]+\d\d?[:h]\d\d.*$/i, "");
  if (clock !== undefined && !day) throw new BadValueError(timeCell, "is a time with no date");
  const text = clock === undefined ? whole : `${day} ${clock}`;
  const isDateAlone = !/\d[:h]\d\d|^\d{5}[.,]\d|^\d{9}|\d{8}[ T_-]?\d{6}/i.test(text);
  return { text, date: day, isDateAlone };
}

/** "9:40", "0940", "9.40", "9:40 pm" or a spreadsheet's fraction of a day. Undefined for anything else. */
function clockOf(cell: string): string | undefined {
  if (/^\d\d?[:h]\d\d/i.test(cell)) return cell;
  if (/^0[.,]\d{3,}$/.test(cell))
    return isoTime(Math.round(Number(cell.replace(",", ".")) * 86_400) * 1000).slice(11, 19);
  const [, hours, minutes] = /^(\d\d?)\.?(\d\d)(?: ?(?:h|hrs?))?$/i.exec(cell) ?? [];
  return minutes && `${hours}:${minutes}`;
}
