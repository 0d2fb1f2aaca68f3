// The ledger holds results as offsets into recordings. This file lays them on a camera's timeline, in UTC.

import type { Account } from "../events/coverage.ts";
import { type CameraTime, coverageByDay, type DayCoverage } from "../events/daily-coverage.ts";
import { placeSummary, type TrackSummary } from "../events/track-summary.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { segmentsOf, trackSummariesOf } from "../ledger/recordings/segments.ts";
import { cameras, coverageRows, recordingsIn } from "../ledger/recordings/timeline.ts";
import { type CausedSpan, DAY_MS, joinSpans, type Span, shift, subtract } from "../protocol/time.ts";
import { doubtsOf, type PlacedRecording } from "../sources/recording.ts";
import { pathText } from "../sources/source.ts";

export interface PlacedTrack extends TrackSummary {
  id: number;
  analysisId: string;
  label: string;
  recording: PlacedRecording;
  segmentMs: number;
}

/** The tracks of every recording that touches `span`, in the order of their segments. */
export function tracksAround(ledger: Ledger, camera: string, span: Span): PlacedTrack[] {
  return recordingsIn(ledger, camera, span).flatMap((recording) =>
    trackSummariesOf(ledger, recording.id).map(({ summary, ...track }) => ({
      ...track,
      ...placeSummary(summary, recording.placement.startMs),
      recording,
    })),
  );
}

export function accountOf(ledger: Ledger, recording: PlacedRecording): Account {
  const { startMs } = recording.placement;
  const segments = segmentsOf(ledger, recording.id, recording.analysisId);
  const place = <T extends Span>(spans: readonly T[]): T[] => spans.map((span) => shift(span, startMs));
  return {
    startMs,
    endMs: startMs + (recording.durationMs ?? 0),
    name: pathText(recording.path),
    status: recording.status,
    problem: recording.problem,
    isSubstream: !!recording.placement.substream,
    isMisdated: recording.dateDoubt !== null,
    isInDoubt: doubtsOf(recording).length > 0,
    examined: place(joinSpans(segments.flatMap((segment) => subtract(segment, segment.unread)))),
    unread: place(segments.flatMap(({ unread }) => unread)),
    faults: place(segments.flatMap(({ faults }) => faults)),
    clockJumpsMs: recording.video?.clockJumpsMs.map((offsetMs) => startMs + offsetMs) ?? [],
  };
}

export function accountsIn(ledger: Ledger, camera: string, span: Span): Account[] {
  return recordingsIn(ledger, camera, span).map((recording) => accountOf(ledger, recording));
}

function cameraTimeIn(ledger: Ledger, camera: string, span: Span): CameraTime {
  const time: CameraTime = { recordings: [], examined: [], faults: [] };
  let lastId: number | undefined;
  for (const row of coverageRows(ledger, camera, span)) {
    const [id, startMs, endMs, status, isInDoubt, fromMs, toMs, unread, faults] = row;
    if (id !== lastId) time.recordings.push({ startMs, endMs, status, isInDoubt: isInDoubt === 1 });
    lastId = id;
    if (fromMs === null) continue;
    const place = (json: string): CausedSpan[] =>
      JSON.parse(json).map((one: CausedSpan) => shift(one, startMs));
    const segment = { startMs: startMs + fromMs, endMs: startMs + toMs };
    time.examined.push(...(unread === "[]" ? [segment] : subtract(segment, place(unread))));
    if (faults !== "[]") time.faults.push(...place(faults));
  }
  return time;
}

/** Each camera's coverage on the UTC days that touch `span`. */
export function coverageIn(ledger: Ledger, span: Span): (DayCoverage & { camera: string })[] {
  const startMs = Math.floor(span.startMs / DAY_MS) * DAY_MS;
  const days = { startMs, endMs: Math.ceil(span.endMs / DAY_MS) * DAY_MS };
  return cameras(ledger).flatMap((camera) =>
    coverageByDay(cameraTimeIn(ledger, camera, days))
      .filter(({ day }) => Date.parse(day) >= days.startMs && Date.parse(day) < days.endMs)
      .map((day) => ({ camera, ...day })),
  );
}
