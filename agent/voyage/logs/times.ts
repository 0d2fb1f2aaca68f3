// Parses dates and times, in the many spellings that loggers and spreadsheets use.
import { DAY_MS } from "../../protocol/time.ts";
import { timeFromEpoch, timeInZone } from "../../sources/naming/name-time.ts";
import type { Conventions } from "../settings.ts";
import { BadValueError, LogError } from "./faults.ts";

type DateOrder = Conventions["dateOrder"];

const QUARTER_HOUR_MS = 900_000;
const SPREADSHEET_DAY_OF_1970 = 25_569;
const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

const CLOCK =
  /(?:^|[ t_,-])(\d\d?)[:h](\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt)? ?([+-]\d\d?(?::?\d\d)?)?$/;
const COMPACT = /^(\d{8})[ t_-]?(\d\d)(\d\d)(\d\d)/;
const COLONLESS_CLOCK = /(?<=\d[ t_])(\d\d)[.-]?(\d\d)[.-]?(\d\d)(?=$|[.z+ ])/;
const BARE_MINUTES =
  /^(.*\d)[ t_,]+(\d\d?)(\d\d) ?(?:h|hrs?)?( ?(?:z|utc|gmt))?$|^(20\d{6})(\d\d)(\d\d)(z)?$/;
const YEAR_FIRST = /^(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))$/;
const YEAR_LAST = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)/;
const DAY_AND_NAME = /^(?<day>\d\d?)(?:st|nd|rd|th)?[ ./-]*(?<name>[a-z]{3,9})[ .,/-]*(?<year>\d{4}|\d\d)$/;
const NAME_AND_DAY = /^(?<name>[a-z]{3,9})[ ./-]*(?<day>\d\d?)(?:st|nd|rd|th)?[ ,/-]+(?<year>\d{4}|\d\d)$/;

/** Reads the times of one column, in the spellings that loggers and spreadsheets use. */
export class TimeReader {
  // Neighbouring rows share their date and UTC offset. Both are cached, since they are most of the cost.
  private date = { text: "", midnightMs: Number.NaN };
  private offsets = { quarter: Number.NaN, firstMs: 0, secondMs: 0 };
  private previousMs = -Infinity;

  constructor(private readonly conventions: Conventions) {}

  /** A date alone is refused, unless `dateAlone` says which end of that day it means. */
  read(cell: string, dateAlone?: "start" | "end"): number {
    const timeMs = cell.length > 64 ? Number.NaN : this.parse(cell, dateAlone);
    if (!(timeMs >= 0)) {
      const order = hasYearLast(cell) && this.conventions.dateOrder;
      throw new BadValueError(cell, `is not a ${order ? `${order} ` : ""}date and time`);
    }
    this.previousMs = timeMs;
    return timeMs;
  }

  private parse(cell: string, dateAlone?: "start" | "end"): number {
    const written = cell.normalize("NFKC").toLowerCase().replace(/\s+/g, " ").trim();
    if (/^(\d{9,10}|\d{13})([.,]\d+)?$/.test(written) && !/^20[2-9]\d[01]\d[0-3]\d[0-2]\d$/.test(written))
      return timeFromEpoch(written.replace(",", "."))?.startMs ?? Number.NaN;
    if (/^\d{5}([.,]\d+)?$/.test(written) && !(dateAlone && written.length === 5)) {
      const days = Number(written.replace(",", ".")) - SPREADSHEET_DAY_OF_1970;
      return this.fromWallClock(Math.round(days * 86_400) * 1000);
    }
    const text = withColons(written);
    const clock = CLOCK.exec(text);
    if (!clock && !dateAlone) return Number.NaN;
    const midnightMs = this.midnight(text.slice(0, clock?.index));
    if (!clock) return this.fromWallClock(midnightMs + (dateAlone === "end" ? DAY_MS : 0));
    const wallMs = midnightMs + timeOfDayMs(clock);
    const [utc, offset] = clock.slice(6);
    return offset ? wallMs - offsetMs(offset) : utc ? wallMs : this.fromWallClock(wallMs);
  }

  private midnight(text: string): number {
    if (text !== this.date.text) {
      this.date = { text, midnightMs: parseDate(text.replace(/,$| at$/, ""), this.conventions.dateOrder) };
    }
    return this.date.midnightMs;
  }

  private fromWallClock(wallMs: number): number {
    const { timezone } = this.conventions;
    if (!timezone || Number.isNaN(wallMs)) return wallMs;
    const quarter = wallMs - (wallMs % QUARTER_HOUR_MS);
    if (quarter !== this.offsets.quarter) {
      const { startMs, otherStartMs = startMs } = timeInZone(quarter, timezone);
      this.offsets = { quarter, firstMs: quarter - startMs, secondMs: quarter - otherStartMs };
    }
    // An hour repeats when summer time ends. A time that steps back is taken to be in its second pass.
    const firstPassMs = wallMs - this.offsets.firstMs;
    return firstPassMs >= this.previousMs ? firstPassMs : wallMs - this.offsets.secondMs;
  }
}

