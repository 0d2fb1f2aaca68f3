import type { Ledger } from "../ledger.ts";

export interface Analysis<Settings = unknown> {
  id: string;
  model: string;
  settings: Settings;
}

export function rememberAnalysis(ledger: Ledger, { id, model, settings }: Analysis, nowMs: number): void {
  const sql = "INSERT OR IGNORE INTO analyses (id, model, settings, created_ms) VALUES (?, ?, ?, ?)";
  ledger.run(sql, id, model, JSON.stringify(settings), nowMs);
}

/** Every analysis, oldest first. */
export function allAnalyses<Settings>(ledger: Ledger): (Analysis<Settings> & { createdMs: number })[] {
  return ledger
    .all<Analysis<string> & { createdMs: number }>(
      "SELECT id, model, settings, created_ms AS createdMs FROM analyses ORDER BY rowid",
    )
    .map((row) => ({ ...row, settings: JSON.parse(row.settings) }));
}
