import { parseLatitude, parseLongitude, validNmeaChecksum } from "nmea-simple/dist/helpers.js";
import { DAY_MS } from "../../events/daily-coverage.ts";
import type { Fix } from "../../ledger/samples.ts";
import { BadValueError, LogError, type Skips } from "./faults.ts";
import { linesOf, type TextFile } from "./text-file.ts";
import { midnightOf } from "./times.ts";

// The library's own sentence parsers date GGA by today's clock, and read an empty speed as zero.

const ANY_SENTENCE = /[$!][A-Z]{4,6},/;
const WANTED_SENTENCE = /\$[A-OQ-Z][A-Z](?:RMC|GGA|ZDA),[^$*]*(\*[\dA-Fa-f]{2})?/g;
const COORDINATES = /^\d\d[0-5]\d\.\d+,[NS],\d{3}[0-5]\d\.\d+,[EW]$/;
const TIME_OF_DAY = /^([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d*)?)$/;
const DATE_IN_TEXT = /(?<!\d)(20\d\d)[-_/]?(\d\d)[-_/]?(\d\d)/g;
// Invalid, typed in, or simulated. GGA says the same with 0, 7 and 8.
const NO_FIX_MODES = ["N", "M", "S"];
// GGA has no date, so it waits for a sentence that has. No receiver sends those more rarely than this.
const MOST_UNDATED = 10_000;

/** Whether much of a text is sentences, as opposed to a manual that quotes one. */
export function isNmea(head: string): boolean {
  const lines = head.split("\n").filter((line) => /^[^#]/.test(line.trim()));
  return lines.filter((line) => ANY_SENTENCE.test(line)).length * 3 > lines.length;
}

export async function* readNmea(file: TextFile, name: string, skips: Skips): AsyncGenerator<Fix[]> {
  const reader = new NmeaReader(name, skips);
  for await (const piece of file.pieces()) yield reader.read(piece);
  yield reader.end();
}

class NmeaReader {
  private line = 0;
  private latestMs: number | undefined;
  /** Their times are times of day. */
  private undated: Fix[] = [];
  private fixes: Fix[] = [];

  /** `dateHint` may hold the date of a log whose sentences do not: at first the file's path. */
  constructor(
    private dateHint: string,
    private readonly skips: Skips,
  ) {}

  /** Takes whole lines. The newest fix is held back, since the next sentence may add its speed. */
  read(piece: string): Fix[] {
    // `matchAll` would copy the pattern for each of millions of lines.
    const wanted = new RegExp(WANTED_SENTENCE);
    for (const text of linesOf(piece)) {
      this.line++;
      for (let found = wanted.exec(text); found; found = wanted.exec(text)) {
        const { 0: sentence, 1: checksum, index } = found;
        if (this.latestMs === undefined && this.undated.length === 0)
          this.dateHint += ` ${text.slice(0, index)}`;
        if (checksum && validNmeaChecksum(sentence))
          this.skips.tolerate(this.line, () => this.take(sentence));
        else this.skips.addDamage("bad checksum", this.line, "the checksum is wrong or missing");
      }
    }
    if (this.undated.length > MOST_UNDATED) this.dateByHint();
    return this.fixes.splice(0, this.fixes.length - 1);
  }

  end(): Fix[] {
    this.dateByHint();
    return this.fixes;
  }

  private take(sentence: string): void {
    const fields = sentence.slice(0, -3).split(",");
    const type = sentence.slice(3, 6);
    if (type === "RMC") this.takeRmc(fields);
    else if (type === "GGA") this.takeGga(fields);
    else if (fields[1] && fields[4]) this.setClock(fields[1], `${fields[2]}${fields[3]}${fields[4]}`);
  }

  private takeRmc(fields: string[]): void {
    const { 1: time = "", 2: status, 7: speed = "", 9: date = "", 12: mode = "" } = fields;
    const position = this.positionOf(fields.slice(3, 7), status === "A" && !NO_FIX_MODES.includes(mode));
    if (!position) return;
    const speedKnots = /^\d+(\.\d*)?$/.test(speed) ? Number(speed) : null;
    this.add({ timeMs: this.setClock(time, date), lat: position.lat, lon: position.lon, speedKnots });
  }

  private takeGga(fields: string[]): void {
    const position = this.positionOf(fields.slice(2, 6), /^[1-69]$/.test(fields[6] ?? ""));
    if (!position) return;
    const fix = {
      timeMs: timeOfDayMs(fields[1] ?? ""),
      lat: position.lat,
      lon: position.lon,
      speedKnots: null,
    };
    if (this.latestMs === undefined) this.undated.push(fix);
    else this.addNear(this.latestMs, fix);
  }

  private positionOf(fields: string[], isValid: boolean): Pick<Fix, "lat" | "lon"> | undefined {
    const [lat = "", northOrSouth = "", lon = "", eastOrWest = ""] = fields;
    if (!isValid || lat === "") return void this.skips.add("no fix");
    const position = { lat: parseLatitude(lat, northOrSouth), lon: parseLongitude(lon, eastOrWest) };
    if (!COORDINATES.test(fields.join()) || Math.abs(position.lat) > 90 || Math.abs(position.lon) > 180)
      throw new BadValueError(fields.join(), "is not a position");
    return this.skips.unlessZero(position);
  }

  /** `date` is ddmmyy or ddmmyyyy. */
  private setClock(time: string, date: string): number {
    const midnightMs = midnightOf(Number(date.slice(4)), Number(date.slice(2, 4)), Number(date.slice(0, 2)));
    if (date.length < 6 || Number.isNaN(midnightMs)) throw new BadValueError(date, "is not a date");
    const timeMs = midnightMs + timeOfDayMs(time);
    if (this.undated.length > 0) for (const fix of this.undated.splice(0)) this.addNear(timeMs, fix);
    this.latestMs = timeMs;
    return timeMs;
  }

  private dateByHint(): void {
    const [first] = this.undated;
    if (!first) return;
    const midnightMs = [...this.dateHint.matchAll(DATE_IN_TEXT)]
      .map(([, year, month, day]) => midnightOf(Number(year), Number(month), Number(day)))
      .findLast(Number.isFinite);
    if (midnightMs === undefined) {
      throw new LogError("GGA sentences have no date; log RMC too, or put the UTC date in the file's name");
    }
    for (const fix of this.undated.splice(0)) this.addNear(this.latestMs ?? midnightMs + first.timeMs, fix);
  }

  /** Dates a time of day by the day that brings it nearest to `nearMs`, which carries it over midnight. */
  private addNear(nearMs: number, fix: Fix): void {
    fix.timeMs += Math.round((nearMs - fix.timeMs) / DAY_MS) * DAY_MS;
    this.latestMs = fix.timeMs;
    this.add(fix);
  }

  private add(fix: Fix): void {
    const last = this.fixes.at(-1);
    if (last?.timeMs === fix.timeMs) last.speedKnots ??= fix.speedKnots;
    else this.fixes.push(fix);
  }
}

function timeOfDayMs(text: string): number {
  const parts = TIME_OF_DAY.exec(text);
  if (!parts) throw new BadValueError(text, "is not a time of day");
  return Math.round((Number(parts[1]) * 3600 + Number(parts[2]) * 60 + Number(parts[3])) * 1000);
}