/** The order of day and month in a date, if the date can be read in only one way. */
export function dateOrderOf(cell: string): DateOrder {
  const [, first = 0, , second = 0] = YEAR_LAST.exec(cell) ?? [];
  return +first > 12 ? "day-first" : +second > 12 ? "month-first" : undefined;
}

export function hasYearLast(cell: string): boolean {
  return YEAR_LAST.test(cell);
}

/** Midnight UTC of a date, or NaN if there is no such date. */
export function midnightOf(year: number, month: number, day: number): number {
  const fullYear = year >= 100 ? year : year + (year < 80 ? 2000 : 1900);
  const date = new Date(Date.UTC(fullYear, month - 1, day));
  const exists = date.getUTCMonth() === month - 1 && date.getUTCDate() === day;
  return exists && fullYear >= 1970 && fullYear < 2200 ? date.getTime() : Number.NaN;
}

function parseDate(text: string, order: DateOrder): number {
  if (/^\d{5}$/.test(text)) return (+text - SPREADSHEET_DAY_OF_1970) * DAY_MS;
  const [, counted, dayOfYear] = /^(\d{4})-([0-3]\d\d)$/.exec(text) ?? [];
  if (counted) {
    const midnightMs = midnightOf(+counted, 1, 1) + (Number(dayOfYear) - 1) * DAY_MS;
    return new Date(midnightMs).getUTCFullYear() === +counted ? midnightMs : Number.NaN;
  }
  const iso = YEAR_FIRST.exec(text);
  if (iso) return midnightOf(Number(iso[1]), Number(iso[2] ?? iso[4]), Number(iso[3] ?? iso[5]));
  const [whole, first = "", separator, second = "", year = ""] = YEAR_LAST.exec(text) ?? [];
  if (whole === text) {
    // Nobody writes the month first with dots.
    const used = separator === "." ? "day-first" : (order ?? dateOrderOf(text));
    if (!used && +first !== +second) {
      throw new LogError(
        `day and month are ambiguous in "${text}"; set voyage.dateOrder to day-first or month-first`,
      );
    }
    return used === "month-first" ? midnightOf(+year, +first, +second) : midnightOf(+year, +second, +first);
  }
  const undated = text.replace(/^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /, "");
  const named = (DAY_AND_NAME.exec(undated) ?? NAME_AND_DAY.exec(undated))?.groups ?? {};
  const month = MONTHS.indexOf(named.name?.slice(0, 3) ?? "") + 1;
  return midnightOf(Number(named.year), month, Number(named.day));
}

function timeOfDayMs([, hours, minutes, seconds = "0", fraction = "0", half]: RegExpExecArray): number {
  const hour = half ? (Number(hours) % 12) + (half === "p" ? 12 : 0) : Number(hours);
  const totalMs = Math.round((hour * 3600 + Number(minutes) * 60 + Number(`${seconds}.${fraction}`)) * 1000);
  const exists = Number(hours) <= (half ? 12 : 24) && Number(minutes) < 60 && +seconds <= 60;
  return exists && totalMs <= DAY_MS + 1000 ? totalMs : Number.NaN;
}

/** "+05:30", "-0800" or "+12". */
function offsetMs(offset: string): number {
  const [, sign, hours, minutes = 0] = /^([+-])(\d\d?):?(\d\d)?$/.exec(offset) ?? [];
  const size = (Number(hours) * 60 + Number(minutes)) * 60_000;
  return size > 14 * 3_600_000 ? Number.NaN : sign === "-" ? -size : size;
}

/** Spells a time like "0940", "094005" or "9時40分" with colons. */
function withColons(written: string): string {
  const text = /\P{ASCII}/u.test(written)
    ? written
        .replace(/ ?[年月년월] ?/g, "-")
        .replace(/ ?[日일] ?/, " ")
        .replace(/ ?[時时시分분] ?(?=\d)/g, ":")
        .replace(/[分분秒초 ]$/, "")
    : written;
  if (text.includes(":")) return text.replace(COMPACT, "$1 $2:$3:$4");
  const [date, hours, minutes, zone = ""] = BARE_MINUTES.exec(text)?.slice(1).filter(Boolean) ?? [];
  // In "March 26 2025", the last four digits are the year.
  if (date && !/^\D*\d\d?$/.test(date)) return `${date} ${hours}:${minutes}${zone}`;
  return text.replace(COMPACT, "$1 $2$3$4").replace(COLONLESS_CLOCK, "$1:$2:$3");
}
