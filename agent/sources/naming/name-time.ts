import { DateTime } from "luxon";

export type Groups = Record<string, string | undefined>;

export interface ReadTime {
  startMs: number;
  /** In the hour that repeats when summer time ends, the other instant that the name could mean. */
  otherStartMs?: number;
  doubt?: string;
}

// Seconds since 1970 reach this in the year 5138; milliseconds passed it in 1973.
const FIRST_EPOCH_IN_MS = 1e11;
const LAST_TIME_MS = Date.UTC(2200, 0);

export function timeFromEpoch(epoch: string): ReadTime | undefined {
  const value = /^\d+(\.\d+)?$/.test(epoch) ? Number(epoch) : Number.NaN;
  const startMs = Math.round(value < FIRST_EPOCH_IN_MS ? value * 1000 : value);
  return startMs < LAST_TIME_MS ? { startMs } : undefined;
}

/** What a name's date groups show on a wall clock, counted as if that clock were in UTC. */
export function wallClockFrom(groups: Groups): number | undefined {
  const units = ["year", "month", "day", "hour", "minute", "second"];
  const [year = 0, month, day, hour, minute, second] = units.map((unit) => Number(groups[unit] ?? 0));
  const millisecond = Number((groups.millisecond ?? "").padEnd(3, "0").slice(0, 3));
  if (![year, month, day, hour, minute, second, millisecond].every(Number.isInteger)) return undefined;
  const parts = { year: year < 100 ? 2000 + year : year, month, day, hour, minute, second, millisecond };
  const wallMs = DateTime.fromObject(parts, { zone: "utc" }).toMillis();
  return wallMs >= 0 && wallMs < LAST_TIME_MS ? wallMs : undefined;
}

/** The instant at which clocks in `zone` showed `wallMs`. `isSummer` is for names that say so. */
export function timeInZone(wallMs: number, zone: string, isSummer?: boolean): ReadTime {
  const wall = DateTime.fromMillis(wallMs, { zone: "utc" });
  const local = wall.setZone(zone, { keepLocalTime: true });
  const [first = local.toMillis(), second] = local
    .getPossibleOffsets()
    .map((time) => time.toMillis())
    .sort((a, b) => a - b);
  if (second !== undefined) {
    if (isSummer !== undefined) return { startMs: isSummer ? first : second };
    const doubt = `its local time occurs twice in ${zone}, as summer time ends, so it may be an hour off`;
    return { startMs: first, otherStartMs: second, doubt };
  }
  if (local.hour === wall.hour && local.minute === wall.minute) return { startMs: first };
  return { startMs: first, doubt: `its local time is skipped in ${zone}, so it may be an hour off` };
}
