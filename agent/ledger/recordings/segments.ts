// Every time in this file is an offset into a recording.

import type { Segment } from "../../events/coverage.ts";
import type { SummarisedTrack, TrackSummary } from "../../events/track-summary.ts";
import type { Movement } from "../../events/unseen-crew.ts";
import type { Span } from "../../protocol/time.ts";
import type { TrackPoint } from "../../vision/tracking/tracking.ts";
import type { Ledger } from "../ledger.ts";
import { noteChange } from "./recordings.ts";
import { cameras } from "./timeline.ts";

interface StoredTrack {
  id: number;
  analysisId: string;
  /** The start of its segment. */
  segmentMs: number;
  label: string;
  summary: TrackSummary;
}

/** Commits one segment with its tracks, as a checkpoint. */
export function addSegment(
  ledger: Ledger,
  key: { recordingId: number; analysisId: string },
  segment: Segment & Partial<Movement>,
  tracks: readonly SummarisedTrack[],
): void {
  ledger.transaction(() => {
    ledger.run(
      `INSERT INTO segments (recording_id, analysis_id, start_ms, end_ms, unread, faults, moving_ms, crewed_ms)
       VALUES (@recordingId, @analysisId, @startMs, @endMs, @unread, @faults, @movingMs, @crewedMs)`,
      {
        movingMs: null,
        crewedMs: null,
        ...key,
        ...segment,
        unread: JSON.stringify(segment.unread),
        faults: JSON.stringify(segment.faults),
      },
    );
    for (const { label, summary, points } of tracks) {
      ledger.run(
        `INSERT INTO tracks (recording_id, analysis_id, segment_ms, label, summary, points)
         VALUES (@recordingId, @analysisId, @segmentMs, @label, @summary, @points)`,
        {
          ...key,
          segmentMs: segment.startMs,
          label,
          summary: JSON.stringify(summary),
          points: JSON.stringify(points),
        },
      );
    }
    noteChange(ledger, key.recordingId);
  });
}

export function segmentsOf(ledger: Ledger, recordingId: number, analysisId: string | null): Segment[] {
  return ledger
    .all<Span & { unread: string; faults: string }>(
      `SELECT start_ms AS startMs, end_ms AS endMs, unread, faults FROM segments
       WHERE recording_id = ? AND analysis_id = ? ORDER BY start_ms`,
      recordingId,
      analysisId,
    )
    .map((row) => ({ ...row, unread: JSON.parse(row.unread), faults: JSON.parse(row.faults) }));
}

/** Each camera's totals over the last `spanMs` of its footage, by each recording's current analysis. */
export function latestMovement(ledger: Ledger, spanMs: number): (Movement & { camera: string })[] {
  return cameras(ledger).map((camera) => {
    const totals = ledger.get<Movement>(
      `SELECT total(moving_ms) AS movingMs, total(crewed_ms) AS crewedMs
       FROM recordings r CROSS JOIN segments s ON s.recording_id = r.id AND s.analysis_id = r.analysis_id
       WHERE camera = @camera AND r.start_ms >= (SELECT start_ms FROM recordings
         WHERE camera = @camera AND analysis_id NOT NULL ORDER BY start_ms DESC LIMIT 1) - @spanMs`,
      { camera, spanMs },
    );
    return { camera, ...(totals as Movement) };
  });
}

export function forgetSegments(ledger: Ledger, recordingId: number, analysisId: string): void {
  ledger.transaction(() => {
    for (const table of ["segments", "tracks"]) {
      ledger.run(`DELETE FROM ${table} WHERE recording_id = ? AND analysis_id = ?`, recordingId, analysisId);
    }
  });
}

/** The analyses that began a recording and stopped short of `durationMs`. */
export function unfinishedAnalyses(ledger: Ledger, recordingId: number, durationMs: number): string[] {
  const sql =
    "SELECT analysis_id AS id FROM segments WHERE recording_id = ? GROUP BY 1 HAVING max(end_ms) < ?";
  return ledger.all<{ id: string }>(sql, recordingId, durationMs).map(({ id }) => id);
}

export function trackSummariesOf(ledger: Ledger, recordingId: number): StoredTrack[] {
  return ledger
    .all<Omit<StoredTrack, "summary"> & { summary: string }>(
      `SELECT id, analysis_id AS analysisId, segment_ms AS segmentMs, label, summary FROM tracks
       WHERE recording_id = ? ORDER BY id`,
      recordingId,
    )
    .map((row) => ({ ...row, summary: JSON.parse(row.summary) }));
}

export function pointsOf(ledger: Ledger, trackId: number): TrackPoint[] {
  return JSON.parse(
    ledger.get<{ points: string }>("SELECT points FROM tracks WHERE id = ?", trackId)?.points ?? "[]",
  );
}
