import type { Ledger } from "../ledger.ts";

export function markHoursChanged(ledger: Ledger, hours: readonly number[]): void {
  ledger.run("INSERT OR IGNORE INTO changed_hours SELECT value FROM json_each(?)", JSON.stringify(hours));
}

/** Takes some changed hours off the list. Call it in the transaction that summarises them. */
export function takeChangedHours(ledger: Ledger, limit: number): number[] {
  const sql =
    "DELETE FROM changed_hours WHERE hour IN (SELECT hour FROM changed_hours LIMIT ?) RETURNING hour";
  return ledger.all<{ hour: number }>(sql, limit).map(({ hour }) => hour);
}

export function hasChangedHours(ledger: Ledger): boolean {
  return ledger.get("SELECT 1 FROM changed_hours") !== undefined;
}

/** `summary` is undefined if there are no zones or thresholds, and any stored summary is then deleted. */
export function saveHourSummary(ledger: Ledger, hour: number, summary: object | undefined): void {
  if (summary)
    ledger.run("INSERT OR REPLACE INTO hour_summaries VALUES (?, ?)", hour, JSON.stringify(summary));
  else ledger.run("DELETE FROM hour_summaries WHERE hour = ?", hour);
}

export function hourSummaries<Summary>(ledger: Ledger): Summary[] {
  const rows = ledger.all<{ summary: string }>("SELECT summary FROM hour_summaries ORDER BY hour");
  return rows.map(({ summary }) => JSON.parse(summary));
}

/**
 * Stores the digest of the zones and voyage settings. If it has changed, marks every hour as changed and
 * returns true.
 */
export function changeBasis(ledger: Ledger, digest: string): boolean {
  if (ledger.get("SELECT 1 FROM voyage_basis WHERE digest = ?", digest)) return false;
  ledger.run("DELETE FROM voyage_basis");
  ledger.run("INSERT INTO voyage_basis VALUES (?)", digest);
  ledger.run("INSERT OR IGNORE INTO changed_hours SELECT value FROM imports, json_each(hours) WHERE whole");
  return true;
}
