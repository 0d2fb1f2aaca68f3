import { validNmeaChecksum } from "nmea-simple/dist/helpers.js";
import { isoTime } from "../../../protocol/time.ts";
import type { Fix } from "../../observations.ts";
import type { Conventions } from "../../settings.ts";
import { LogError, type Skips } from "../faults.ts";
import { linesOf, type TextFile } from "../text-file.ts";
import { atSecond, type Dating, dateEntries, type Entry, type Past } from "./dating.ts";
import { describeRollover } from "./rollover.ts";
import { isComplete, readSentence, WANTED } from "./sentences.ts";
import { provenOrder, type Stamp, StampReader, yearLastDates } from "./stamps.ts";

const ANY_SENTENCE = /[$!][A-Z][A-Z\d]{3,5},/;
const CHECKED_SENTENCES = /[$!][A-Z][A-Z\d]{3,5},[^$!*\n]*\*[\dA-Fa-f]{2}/g;
// Without a checksum, a sentence ends at the first character that no sentence can contain.
const WANTED_SENTENCE = String.raw`${WANTED}(?:[^$!*]*(\*[\dA-Fa-f]{2})|[^$!*\s;"]*)`;
const STAMP_AS_FIELD = /,(\d{10}|20\d\d-).*/;
/** A file with this many sentences is a log, since no manual quotes so many. */
const MANY_SENTENCES = 20;
/** Entries are dated in batches, with a look-ahead. Every receiver sends the date at least this often. */
const BATCH = { entries: 8000, ahead: 2000 };

