import type { Account } from "../events/coverage.ts";
import { coverageByDay, type DayCoverage, type Holdings } from "../events/daily-coverage.ts";
import { type Outline, placeOutline } from "../events/track-summary.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { outlinesOf, stretchesOf } from "../ledger/recordings/segments.ts";
import { cameras, coverageRows, recordingsIn } from "../ledger/recordings/timeline.ts";
import { type CausedSpan, DAY_MS, joinSpans, type Span, shift, subtract } from "../protocol/time.ts";
import { doubtsOf, type PlacedRecording } from "../sources/recording.ts";
import { pathText } from "../sources/source.ts";

// The ledger holds results as offsets into recordings. This file lays them on a camera's timeline, in UTC.

export interface PlacedTrack extends Outline {
  id: number;
  analysisId: string;
  label: string;
  recording: PlacedRecording;
  stretchMs: number;
}

/** The tracks of every recording that touches `span`, in the order of their stretches. */
export function tracksAround(ledger: Ledger, camera: string, span: Span): PlacedTrack[] {
  return recordingsIn(ledger, camera, span).flatMap((recording) =>
    outlinesOf(ledger, recording.id).map(({ outline, ...track }) => ({
      ...track,
      ...placeOutline(outline, recording.placement.startMs),
      recording,
    })),
  );
}

export function accountOf(ledger: Ledger, recording: PlacedRecording): Account {
  const { startMs } = recording.placement;
  const stretches = stretchesOf(ledger, recording.id, recording.analysisId);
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
    examined: place(joinSpans(stretches.flatMap((stretch) => subtract(stretch, stretch.unread)))),
    unread: place(stretches.flatMap(({ unread }) => unread)),
    faults: place(stretches.flatMap(({ faults }) => faults)),
    clockJumpsMs: recording.video?.clockJumpsMs.map((offsetMs) => startMs + offsetMs) ?? [],
  };
}

export function accountsIn(ledger: Ledger, camera: string, span: Span): Account[] {
  return recordingsIn(ledger, camera, span).map((recording) => accountOf(ledger, recording));
}

function holdingsIn(ledger: Ledger, camera: string, span: Span): Holdings {
  const holdings: Holdings = { recordings: [], examined: [], faults: [] };
  let lastId: number | undefined;
  for (const row of coverageRows(ledger, camera, span)) {
    const [id, startMs, endMs, status, isInDoubt, fromMs, toMs, unread, faults] = row;
    if (id !== lastId) holdings.recordings.push({ startMs, endMs, status, isInDoubt: isInDoubt === 1 });
    lastId = id;
    if (fromMs === null) continue;
    const place = (json: string): CausedSpan[] =>
      JSON.parse(json).map((one: CausedSpan) => shift(one, startMs));
    const stretch = { startMs: startMs + fromMs, endMs: startMs + toMs };
    holdings.examined.push(...(unread === "[]" ? [stretch] : subtract(stretch, place(unread))));
    if (faults !== "[]") holdings.faults.push(...place(faults));
  }
  return holdings;
}

/** Each camera's coverage on the UTC days that touch `span`. */
export function coverageIn(ledger: Ledger, span: Span): (DayCoverage & { camera: string })[] {
  const startMs = Math.floor(span.startMs / DAY_MS) * DAY_MS;
  const days = { startMs, endMs: Math.ceil(span.endMs / DAY_MS) * DAY_MS };
  return cameras(ledger).flatMap((camera) =>
    coverageByDay(holdingsIn(ledger, camera, days))
      .filter(({ day }) => Date.parse(day) >= days.startMs && Date.parse(day) < days.endMs)
      .map((day) => ({ camera, ...day })),
  );
}
