import type { Ledger } from "../ledger.ts";

/** Notes where a source is now, and returns its id. */
export function rememberSource(ledger: Ledger, { key, root }: { key: string; root: string }): number {
  const known = ledger.get<{ id: number; root: string }>("SELECT id, root FROM sources WHERE key = ?", key);
  if (!known)
    return Number(ledger.run("INSERT INTO sources (key, root) VALUES (?, ?)", key, root).lastInsertRowid);
  if (known.root !== root) ledger.run("UPDATE sources SET root = ? WHERE id = ?", root, known.id);
  return known.id;
}

export interface SourceTotals {
  id: number;
  key: string;
  root: string;
  recordings: number;
  bytes: number;
  pending: number;
  pendingBytes: number;
  /** When the earliest pending recording starts, if any is placed in time. */
  pendingSinceMs: number | null;
  /** Recordings that are unnamed, or unread in whole or in part. */
  problems: number;
  examinedMs: number;
  /** The size of the recordings of which any part is examined. */
  examinedBytes: number;
}

/** Every source that the ledger knows, with the totals of the recordings now on it. */
export function sourceTotals(ledger: Ledger): SourceTotals[] {
  return ledger.all(`
    SELECT s.id, s.key, s.root, count(r.id) AS recordings, total(r.bytes) AS bytes,
      total(r.status = 'pending') AS pending, total(r.bytes * (r.status = 'pending')) AS pendingBytes,
      total(r.status IN ('partial', 'unreadable', 'unnamed')) AS problems, total(r.examined_ms) AS examinedMs,
      min(iif(r.status = 'pending', r.start_ms, NULL)) AS pendingSinceMs, total(r.bytes * (r.examined_ms > 0)) AS examinedBytes
    FROM sources s LEFT JOIN recordings r ON r.source_id = s.id AND NOT r.gone
    GROUP BY s.id`);
}
