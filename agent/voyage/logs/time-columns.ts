// A row's time, from one column, from a date and a time of day, or from a column for each part of them.
import { isoTime } from "../../protocol/time.ts";
import { wordsOf } from "./columns.ts";

type Part = "year" | "month" | "day" | "dayOfYear" | "date" | "clock" | "hour" | "minute" | "second";

/** How a column writes times of day as bare digits. A spreadsheet drops their leading zeros. */
type BareClock = "hhmm" | "hhmmss";

const PARTS: [Part, RegExp][] = [
  ["year", /^(year|yr|y{2,4}|jahr|annee|an[no]?o|ar|年|год|년)$/],
  ["month", /^(month|mon?|mm|monat|mois|mes|maned|月|месяц|월)$/],
  ["day", /^(day|dd?|dy|dayofmonth|tag|jour|dia|dag|日|день|일)$/],
  ["dayOfYear", /^(doy|dayofyear|yearday|yday|jday|julianday)$/],
  ["hour", /^(hours?|hrs?|hh?|stunde|時|时|час|시)$/],
  ["minute", /^(minutes?|minutos?|mins?|mi|mn|分|минута|분)$/],
  ["second", /^(seconds?|secs?|ss|sekunde|seconde|segundos?|秒|секунда|초)$/],
];
/** This many cells above 2400 are too many to be typing mistakes. */
const MANY_CELLS = 20;
/** The order that is assumed for columns whose names are not recognised. */
const USUAL_ORDER: Part[] = ["year", "month", "day", "hour", "minute", "second"];

function partsNamedBy(names: readonly string[]): (Part | undefined)[] {
  const stems = names.map((name) =>
    wordsOf(name)
      .filter((word) => !/^(utc|gmt|gps|local|start|end)$/.test(word))
      .join("")
      .normalize(),
  );
  const parts = stems.map((stem) => PARTS.find(([, pattern]) => pattern.test(stem))?.[0]);
  // "mm" is the month, unless it follows the hour.
  return parts.map((part, index) => (stems[index] === "mm" && parts[index - 1] === "hour" ? "minute" : part));
}

/** Guesses which columns hold a row's time. `date` and `clock` are any columns with the usual names. */
export function guessTimeColumns(header: readonly string[], date?: string, clock?: string): string[] {
  const parts = partsNamedBy(header);
  const named = (...wanted: Part[]): string[] | undefined => {
    const names = wanted.flatMap((part) => header[parts.indexOf(part)] ?? []);
    return names.length === wanted.length ? names : undefined;
  };
  const day = date ? [date] : (named("year", "month", "day") ?? named("year", "dayOfYear") ?? named("day"));
  const split = named("hour", "minute", "second") ?? named("hour", "minute");
  // "Heure" and "hora" may be the hour, or the whole time of day.
  const withMinutes =
    clock && /^(heure|hora)$/i.test(clock) && (named("minute", "second") ?? named("minute"));
  const time = withMinutes ? [clock, ...withMinutes] : clock ? [clock] : (split ?? named("hour"));
  return day ? [...day, ...(time ?? [])] : clock ? [clock] : [];
}

function partsOf(names: readonly string[]): Part[] {
  if (names.length <= 2) return ["date", "clock"];
  const named = partsNamedBy(names);
  const dateColumns = named.includes("dayOfYear")
    ? 2
    : named.includes("year") || !named.includes("minute")
      ? 3
      : 1;
  const hasOneClock = names.length === dateColumns + 1;
  return named.map((part, index) => {
    if (index < dateColumns) return dateColumns === 1 ? "date" : (part ?? (USUAL_ORDER[index] as Part));
    return hasOneClock ? "clock" : (USUAL_ORDER[3 + index - dateColumns] as Part);
  });
}

/** The column of times of day, if the time has one. */
export function clockColumnOf(names: readonly string[]): string | undefined {
  return names[partsOf(names).indexOf("clock")];
}

