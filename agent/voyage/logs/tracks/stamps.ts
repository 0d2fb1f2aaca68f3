// Reads the timestamp that a logger wrote beside a sentence, or into a file's name.
import type { Conventions } from "../../settings.ts";
import { BadValueError, LogError } from "../faults.ts";
import { dateOrderOf, TimeReader } from "../times.ts";

export interface Stamp {
  timeMs: number;
  /** "wall" is a time in an unknown zone, and "day" a date's midnight. */
  kind: "utc" | "wall" | "day";
}

const MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*";
const YEAR_LAST = String.raw`\d\d?[-/.]\d\d?[-/.](?:20)?\d\d`;
const DATE = String.raw`20\d\d[-/._]\d\d?[-/._]\d\d?|20\d\d[01]\d[0-3]\d|${YEAR_LAST}|\d\d?[ /-]?${MONTH}[ /-]?(?:20)?\d\d|${MONTH} +\d\d?,? 20\d\d`;
const CLOCK = String.raw`(\d\d?:\d\d(?::\d\d)?|\d\d[-._]?\d\d[-._]?\d\d)([.,]\d{1,9}(?!\d))?( ?[ap]m\b)?`;
const ZONE = String.raw`( ?(?:z|utc|gmt)(?![a-z]))?( ?[+-]\d\d(?::?\d\d)?(?![\d.]))?`;
const DATE_AND_CLOCK = new RegExp(String.raw`(?<![\d:.])(${DATE})["\s,;:_t-]{0,3}${CLOCK}${ZONE}`, "i");
const CLOCK_AND_DATE = new RegExp(
  String.raw`(\d\d?:\d\d:\d\d(?:\.\d+)?(?: ?[ap]m)?)[\s,;]+(${DATE})(?!\d)`,
  "i",
);
/** As `date` prints it: "Wed Mar 26 14:40:00 UTC 2025". */
const YEAR_AFTER_CLOCK = new RegExp(
  String.raw`(${MONTH} +\d\d?) (\d\d:\d\d:\d\d)(?: (utc|gmt)| [a-z]+)? (20\d\d)`,
  "i",
);
/** As research vessels' loggers write it: "2025:085:14:40:00.123". */
const DAY_OF_YEAR = /(?<!\d)(20\d\d)[-:+, \t](\d{3})[-:, \tT](\d\d:\d\d:\d\d(?:\.\d+)?)/;
/** Seconds since 1970, down to nanoseconds, as in a tag block's "c:1743000000". */
const EPOCH = /(?<![\d.])(1\d{9}|2[1-4]\d{8})(?:\.(\d+)|(\d{3}){0,3}(?!\d))/;
const DATE_ALONE = new RegExp(String.raw`(?<![\d:.])(${DATE})(?!\d)`, "i");
const STAMP_WITH_YEAR_LAST = new RegExp(String.raw`(?<![\d:./-])${YEAR_LAST}(?=[\s,;]+\d\d?:\d\d)`, "g");
const ONLY_A_HEADING = /^\W*((log|date|day|utc|start(ed)?|opened|on)\W*)*$/i;
/** A logger without a battery wakes in 1970 or 2000. */
const FIRST_TRUE_MS = Date.UTC(2002, 0);

/** The timestamps' dates in a text that end with the year, and so may have the day or the month first. */
export function yearLastDates(text: string): string[] {
  return text.match(STAMP_WITH_YEAR_LAST) ?? [];
}

export function provenOrder(text: string): Conventions["dateOrder"] {
  return dateOrderOf(yearLastDates(text).find(dateOrderOf) ?? "");
}

export class StampReader {
  /** Why some timestamps could not be read, if a setting would help. */
  doubt: string | undefined;
  private readonly times: TimeReader;
  private readonly days: TimeReader;
  private last: { text: string; stamp?: Stamp } = { text: "" };

  constructor(private readonly conventions: Conventions) {
    this.times = new TimeReader(conventions);
    this.days = new TimeReader({ dateOrder: conventions.dateOrder });
  }

  /** The first timestamp anywhere in a text. */
  find(text: string): Stamp | undefined {
    if (text !== this.last.text) this.last = { text, stamp: this.tryToFind(text) };
    return this.last.stamp;
  }

  /** For a line without a sentence. A date among other words is ignored, since it may be a firmware's. */
  findInRemark(text: string): Stamp | undefined {
    const stamp = this.find(text);
    return stamp?.kind !== "day" || ONLY_A_HEADING.test(text.replace(DATE_ALONE, "")) ? stamp : undefined;
  }

  private tryToFind(text: string): Stamp | undefined {
    try {
      const stamp = this.parse(text);
      return stamp && stamp.timeMs >= FIRST_TRUE_MS ? stamp : undefined;
    } catch (error) {
      if (!(error instanceof LogError)) throw error;
      if (!(error instanceof BadValueError)) this.doubt ??= error.message;
      return undefined;
    }
  }

  private parse(text: string): Stamp | undefined {
    const [, date, clock = "", fraction = "", half = "", utc = "", offset = ""] =
      DATE_AND_CLOCK.exec(text) ?? [];
    if (date) {
      const colons = clock.replace(/^(\d\d)[-._]?(\d\d)[-._]?(\d\d)$/, "$1:$2:$3");
      return this.at(`${date.replaceAll("_", "-")} ${colons}${fraction}${half}`, utc + offset);
    }
    const reversed = CLOCK_AND_DATE.exec(text);
    if (reversed) return this.at(`${reversed[2]} ${reversed[1]}`);
    const printed = YEAR_AFTER_CLOCK.exec(text);
    if (printed) return this.at(`${printed[1]} ${printed[4]} ${printed[2]}`, printed[3]);
    const counted = DAY_OF_YEAR.exec(text);
    if (counted) return this.at(`${counted[1]}-${counted[2]} ${counted[3]}`);
    const [epoch, seconds = "", decimals] = EPOCH.exec(text) ?? [];
    if (epoch)
      return { timeMs: Math.round(+`${seconds}.${decimals ?? epoch.slice(10)}0` * 1000), kind: "utc" };
    const day = DATE_ALONE.exec(text)?.[1];
    return day ? { timeMs: this.days.read(day.replaceAll("_", "-"), "start"), kind: "day" } : undefined;
  }

  private at(text: string, zone = ""): Stamp {
    return { timeMs: this.times.read(text + zone), kind: zone || this.conventions.timezone ? "utc" : "wall" };
  }
}
