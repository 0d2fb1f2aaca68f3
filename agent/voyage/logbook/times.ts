// Reads the start and end of a haul from a logbook's row.

import type { LoggedHaul } from "../../protocol/review/entries.ts";
import { DAY_MS, isoTime } from "../../protocol/time.ts";
import type { Row } from "../logs/csv.ts";
import { BadValueError } from "../logs/faults.ts";
import { isBlank } from "../logs/numbers.ts";
import type { TimeReader } from "../logs/times.ts";
import type { Columns, Moment } from "./columns.ts";

type When = Pick<LoggedHaul, "start" | "end" | "isWholeDay">;

const BARE_CLOCK =
  /^(\d\d?)[.,]?(\d\d)(?: ?(?:h|hrs?|hours)\.?)?( ?[ap]\.?m\.?)?( ?(?:z|utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?| ?\+\d\d?(?::?\d\d)?)?$/i;
/** The date must be whole, or the year of "26 March 2025" would be a time. */
const DATE_AND_REST =
  /^((?:[a-z]+,? )?(?:(?:\d\d?(?:st|nd|rd|th)?|[a-z]{3,9}|\d{4})[ .,/-]+){2}(?:\d{4}|\d\d?)|\d{8}|\d\d?[a-z]{3}(?:\d{4}|\d\d))(?:,? (?:at )?|[t_])(\d.*)$/i;
/** "0940-1310", in the one column that a paper logbook has for a haul's time. */
const RANGE = /^(\d\d?[:.h]?\d\d) ?(?:[-–—/]|to) ?(\d\d?[:.h]?\d\d)$/i;

/** `earliestMs` is for a row that inherits its date from the row above, and so cannot be earlier than it. */
export function whenOf(
  cells: readonly string[],
  { start, end, setTime }: Pick<Columns, "start" | "end" | "setTime">,
  times: TimeReader,
  earliestMs = 0,
): When {
  const [, opening, closing] = RANGE.exec(cells[start.time ?? -1] ?? "") ?? [];
  if (opening && closing) {
    const parted = [...cells.with(start.time as number, opening), closing];
    return whenOf(parted, { start, end: { date: end.date, time: cells.length }, setTime }, times, earliestMs);
  }
  const from = textOf(cells, start, "");
  if (!from.text) return { start: null, end: null, isWholeDay: false };
  const [readMs, to] = [times.read(from.text, "start"), textOf(cells, end, from.date)];
  if (from.isDateAlone)
    return {
      start: isoTime(readMs),
      end: isoTime(Math.max(times.read(to.text || from.text, "end"), readMs + 1)),
      isWholeDay: true,
    };

  // A haul that runs past midnight is logged under the date on which it began.
  const isClock = (index: number | undefined): boolean => clockOf(cells[index ?? -1] ?? "") !== undefined;
  const notBefore = (timeMs: number, leastMs: number): number =>
    timeMs + DAY_MS * Math.max(0, Math.ceil((leastMs - timeMs) / DAY_MS));
  const setMs = isClock(setTime) ? times.read(textOf(cells, { time: setTime }, from.date).text) : 0;
  const startMs = isClock(start.time) ? notBefore(readMs, Math.max(setMs, earliestMs)) : readMs;
  if (!to.text || (to.isDateAlone && to.text === from.date))
    return { start: isoTime(startMs), end: null, isWholeDay: false };
  const endMs =
    to.date === from.date ? notBefore(times.read(to.text, "end"), startMs) : times.read(to.text, "end");
  if (endMs < startMs) throw new BadValueError(to.text, "lies before the haul's start");
  return { start: isoTime(startMs), end: isoTime(endMs), isWholeDay: false };
}

/** Joins the date and time cells into one text. A time of day alone takes `fallbackDate`. */
function textOf(cells: readonly string[], { date, time }: Moment, fallbackDate: string) {
  const [dateCell, timeCell] = [date, time].map((index) =>
    isBlank(cells[index ?? -1] ?? "") ? "" : withColon(cells[index ?? -1] ?? ""),
  ) as [string, string];
  if (/^\d\d?([.,]\d)?$/.test(timeCell))
    throw new BadValueError(timeCell, "is not a clear time of day; write it like 0940 or 09:40");
  const clock = clockOf(timeCell);
  const whole = clock === undefined ? timeCell || dateCell : "";
  const day = (whole || dateCell || fallbackDate).replace(/[ T]+\d\d?[:h]\d\d.*$/i, "");
  if (clock !== undefined && !day) throw new BadValueError(timeCell, "is a time with no date");
  const text = clock === undefined ? whole : `${day} ${clock}`;
  const isDateAlone = !/\d[:h]\d\d|^\d{5}[.,]\d|^\d{9}|\d{8}[ T_-]?\d{6}/i.test(text);
  return { text, date: day, isDateAlone };
}

/** "9:40", "0940", "0940Z", "9.40 pm" or a spreadsheet's fraction of a day. Undefined for anything else. */
function clockOf(cell: string): string | undefined {
  if (/^\d\d?[:h]\d\d/i.test(cell)) return cell.replace(/ ?(h|hrs?|hours)\.?$/i, "");
  if (/^0[.,]\d{3,}$/.test(cell))
    return isoTime(Math.round(Number(cell.replace(",", ".")) * 86_400) * 1000).slice(11, 19);
  const [, hours, minutes, half = "", zone = ""] = BARE_CLOCK.exec(cell) ?? [];
  return minutes && `${hours}:${minutes}${half}${zone}`;
}

/** Puts a colon into the time of a cell such as "26/03/2025 0940". */
function withColon(cell: string): string {
  const [, date, rest = ""] = DATE_AND_REST.exec(cell) ?? [];
  const clock = date && clockOf(rest);
  return clock ? `${date} ${clock}` : cell;
}

/**
 * Restores the zeros that a spreadsheet drops: it stores 0040 as 40, and midnight as a whole number of days.
 * Other cells, such as 1310 or 45742.4, show whether that has happened.
 */
export function withZerosRestored(rows: readonly Row[], { start, end, setTime }: Columns): Row[] {
  const clocks = [start.time, end.time, setTime];
  const has = (pattern: RegExp, indexes: (number | undefined)[]): boolean =>
    rows.some(({ cells }) => indexes.some((index) => pattern.test(cells[index ?? -1] ?? "")));
  const stripped = has(/^\d{4}$/, clocks) && !has(/^0\d/, clocks) ? clocks : [];
  const timed = [...clocks, start.date, end.date].filter((index) => has(/^\d{5}[.,]\d+$/, [index]));
  const restore = (cell: string, index: number): string => {
    if (stripped.includes(index) && /^\d\d?$/.test(cell)) return cell.padStart(4, "0");
    return timed.includes(index) && /^\d{5}$/.test(cell) ? `${cell}.0` : cell;
  };
  return rows.map(({ line, cells }) => ({ line, cells: cells.map(restore) }));
}
