import type { Stretch } from "../../events/coverage.ts";
import type { FullTrack, Outline } from "../../events/track-summary.ts";
import type { Movement } from "../../events/unseen-crew.ts";
import type { Span } from "../../protocol/time.ts";
import type { TrackPoint } from "../../vision/tracking/tracking.ts";
import type { Ledger } from "../ledger.ts";
import { noteChange } from "./recordings.ts";
import { cameras } from "./timeline.ts";

// Every time in this file is an offset into a recording.

export interface OutlinedTrack {
  id: number;
  analysisId: string;
  /** The start of its stretch. */
  stretchMs: number;
  label: string;
  outline: Outline;
}

/** Commits one checkpoint. */
export function addStretch(
  ledger: Ledger,
  key: { recordingId: number; analysisId: string },
  stretch: Stretch & Partial<Movement>,
  tracks: readonly FullTrack[],
): void {
  ledger.transaction(() => {
    ledger.run(
      `INSERT INTO stretches (recording_id, analysis_id, start_ms, end_ms, unread, faults, moving_ms, crewed_ms)
       VALUES (@recordingId, @analysisId, @startMs, @endMs, @unread, @faults, @movingMs, @crewedMs)`,
      {
        movingMs: null,
        crewedMs: null,
        ...key,
        ...stretch,
        unread: JSON.stringify(stretch.unread),
        faults: JSON.stringify(stretch.faults),
      },
    );
    for (const { label, outline, points } of tracks) {
      ledger.run(
        `INSERT INTO tracks (recording_id, analysis_id, stretch_ms, label, outline, points)
         VALUES (@recordingId, @analysisId, @stretchMs, @label, @outline, @points)`,
        {
          ...key,
          stretchMs: stretch.startMs,
          label,
          outline: JSON.stringify(outline),
          points: JSON.stringify(points),
        },
      );
    }
    noteChange(ledger, key.recordingId);
  });
}

export function stretchesOf(ledger: Ledger, recordingId: number, analysisId: string | null): Stretch[] {
  return ledger
    .all<Span & { unread: string; faults: string }>(
      `SELECT start_ms AS startMs, end_ms AS endMs, unread, faults FROM stretches
       WHERE recording_id = ? AND analysis_id = ? ORDER BY start_ms`,
      recordingId,
      analysisId,
    )
    .map((row) => ({ ...row, unread: JSON.parse(row.unread), faults: JSON.parse(row.faults) }));
}

/** Each camera's totals over the last `spanMs` of its footage, by the analyses that stand. */
export function latestMovement(ledger: Ledger, spanMs: number): (Movement & { camera: string })[] {
  return cameras(ledger).map((camera) => {
    const totals = ledger.get<Movement>(
      `SELECT total(moving_ms) AS movingMs, total(crewed_ms) AS crewedMs
       FROM recordings r CROSS JOIN stretches s ON s.recording_id = r.id AND s.analysis_id = r.analysis_id
       WHERE camera = @camera AND r.start_ms >= (SELECT start_ms FROM recordings
         WHERE camera = @camera AND analysis_id NOT NULL ORDER BY start_ms DESC LIMIT 1) - @spanMs`,
      { camera, spanMs },
    );
    return { camera, ...(totals as Movement) };
  });
}

export function forgetStretches(ledger: Ledger, recordingId: number, analysisId: string): void {
  ledger.transaction(() => {
    for (const table of ["stretches", "tracks"]) {
      ledger.run(`DELETE FROM ${table} WHERE recording_id = ? AND analysis_id = ?`, recordingId, analysisId);
    }
  });
}

/** The analyses that began a recording and stopped short of `durationMs`. */
export function unfinishedAnalyses(ledger: Ledger, recordingId: number, durationMs: number): string[] {
  const sql =
    "SELECT analysis_id AS id FROM stretches WHERE recording_id = ? GROUP BY 1 HAVING max(end_ms) < ?";
  return ledger.all<{ id: string }>(sql, recordingId, durationMs).map(({ id }) => id);
}

export function outlinesOf(ledger: Ledger, recordingId: number): OutlinedTrack[] {
  return ledger
    .all<Omit<OutlinedTrack, "outline"> & { outline: string }>(
      `SELECT id, analysis_id AS analysisId, stretch_ms AS stretchMs, label, outline FROM tracks
       WHERE recording_id = ? ORDER BY id`,
      recordingId,
    )
    .map((row) => ({ ...row, outline: JSON.parse(row.outline) }));
}

export function pointsOf(ledger: Ledger, trackId: number): TrackPoint[] {
  return JSON.parse(
    ledger.get<{ points: string }>("SELECT points FROM tracks WHERE id = ?", trackId)?.points ?? "[]",
  );
}
