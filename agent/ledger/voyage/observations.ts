import type { Span } from "../../protocol/time.ts";
import type { Fix, Interval, Observation, Reading } from "../../voyage/observations.ts";
import type { Ledger } from "../ledger.ts";

export interface StoredFix extends Fix {
  importId: number;
  /** Why screening dropped the fix, or null if it is kept. */
  dropped: string | null;
}

const COUNTS = "(SELECT whole FROM imports WHERE id = import_id)";
const FIX_COLUMNS = "time_ms AS timeMs, lat, lon, speed_knots AS speedKnots";
const ALL_FIXES = `fixes LEFT JOIN dropped_fixes USING (time_ms, import_id) WHERE ${COUNTS}`;
const FIXES = `SELECT ${FIX_COLUMNS} FROM ${ALL_FIXES} AND cause IS NULL`;
// Where logs disagree about an instant, the choice must not depend on which came first.
const FIX_TIES = "speed_knots IS NULL, lat, lon, speed_knots";
const READINGS = `SELECT name, time_ms AS timeMs, hold_ms AS holdMs, value FROM readings WHERE ${COUNTS}`;
const INTERVALS = "SELECT DISTINCT kind, name, start_ms AS startMs, end_ms AS endMs FROM intervals";

/** `importId` is null for an interval that a threshold found. */
export function addObservation(ledger: Ledger, importId: number | null, observation: Observation): void {
  if ("lat" in observation) {
    const { timeMs, lat, lon, speedKnots } = observation;
    ledger.run("INSERT OR IGNORE INTO fixes VALUES (?, ?, ?, ?, ?)", timeMs, importId, lat, lon, speedKnots);
  } else if ("value" in observation) {
    const row = [
      observation.name,
      observation.timeMs,
      importId,
      observation.holdMs,
      JSON.stringify(observation.value),
    ];
    ledger.run("INSERT OR REPLACE INTO readings VALUES (?, ?, ?, ?, ?)", ...row);
  } else {
    const { kind, name, startMs, endMs } = observation;
    ledger.run("INSERT INTO intervals VALUES (?, ?, ?, ?, ?)", importId, kind, name, startMs, endMs);
  }
}

/** Deletes the fixes and readings that one import has in `span`. */
export function removeObservations(ledger: Ledger, importId: number, span: Span): void {
  const within = "import_id = @importId AND time_ms >= @startMs AND time_ms < @endMs";
  for (const table of ["fixes", "dropped_fixes"])
    ledger.run(`DELETE FROM ${table} WHERE ${within}`, { ...span, importId });
  for (const name of readingNames(ledger)) {
    ledger.run(`DELETE FROM readings WHERE name = @name AND ${within}`, { ...span, importId, name });
  }
}

/** The first or the last fix in `span`. */
export function fixIn(ledger: Ledger, span: Span, which: "first" | "last"): Fix | undefined {
  const order = `time_ms ${which === "first" ? "ASC" : "DESC"}, ${FIX_TIES}`;
  return ledger.get(`${FIXES} AND time_ms >= @startMs AND time_ms < @endMs ORDER BY ${order} LIMIT 1`, span);
}

/** Every fix in `span`, dropped or not, in order. */
export function storedFixesIn(ledger: Ledger, span: Span): StoredFix[] {
  return ledger.all(
    `SELECT ${FIX_COLUMNS}, import_id AS importId, cause AS dropped FROM ${ALL_FIXES}
     AND time_ms >= @startMs AND time_ms < @endMs ORDER BY time_ms, ${FIX_TIES}`,
    span,
  );
}

/** The time of the farthest of the next `count` fixes, dropped or not. A negative count looks back. */
export function fixTimeBeyond(ledger: Ledger, timeMs: number, count: number): number | undefined {
  const onward = count > 0 ? "time_ms >= ? ORDER BY time_ms" : "time_ms < ? ORDER BY time_ms DESC";
  const sql = `SELECT time_ms AS timeMs FROM fixes WHERE ${COUNTS} AND ${onward} LIMIT ?`;
  return ledger.all<Pick<Fix, "timeMs">>(sql, timeMs, Math.abs(count)).at(-1)?.timeMs;
}

