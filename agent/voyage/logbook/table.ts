// Reads the rows of one logbook sheet into hauls, each with its species, fates, counts and weights.
import { FATES } from "../../protocol/event.ts";
import type { LoggedHaul, LoggedRow } from "../../protocol/review/entries.ts";
import { type Named, type SpeciesList, speciesKey } from "../../protocol/review/species.ts";
import { wordsOf, zoneNamedBy } from "../logs/columns.ts";
import type { Row } from "../logs/csv.ts";
import { BadValueError, LogError } from "../logs/faults.ts";
import {
  type DecimalMark,
  decimalMarkOf,
  isBlank,
  isErrorCell,
  parseNumber,
  splitUnit,
} from "../logs/numbers.ts";
import { dateOrderOf, TimeReader } from "../logs/times.ts";
import type { Conventions } from "../settings.ts";
import {
  type Amount,
  type Columns,
  fateIn,
  isAlike,
  parseFate,
  readColumns,
  twinsIn,
  unitInKg,
} from "./columns.ts";
import type { Sheet } from "./sheets.ts";
import { whenOf, withZerosRestored } from "./times.ts";

const TOTALS = /\b(sub)?(totals?|totales|sum|summe)\b/i;
const NO_CATCH = /^(no catch|nil|none|nothing|-+)$/i;
const DITTO = /^(["”〃]+|''|ditto)$/i;
const JUST_A_NUMBER = /^(fish ?)?(no\.?|nr\.?|number|#|№)$/i;

export function isHeader(cells: readonly string[], above: readonly string[], list: SpeciesList): boolean {
  const { species, amounts, haul, start, fate } = readColumns(cells, above, list);
  const isPlaced = (haul ?? start.date ?? start.time) !== undefined;
  return species.length > 0
    ? amounts.length > 0 || isPlaced || fate !== undefined
    : amounts.length > 0 && isPlaced;
}

export class SheetReader {
  private readonly columns: Columns;
  private readonly rows: Row[];
  private readonly times: TimeReader;
  private readonly decimalMark: DecimalMark | undefined;
  /** The fate column uses K for kept, so R means released and not retained. */
  private readonly usesK: boolean;
  /** The cells that mark a number as unknown, each with its place, for a note to the user. */
  private readonly unknownCells: string[] = [];

  constructor(
    private readonly sheet: Sheet,
    private readonly vessel: string,
    private readonly list: SpeciesList,
    conventions: Conventions,
    private readonly notes: string[],
  ) {
    const below = sheet.rows[0]?.cells ?? [];
    const hasUnits = !/\p{N}/u.test(below.join()) && below.some((cell) => unitInKg(wordsOf(cell).join("")));
    const header = sheet.header.cells.map((cell, index) =>
      hasUnits ? `${cell} ${below[index] ?? ""}`.trim() : cell,
    );
    this.columns = readColumns(header, sheet.above, list);
    this.rows = withZerosRestored(this.withoutAsides(sheet.rows.slice(Number(hasUnits))), this.columns);
    const cellsOf = (indexes: (number | undefined)[]): string[] =>
      this.rows.flatMap(({ cells }) => indexes.map((index) => cells[index ?? -1] ?? ""));
    this.columns.amounts = this.columns.amounts.filter(
      (amount) => !this.isRowNumber(amount, cellsOf([amount.index])),
    );
    const { start, end, fate, amounts, unread } = this.columns;
    const twins = twinsIn(amounts).map(({ heading }) => `"${heading}"`);
    if (twins.length > 0)
      throw new LogError(
        `the columns ${twins.join(" and ")} seem to hold the same; give each a species or a fate, or take one out`,
      );

    const timeIndexes = [start.date, start.time, end.date, end.time];
    const named = [...timeIndexes.map((index) => header[index ?? -1] ?? ""), sheet.above.join(" ")]
      .map(zoneNamedBy)
      .find(Boolean);
    if (named === "local" && !conventions.timezone)
      throw new LogError("its times are local; give their zone with --timezone");
    const timezone = named && named !== "local" ? named : conventions.timezone;
    const dateOrder = cellsOf(timeIndexes).map(dateOrderOf).find(Boolean) ?? conventions.dateOrder;
    this.times = new TimeReader({ timezone, dateOrder });
    const weights = cellsOf(amounts.filter(({ kgPerUnit }) => kgPerUnit !== null).map(({ index }) => index));
    const typed = weights.filter((cell) => !this.isStoredNumber(cell));
    this.decimalMark = typed.map(decimalMarkOf).find(Boolean) ?? conventions.decimalMark;
    this.usesK = cellsOf([fate]).some((cell) => /^k$/i.test(cell));
    if (unread.length > 0) notes.push(`These columns were not read: ${unread.join(", ")}.`);
    if (!timezone && timeIndexes.some((index) => index !== undefined))
      notes.push("Dates and times with no zone of their own were read as UTC.");
  }

  hauls(): LoggedHaul[] {
    const { haul, vessel, start, end, setTime } = this.columns;
    const hauls = new Map<string, LoggedHaul>();
    let [above, aboveMs]: [string[], number] = [[], 0];
    for (const row of this.rows) {
      // Values that hold for a whole haul are often written only on its first row, or in merged cells.
      const cells = row.cells.map((cell) => (DITTO.test(cell) ? "" : cell));
      const isBegun = [haul, start.date, start.time].some(
        (index = -1) => cells[index] && cells[index] !== above[index],
      );
      const isDated = !!cells[start.date ?? -1];
      const inherited = isBegun
        ? cells[haul ?? -1]
          ? [start.date]
          : [start.date, !isDated && haul]
        : [haul, start.date, start.time, end.date, end.time, setTime];
      for (const index of [vessel, ...inherited])
        if (typeof index === "number") cells[index] ||= above[index] ?? "";
      above = cells;
      try {
        if (row.cells.findLastIndex(Boolean) >= this.sheet.header.cells.length && this.sheet.name === null)
          throw new LogError("it has more cells than the header, as where a decimal comma is not in quotes");
        if (!this.isOurs(cells)) continue;
        const name =
          cells[haul ?? -1]
            ?.normalize("NFKC")
            .replace(/^(\d+)[.,]0+$/, "$1")
            .slice(0, 100) || null;
        const when = { name, ...whenOf(cells, this.columns, this.times, isDated ? 0 : aboveMs) };
        aboveMs = Date.parse(when.start ?? "") || 0;
        const key = JSON.stringify(when);
        const logged = hauls.get(key) ?? { ...when, rows: [] };
        hauls.set(key, logged);
        for (const one of this.rowsOf({ ...row, cells })) addTo(logged.rows, one);
      } catch (error) {
        if (!(error instanceof LogError)) throw error;
        // The log readers' errors name settings, but a logbook takes those options as command-line flags.
        const flags = error.message
          .replace("voyage.dateOrder", "--date-order")
          .replace("voyage.decimalMark", "--decimal-mark");
        throw new LogError(`${this.placeOf(row)}: ${flags}`);
      }
    }
    const [firstUnknown, ...others] = this.unknownCells;
    if (firstUnknown)
      this.notes.push(
        `${firstUnknown} was taken as empty${others.length > 0 ? `, with ${others.length} more like it` : ""}.`,
      );
    return [...hauls.values()];
  }

  /** A workbook's numeric cells arrive with a decimal point, whatever mark its text cells use. */
  private isStoredNumber(cell: string): boolean {
    return this.sheet.name !== null && String(Number(cell)) === cell;
  }

  private placeOf({ line }: Row): string {
    return this.sheet.name === null ? `line ${line}` : `sheet "${this.sheet.name}", row ${line}`;
  }

  /** A "No." column before the species numbers the rows, if it is consecutive or another has the counts. */
  private isRowNumber(amount: Amount, cells: readonly string[]): boolean {
    const { species, amounts } = this.columns;
    if (!JUST_A_NUMBER.test(amount.heading) || amount.index > Math.min(...species)) return false;
    const runsOn =
      cells.length > 2 && cells.every((cell, index) => Number(cell) === Number(cells[0]) + index);
    const isRowNumber = runsOn || amounts.some((other) => isAlike(amount, other));
    if (isRowNumber) this.notes.push(`The column "${amount.heading}" was taken to number the rows.`);
    return isRowNumber;
  }

  /** Leaves out totals, and remarks such as a signature below the table. */
  private withoutAsides(rows: readonly Row[]): Row[] {
    const { species, amounts, haul, start, fate } = this.columns;
    const placing = [haul, start.date, start.time].filter((index) => index !== undefined);
    const kept: Row[] = [];
    let isInTotals = false;
    for (const row of rows) {
      const { cells } = row;
      const filled = cells.filter(Boolean);
      const hasDigits = /\p{N}/u.test(filled.join());
      if (
        !hasDigits &&
        (filled.length === 1
          ? fateIn(wordsOf(filled.join()).slice(0, 1))
          : !species.some((index) => this.list.find(cells[index] ?? "")) && isHeader(cells, [], this.list))
      )
        throw new LogError(
          `${this.placeOf(row)}: another table seems to begin here; put it on a sheet of its own, or join the two`,
        );

      const isPlaced = placing.some((index) => cells[index]);
      const isLabelled = [filled[0], ...[...placing, ...species].map((index) => cells[index])].some((cell) =>
        TOTALS.test(cell ?? ""),
      );
      const addsUp = ({ index }: Amount): boolean =>
        Math.abs(
          kept.reduce((sum, one) => sum + (Number(one.cells[index]) || 0), 0) - (Number(cells[index]) || 0),
        ) < 0.01;
      const isBareSum =
        !isPlaced && species.length === 0 && !cells[fate ?? -1] && kept.length > 0 && amounts.every(addsUp);
      isInTotals = isLabelled || isBareSum || (isInTotals && !isPlaced && placing.length > 0);

      const hasAnimal = species.some((index) => this.list.find(cells[index] ?? ""));
      const hasNumber =
        amounts.length > 0
          ? amounts.some(({ index }) => /\p{N}/u.test(cells[index] ?? ""))
          : filled.length > 1;
      const isRemark =
        !hasAnimal && !hasNumber && (!hasDigits || (filled.length === 1 && /\p{L}{4}/u.test(filled.join())));
      if (isInTotals || isRemark)
        this.notes.push(`The ${isInTotals ? "total" : "remark"} on ${this.placeOf(row)} was passed over.`);
      else kept.push(row);
    }
    return kept;
  }

  /** A file may cover a fleet. If it names only one vessel, that is taken to be ours, however it is spelt. */
  private isOurs(cells: readonly string[]): boolean {
    const { vessel: index } = this.columns;
    if (index === undefined) return true;
    const keyOf = (name = ""): string => wordsOf(name).join("");
    if (keyOf(cells[index]) === keyOf(this.vessel)) return true;
    const isAlone = this.rows.every(
      (row) => !row.cells[index] || keyOf(row.cells[index]) === keyOf(cells[index]),
    );
    this.notes.push(
      isAlone ? `It names its vessel "${cells[index]}".` : `The rows of "${cells[index]}" were passed over.`,
    );
    return isAlone;
  }

  private speciesOf(cells: readonly string[]): Named | undefined {
    const written = this.columns.species
      .map((index) => cells[index] ?? "")
      .filter((cell) => cell && !NO_CATCH.test(cell));
    const [first, ...others] = written.flatMap((cell) => this.list.find(cell) ?? []);
    const isKin = (a: Named, b: Named): boolean => this.list.lineage(a.faoCode).includes(b.faoCode ?? "");
    if (
      first?.faoCode &&
      others.some((other) => other.faoCode && !isKin(first, other) && !isKin(other, first))
    )
      throw new LogError(`"${written.join('" and "')}" are different species; give each a row of its own`);
    return (
      first ?? (written[0] ? { species: (written.at(-1) as string).slice(0, 100), faoCode: null } : undefined)
    );
  }

  private fateOf(cells: readonly string[]): LoggedRow["fate"] {
    const cell = cells[this.columns.fate ?? -1] ?? "";
    if (isBlank(cell)) return fateIn(wordsOf(this.sheet.name ?? "")) ?? null;
    const fate = this.usesK && /^r$/i.test(cell) ? "released" : parseFate(cell);
    if (fate) return fate;
    throw new BadValueError(cell, "is not a fate; write retained, discarded or released");
  }

  private rowsOf(row: Row): LoggedRow[] {
    const { cells } = row;
    const [named, rowFate] = [this.speciesOf(cells), this.fateOf(cells)];
    const unit = unitInKg(cells[this.columns.unit ?? -1] ?? "");
    const amounts = this.columns.amounts.map((amount) => ({
      ...amount,
      kgPerUnit: unit ?? amount.kgPerUnit,
    }));
    if (amounts.length === 0) return named ? [{ ...named, fate: rowFate, count: 1, weightKg: null }] : [];

    const cellOf = ({ index }: Amount): string => cells[index] ?? "";
    // A weight is often a formula. If it gives an error, the count beside it is enough.
    const isSpare = (amount: Amount): boolean =>
      amount.kgPerUnit !== null &&
      amounts.some(
        (one) =>
          one.kgPerUnit === null && one.named?.faoCode === amount.named?.faoCode && !isBlank(cellOf(one)),
      );
    const given = amounts.filter(
      (one) => !isBlank(cellOf(one)) && !(isErrorCell(cellOf(one)) && isSpare(one)),
    );
    for (const amount of amounts.filter((one) => !given.includes(one) && !NO_CATCH.test(cellOf(one) || "-")))
      this.unknownCells.push(`"${cellOf(amount)}" under "${amount.heading}" on ${this.placeOf(row)}`);
    if (named && given.length === 0) {
      if (amounts.length === 1)
        throw new LogError(`it gives no number for "${named.species}"; write 0 if there were none`);
      this.notes.push(`A row with no number for "${named.species}" was taken as none.`);
    }
    const valueIn = (amount: Amount): number => this.valueOf(cellOf(amount), amount);
    const rows = given.flatMap((amount): LoggedRow[] => {
      const gone = amount.isGross ? given.filter((other) => isAlike(amount, other)) : [];
      const [subject, value] = [
        amount.named ?? named,
        gone.reduce((rest, other) => rest - valueIn(other), valueIn(amount)),
      ];
      if (value < 0) throw new LogError(`more went back than "${amount.heading}" says were caught`);
      if (value === 0) return [];
      if (!subject) throw new LogError("it has a number, but no species");
      const [count, weightKg] =
        amount.kgPerUnit === null ? [value, null] : [null, Math.round(value * 100) / 100];
      return [{ ...subject, fate: amount.fate ?? rowFate, count, weightKg }];
    });
    return withWeightsJoined(rows);
  }

  private valueOf(cell: string, { kgPerUnit }: Amount): number {
    const { digits, unit } = splitUnit(cell);
    if (kgPerUnit !== null) {
      const mark = this.isStoredNumber(cell) ? "." : this.decimalMark;
      const value = parseNumber(digits, mark) * (unitInKg(unit) ?? kgPerUnit);
      if (value >= 0 && (unit === "" || unitInKg(unit))) return value;
      throw new BadValueError(cell, "is not a weight");
    }
    // No count has a fraction, so three digits after a mark are thousands.
    const value = parseNumber(digits.replace(/^([1-9]\d{0,2})[.,](\d{3})$/, "$1$2"), undefined);
    if (Number.isSafeInteger(value) && value >= 0 && !unitInKg(unit)) return value;
    throw new BadValueError(cell, "is not a whole number of animals");
  }
}

/** Joins a count and a weight of the same animals. A weight with no fate goes with the retained count. */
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
