import type { Span } from "../../protocol/time.ts";
import type { PlacedRecording, RecordingStatus } from "../../sources/recording.ts";
import type { Ledger } from "../ledger.ts";
import { selectRecordings } from "./recordings.ts";

export function cameras(ledger: Ledger): string[] {
  const sql = "SELECT DISTINCT camera FROM recordings WHERE camera IS NOT NULL ORDER BY camera";
  return ledger.all<{ camera: string }>(sql).map(({ camera }) => camera);
}

// The search begins a day before the last recording that starts ahead of the span, to allow for overlaps.
const TOUCHING = `camera = @camera AND status != 'duplicate' AND r.end_ms >= @startMs AND r.start_ms BETWEEN
  coalesce((SELECT max(start_ms) FROM recordings WHERE camera = @camera AND start_ms < @startMs), @startMs) - 86400000
  AND @endMs`;

/** A camera's recordings that touch `span`, in start order. Duplicates have no place on a timeline. */
export function recordingsIn(ledger: Ledger, camera: string, span: Span): PlacedRecording[] {
  return selectRecordings(ledger, `WHERE ${TOUCHING} ORDER BY start_ms, id`, { ...span, camera });
}

/** A recording, with one of its segments if it has any. `unread` and `faults` are JSON, in offsets. */
type CoverageRow = [
  id: number,
  startMs: number,
  endMs: number,
  status: RecordingStatus,
  isInDoubt: 0 | 1,
  ...segment: [fromMs: number, toMs: number, unread: string, faults: string] | [null, null, null, null],
];

/**
 * The rows that daily totals need, for the same recordings as `recordingsIn`. They are arrays, since a year
 * of objects takes seconds to build.
 */
export function coverageRows(ledger: Ledger, camera: string, span: Span): CoverageRow[] {
  return ledger.arrays(
    `SELECT id, r.start_ms, r.end_ms, status,
       coalesce(date_doubt, length_doubt, placement ->> 'doubt', video ->> 'assumed') NOT NULL,
       s.start_ms, s.end_ms, unread, faults
     FROM recordings r LEFT JOIN segments s ON s.recording_id = r.id AND s.analysis_id = r.analysis_id
     WHERE ${TOUCHING} ORDER BY r.start_ms, id`,
    { ...span, camera },
  );
}

/** A camera's main streams that start in `span`, and up to `more` on each side of it, in start order. */
export function recordingsAround(
  ledger: Ledger,
  camera: string,
  span: Span,
  more: number,
): PlacedRecording[] {
  const select = (rest: string): PlacedRecording[] =>
    selectRecordings(
      ledger,
      `WHERE camera = @camera AND status != 'duplicate' AND placement ->> 'substream' IS NULL AND ${rest}`,
      { ...span, camera, more },
    );
  return [
    ...select("start_ms < @startMs ORDER BY start_ms DESC, id DESC LIMIT @more").reverse(),
    ...select("start_ms BETWEEN @startMs AND @endMs ORDER BY start_ms, id"),
    ...select("start_ms > @endMs ORDER BY start_ms, id LIMIT @more"),
  ];
}

/** Where each of a source's recordings lies, those that are gone included. */
export function startsOfSource(
  ledger: Ledger,
  sourceId: number,
): (Span & { id: number; camera: string; dateDoubt: string | null })[] {
  const sql = `SELECT id, camera, start_ms AS startMs, end_ms AS endMs, date_doubt AS dateDoubt FROM recordings
               WHERE source_id = ? AND camera IS NOT NULL AND status != 'duplicate'`;
  return ledger.all(sql, sourceId);
}

/** The latest start time on each other source, leaving out recordings whose date is in doubt. */
export function latestStartsElsewhere(ledger: Ledger, sourceId: number): number[] {
  const sql = `SELECT max(start_ms) AS startMs FROM recordings
               WHERE source_id != ? AND start_ms NOT NULL AND date_doubt IS NULL GROUP BY source_id`;
  return ledger.all<{ startMs: number }>(sql, sourceId).map(({ startMs }) => startMs);
}

/** `span`, widened to reach the nearest recording on each side that is not itself a gap. */
export function spanToNeighbours(ledger: Ledger, camera: string, span: Span): Span {
  const neighbour = (side: string): string =>
    `SELECT start_ms FROM recordings
     WHERE camera = @camera AND status IN ('pending', 'examined', 'partial') AND ${side} LIMIT 1`;
  return ledger.get<Span>(
    `SELECT coalesce((${neighbour("start_ms <= @startMs ORDER BY start_ms DESC")}), -1 << 52) AS startMs,
       coalesce((${neighbour("start_ms >= @endMs ORDER BY start_ms")}), 1 << 52) AS endMs`,
    { ...span, camera },
  ) as Span;
}

/**
 * The sources of pending recordings that may reach into `span`. A recording of unknown length is taken to
 * last until the next one starts.
 */
export function sourcesPendingIn(ledger: Ledger, camera: string, span: Span): number[] {
  const rows = ledger.all<{ id: number }>(
    `SELECT DISTINCT source_id AS id FROM recordings
     WHERE camera = @camera AND status = 'pending' AND NOT gone AND (duration_ms IS NULL OR end_ms >= @startMs)
       AND start_ms BETWEEN coalesce((SELECT max(start_ms) FROM recordings
         WHERE camera = @camera AND start_ms < @startMs AND status != 'duplicate'), @startMs) AND @endMs`,
    { ...span, camera },
  );
  return rows.map(({ id }) => id);
}

/** Takes the changed spans off the list. Call it in the transaction that works their events out. */
export function takeChangedSpans(ledger: Ledger): (Span & { camera: string })[] {
  return ledger.all("DELETE FROM changed_spans RETURNING camera, start_ms AS startMs, end_ms AS endMs");
}