/** Marks a fix as dropped. A null cause restores it. */
export function setDropped(ledger: Ledger, { timeMs, importId }: StoredFix, cause: string | null): void {
  if (cause) ledger.run("INSERT OR REPLACE INTO dropped_fixes VALUES (?, ?, ?)", timeMs, importId, cause);
  else ledger.run("DELETE FROM dropped_fixes WHERE time_ms = ? AND import_id = ?", timeMs, importId);
}

/** The first fix in each `stepMs` of `span`, and its last one. */
export function thinnedTrack(ledger: Ledger, span: Span, stepMs: number): Fix[] {
  const track: Fix[] = [];
  for (let fix = fixIn(ledger, span, "first"); fix; ) {
    track.push(fix);
    const startMs = (Math.floor(fix.timeMs / stepMs) + 1) * stepMs;
    fix = fixIn(ledger, { startMs, endMs: span.endMs }, "first");
  }
  const last = fixIn(ledger, span, "last");
  return last && last.timeMs !== track.at(-1)?.timeMs ? [...track, last] : track;
}

// Steps from name to name along the index, where DISTINCT would visit every row.
export function readingNames(ledger: Ledger): string[] {
  const rows = ledger.all<{ name: string }>(
    `WITH RECURSIVE names (name) AS (
       SELECT min(name) FROM readings
       UNION ALL SELECT (SELECT min(name) FROM readings WHERE name > names.name) FROM names WHERE name NOT NULL)
     SELECT name FROM names WHERE name NOT NULL`,
  );
  return rows.map(({ name }) => name);
}

/** The latest reading at or before a time, unless its `holdMs` has run out. */
export function readingAt(ledger: Ledger, name: string, timeMs: number): Reading | undefined {
  const latest = "name = ? AND time_ms <= ? ORDER BY time_ms DESC, value DESC, hold_ms DESC LIMIT 1";
  return selectReadings(ledger, latest, name, timeMs).find((found) => timeMs < found.timeMs + found.holdMs);
}

/** The readings that are valid at some time in `span`, in order. */
export function readingsIn(ledger: Ledger, name: string, { startMs, endMs }: Span): Reading[] {
  const before = readingAt(ledger, name, startMs);
  const within = "name = ? AND time_ms > ? AND time_ms < ? ORDER BY time_ms, value, hold_ms";
  return [...(before ? [before] : []), ...selectReadings(ledger, within, name, startMs, endMs)];
}

function selectReadings(ledger: Ledger, where: string, ...parameters: unknown[]): Reading[] {
  const rows = ledger.all<Reading & { value: string }>(`${READINGS} AND ${where}`, ...parameters);
  return rows.map((row) => ({ ...row, value: JSON.parse(row.value) }));
}

/** The intervals that overlap `span`, in start order. */
export function intervalsIn(ledger: Ledger, span: Span): Interval[] {
  return ledger.all(
    `${INTERVALS} WHERE end_ms > @startMs AND start_ms < @endMs AND (import_id IS NULL OR ${COUNTS})
     ORDER BY start_ms, end_ms DESC, kind, name`,
    span,
  );
}

/** Makes `found` the intervals that come from thresholds. Returns those that came or went. */
export function replaceThresholdIntervals(ledger: Ledger, found: readonly Interval[]): Interval[] {
  const keyOf = ({ kind, name, startMs, endMs }: Interval): string => [kind, name, startMs, endMs].join();
  const lacking = (some: readonly Interval[], others: readonly Interval[]): Interval[] => {
    const keys = new Set(others.map(keyOf));
    return some.filter((interval) => !keys.has(keyOf(interval)));
  };
  const stored = ledger.all<Interval>(`${INTERVALS} WHERE import_id IS NULL`);
  const changed = [...lacking(stored, found), ...lacking(found, stored)];
  if (changed.length === 0) return [];
  ledger.run("DELETE FROM intervals WHERE import_id IS NULL");
  for (const interval of found) addObservation(ledger, null, interval);
  return changed;
}
