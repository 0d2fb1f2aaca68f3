import { causeOf, codeOf } from "../../platform/errors.ts";
import type { Fix } from "../observations.ts";

export const UNRECOGNISED =
  "it is not NMEA, GPX, KML or a table of positions, and has the columns of nothing in voyage.streams or voyage.intervals";

type SkipCause =
  | "no fix"
  | "0,0 fix"
  | "no date"
  | "no time"
  | "no value"
  | "error cell"
  | "no end"
  | "bad checksum"
  | "unreadable";

/** A log cannot be understood. The message is worded to follow the file's name. */
export class LogError extends Error {}

/** One value cannot be understood. The caller decides whether to skip it or to refuse the file. */
export class BadValueError extends LogError {
  constructor(value: string, complaint: string) {
    super(`"${value.length > 60 ? `${value.slice(0, 60)}...` : value}" ${complaint}`);
  }
}

/** The message for a file that failed to load, if it deserves one. Rethrows errors not caused by the file. */
export function problemOf(error: unknown, name: string): string | undefined {
  if (error instanceof LogError) return error.message;
  if (!(error instanceof Error && "syscall" in error)) throw error;
  // When a file cannot be read, only its name can tell whether it is a log.
  const mayBeLog = /\.(nmea|gpx|kml|kmz|csv|tsv|txt|log)$/i.test(name) && codeOf(error) !== "ENOENT";
  return mayBeLog ? `it cannot be read: ${causeOf(error)}` : undefined;
}

/** The entries of a log that were left out. */
export class Skips {
  readonly counts: Partial<Record<SkipCause, number>> = {};
  /** The place and the fault of the first damaged entry. */
  firstDamage: string | undefined;

  private readonly notes = new Set<string>();

  /** The warnings about the log, worded to follow the file's name. */
  get note(): string | null {
    return [...this.notes].join("; ") || null;
  }

  tell(note: string): void {
    this.notes.add(note);
  }

  add(cause: SkipCause): void {
    this.counts[cause] = (this.counts[cause] ?? 0) + 1;
  }

  addDamage(
    cause: "bad checksum" | "unreadable" | "error cell",
    where: number | string,
    fault: string,
  ): void {
    this.add(cause);
    this.firstDamage ??= `${typeof where === "number" ? `line ${where}` : where}: ${fault}`;
  }

  /** Runs `read`. A `BadValueError` is counted as an unreadable entry, and gives undefined. */
  tolerate<T>(where: number | string, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof BadValueError)) throw error;
      this.addDamage("unreadable", where, error.message);
      return undefined;
    }
  }

  /** Counts and drops the 0,0 that receivers give before they have a fix. */
  unlessZero<T extends Pick<Fix, "lat" | "lon">>(fix: T): T | undefined {
    if (fix.lat !== 0 || fix.lon !== 0) return fix;
    this.add("0,0 fix");
    return undefined;
  }
}

/** "3 bad checksum, 1 no fix". */
export function describeSkips(counts: Record<string, number>): string {
  return Object.entries(counts)
    .map(([cause, count]) => `${count} ${cause}`)
    .join(", ");
}