/** Whether a text is a log of sentences, as opposed to a manual that quotes one. */
export function isNmea(head: string): boolean {
  const lines = head.split("\n").filter((line) => /^[^#]/.test(line.trim()));
  const quoting = lines.filter((line) => ANY_SENTENCE.test(line));
  return quoting.length * 3 > lines.length || (head.match(CHECKED_SENTENCES) ?? []).length >= MANY_SENTENCES;
}

/** `path` may give the date, for a log whose lines have none. */
export async function* readNmea(
  file: TextFile,
  path: string,
  { timezone, dateOrder, nowMs }: Conventions & Pick<Past, "nowMs">,
  skips: Skips,
): AsyncGenerator<Fix[]> {
  const conventions = { timezone, dateOrder: (await dateOrderIn(file)) ?? dateOrder };
  const reader = new NmeaReader(path, conventions, nowMs, skips);
  for await (const piece of file.pieces()) yield reader.read(piece);
  yield reader.end(file.head);
}

async function dateOrderIn(file: TextFile): Promise<Conventions["dateOrder"]> {
  if (yearLastDates(file.head).length === 0) return undefined;
  for await (const piece of file.pieces()) if (provenOrder(piece)) return provenOrder(piece);
  return undefined;
}

class NmeaReader {
  // `matchAll` would copy the pattern for each of millions of lines.
  private readonly wanted = new RegExp(WANTED_SENTENCE, "g");
  private readonly stamps: StampReader;
  /** The addresses, such as $GPGGA, that have come with a checksum, and so must always have one. */
  private readonly checked = new Set<string>();
  private readonly entries: Entry[] = [];
  private readonly found: Omit<Dating, "timesMs" | "skewsMs"> = {};
  private past: Past;
  private line = 0;
  private fixes = 0;
  /** A timestamp from a line of its own, which applies to the next entry. */
  private standing: Stamp | undefined;
  /** The latest time of day, kept for the next sentence that has none. It is used only once. */
  private spareClockMs: number | undefined;
  private firstUndated: string | undefined;

  constructor(
    path: string,
    conventions: Conventions,
    nowMs: number | undefined,
    private readonly skips: Skips,
  ) {
    this.stamps = new StampReader(conventions);
    const [file = "", folder = ""] = path.split("/").reverse();
    this.past = {
      nowMs,
      name: this.stamps.find(file.replaceAll(/\.(?=\d{8})/g, " ")) ?? this.stamps.find(folder),
    };
  }

  /** Takes whole lines. */
  read(piece: string): Fix[] {
    for (const text of linesOf(piece)) this.readLine(text);
    const { entries } = this;
    if (entries.length < BATCH.entries + BATCH.ahead) return [];
    // The sentences of one instant stay together.
    const last = entries.length - BATCH.ahead;
    const end = entries.findLastIndex(
      ({ clockMs }, index) => index < last && clockMs !== entries[last]?.clockMs,
    );
    return this.take(end + 1 || last);
  }

  end(head: string): Fix[] {
    const fixes = this.take(this.entries.length);
    const { skips, found } = this;
    if (this.firstUndated && this.fixes === 0)
      throw new LogError(`its ${this.firstUndated} sentences have no date; ${this.remedy()}`);
    if (this.firstUndated)
      skips.tell(
        `nothing shows which day ${skips.counts["no date"]} of its fixes are from; ${this.remedy()}`,
      );
    if (found.rollover) skips.tell(describeRollover(...found.rollover));
    if (found.resumedMs)
      skips.tell(
        `after a stop with no date, it was taken to go on the same day, at ${isoTime(found.resumedMs)}`,
      );
    if (this.fixes === 0 && Object.keys(skips.counts).length === 0) {
      const types = [...new Set(head.match(/(?<=[$!])[A-Z][A-Z\d]{3,5}(?=,)/g))].slice(0, 8);
      skips.tell(`none of its sentences (${types.join(", ")}) is read as this vessel's position`);
    }
    return fixes;
  }

  private remedy(): string {
    if (this.found.needsZone) return "its stamps are in a zone near the date line, so set voyage.timezone";
    return (
      this.stamps.doubt ??
      "log RMC, ZDA or a true time stamp too, or keep a file for each day with its UTC date in the name"
    );
  }

  private readLine(text: string): void {
    const { wanted, skips } = this;
    this.line++;
    let match = wanted.exec(text);
    if (!match && !ANY_SENTENCE.test(text)) this.standing = this.stamps.findInRemark(text) ?? this.standing;
    for (let from = 0; match; ) {
      const { 0: matched, 1: usual, 2: makers, 3: checksum, index } = match;
      const sentence = checksum ? matched : matched.replace(STAMP_AS_FIELD, "");
      const [type, end] = [usual ?? makers ?? "", index + sentence.length];
      match = wanted.exec(text);
      const around = `${text.slice(from, index)} ${text.slice(end, match?.index)}`;
      from = end;
      const fields = (checksum ? sentence.slice(0, -3) : sentence).split(",");
      const address = fields[0] ?? "";
      const isSound = checksum
        ? validNmeaChecksum(sentence)
        : !this.checked.has(address) && isComplete(type, fields);
      if (!isSound) {
        skips.addDamage("bad checksum", this.line, "the checksum is wrong or missing");
        continue;
      }
      if (checksum) this.checked.add(address);
      const said = skips.tolerate(this.line, () => readSentence(type, fields, skips));
      if (said) this.add(type, said, around);
    }
  }

  private add(type: string, entry: Entry, around: string): void {
    const own = around.length > 8 ? this.stamps.find(around.replace(CHECKED_SENTENCES, " ")) : undefined;
    entry.stamp = own ?? this.standing;
    entry.type = type;
    this.standing = undefined;
    if (entry.clockMs !== undefined) this.spareClockMs = entry.clockMs;
    else if ((entry.stamp?.kind ?? "day") === "day") {
      const { spareClockMs } = this;
      this.spareClockMs = undefined;
      // A position with no time since the last one only repeats it, and is dropped without being counted.
      if (spareClockMs === undefined && this.entries.at(-1)?.clockMs !== undefined) return;
      entry.clockMs = spareClockMs && atSecond(spareClockMs, entry.second);
      entry.midnightMs = undefined;
    }
    this.entries.push(entry);
  }

  /** Dates the entries, then removes the first `count` and returns them as one fix for each instant. */
  private take(count: number): Fix[] {
    const { timesMs, skewsMs, ...found } = dateEntries(this.entries, this.past);
    Object.assign(this.found, { ...found, ...this.found });
    const fixes = new Map<number, Fix>();
    let lastMs: number | undefined;
    for (const [index, { place, type }] of this.entries.splice(0, count).entries()) {
      const timeMs = timesMs[index];
      lastMs = timeMs ?? lastMs;
      if (!place) continue;
      if (timeMs === undefined) {
        this.skips.add("no date");
        this.firstUndated ??= type;
        continue;
      }
      const known = fixes.get(timeMs);
      if (known) known.speedKnots ??= place.speedKnots;
      else fixes.set(timeMs, { timeMs, lat: place.lat, lon: place.lon, speedKnots: place.speedKnots });
    }
    // After a stop in logging that could not be dated, the last known time must not date the next batch.
    const isLost = timesMs.slice(Math.max(0, count - 100)).every((timeMs) => timeMs === undefined);
    this.past = { nowMs: this.past.nowMs, timeMs: isLost ? undefined : lastMs, skewMs: skewsMs[count - 1] };
    this.fixes += fixes.size;
    return [...fixes.values()];
  }
}