export function dateColumnsOf(names: readonly string[]): string[] {
  return names.slice(
    0,
    partsOf(names).findIndex((part) => part === "clock" || part === "hour"),
  );
}

/** Whether a column's bare digits are hhmm or hhmmss, going by its name and by some of its cells. */
export function bareClockOf(name: string, cells: readonly string[]): BareClock | undefined {
  const bare = cells.flatMap((cell) => /^(\d{1,6})(?:[.,]\d+)?$/.exec(cell.normalize("NFKC"))?.[1] ?? []);
  const count = (isSo: (digits: string) => boolean): number => bare.filter(isSo).length;
  const hasSeconds =
    /hhmmss/i.test(name) ||
    (!bare.some((digits) => /^0\d{3}$/.test(digits)) &&
      (count(({ length }) => length > 4) * 3 >= bare.length ||
        count((digits) => +digits > 2400) >= MANY_CELLS));
  if (!hasSeconds) return count(({ length }) => length > 2) > 0 || /hhmm/i.test(name) ? "hhmm" : undefined;
  // Seconds since midnight look like hhmmss, but often end in 60 to 99.
  const odd = count((digits) => !/^[0-2]\d[0-5]\d[0-5]\d$/.test(digits.padStart(6, "0")));
  return odd <= Math.ceil(bare.length / 50) && !/sec|\(s\)/i.test(name) ? "hhmmss" : undefined;
}

function clockText(cell: string, bareClock: BareClock | undefined): string {
  const text = cell.normalize("NFKC");
  if (/^0[.,]\d{4,}$/.test(text) || (!bareClock && /^0([.,]\d+)?$/.test(text)))
    return isoTime(Math.min(86_399, Math.round(Number(text.replace(",", ".")) * 86_400)) * 1000).slice(
      11,
      19,
    );
  const [, digits = "", fraction = ""] = /^(\d{1,6})([.,]\d+)?$/.exec(text) ?? [];
  if (!digits) return text;
  if (!bareClock || (bareClock === "hhmm" && Number(fraction.replace(",", ".")) > 0)) return `(${text})`;
  const clock = digits.padStart(bareClock.length, "0").replace(/(..)(?=.)/g, "$1:");
  return bareClock === "hhmm" ? clock : clock + fraction;
}

/** Joins the cells of a time's columns into one text that `TimeReader` understands. */
export function timeJoiner(
  names: readonly string[],
  bareClock?: BareClock,
): (cells: readonly string[]) => string {
  if (names.length === 1) return ([cell = ""]) => cell;
  const parts = partsOf(names);
  return (cells) => {
    const cellOf = (part: Part): string | undefined => cells[parts.indexOf(part)];
    // Tools that hold every number as a float write 2025.0.
    const padded = (part: Part, width: number): string | undefined =>
      cellOf(part)
        ?.replace(/[.,]0+$/, "")
        .replace(/^\d+/, (digits) => digits.padStart(width, "0"));
    const clock = cellOf("hour")
      ? `${padded("hour", 2)}:${padded("minute", 2)}:${padded("second", 2) ?? "00"}`
      : "";
    const written = cellOf("clock") ?? "";
    // The time column may hold whole timestamps, and a spreadsheet may append a midnight to each date.
    if (/^\d{9}|\d[-/]\d+[-/]\d{1,4}[ T]|^[45]\d{4}[.,]\d{4}/.test(written)) return written;
    const time = clock || clockText(written, bareClock);
    const year = padded("year", 2)?.replace(/^\d\d$/, "20$&");
    const month = padded("month", 2) ?? "";
    const date =
      cellOf("date")?.replace(time ? /[ T]0?0:00(:00)?$|[ T]12:00(:00)? AM$/ : /^$/, "") ??
      (cellOf("dayOfYear") !== undefined
        ? `${year}-${padded("dayOfYear", 3)}`
        : /^\d/.test(month)
          ? `${year}-${month}-${padded("day", 2)}`
          : `${padded("day", 2)} ${month} ${year}`);
    return `${date} ${time}`.trim();
  };
}
