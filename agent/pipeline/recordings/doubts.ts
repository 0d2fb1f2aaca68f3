// Checks recordings' dates and lengths against each other, and has their events republished with any doubt.
import path from "node:path";
import { doubtDates, doubtLengths, type Length, NEIGHBOURS } from "../../events/doubts.ts";
import { type Clock, clockOf } from "../../ledger/clock.ts";
import { markDescriptionsStale } from "../../ledger/events/drafts.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { updateRecording } from "../../ledger/recordings/recordings.ts";
import { latestStartsElsewhere, recordingsAround, startsOfSource } from "../../ledger/recordings/timeline.ts";
import { CUT_OFF } from "../../media/probe/timeline.ts";
import { DAY_MS, type Span } from "../../protocol/time.ts";
import { namedLengthMs } from "../../sources/naming/named-length.ts";
import type { PlacedRecording } from "../../sources/recording.ts";
import { pathText } from "../../sources/source.ts";

/** A box that has lost the time knows only when it last ran, and may have been off for years. */
const UNKNOWN_PRESENT_MS = 3650 * DAY_MS;

/** The latest that the present can be. */
export function presentOf(clock: Clock): number {
  return clock.knownMs ?? clock.nowMs + UNKNOWN_PRESENT_MS;
}

/** Checks the dates of a source's recordings against each other and the present. */
export function checkDates(ledger: Ledger, sourceId: number): void {
  const recordings = startsOfSource(ledger, sourceId);
  const doubts = doubtDates(
    recordings.map(({ startMs }) => startMs),
    { nowMs: presentOf(clockOf(ledger)), elsewhere: latestStartsElsewhere(ledger, sourceId) },
  );
  ledger.transaction(() => {
    for (const [index, recording] of recordings.entries()) {
      const dateDoubt = doubts[index] ?? null;
      if (dateDoubt === recording.dateDoubt) continue;
      updateRecording(ledger, recording.id, { dateDoubt });
      markDescriptionsStale(ledger, recording, recording.camera);
    }
  });
}

/** Checks the lengths of the recordings that a change in `span` bears on. Call it in a transaction. */
export function checkLengths(ledger: Ledger, camera: string, span: Span): void {
  const around = recordingsAround(ledger, camera, span, NEIGHBOURS * 2);
  const before = around.filter(({ placement }) => placement.startMs < span.startMs).length;
  const after = around.filter(({ placement }) => placement.startMs > span.endMs).length;
  const doubts = doubtLengths(around.map(lengthOfRecording));
  // The outer recordings are only for comparison: their own neighbours were not loaded.
  for (
    let index = Math.max(0, before - NEIGHBOURS);
    index < around.length - Math.max(0, after - NEIGHBOURS);
    index++
  ) {
    const [{ id, placement, durationMs, lengthDoubt }, doubt = null] = [
      around[index] as PlacedRecording,
      doubts[index],
    ];
    if (doubt === lengthDoubt) continue;
    updateRecording(ledger, id, { lengthDoubt: doubt });
    markDescriptionsStale(
      ledger,
      { startMs: placement.startMs, endMs: placement.startMs + (durationMs ?? 0) },
      camera,
    );
  }
}

function lengthOfRecording({ placement, path: name, durationMs, video, problem }: PlacedRecording): Length {
  const isKnown = video && durationMs !== null && !problem?.includes(CUT_OFF);
  return {
    startMs: placement.startMs,
    namedMs: namedLengthMs(path.basename(pathText(name))),
    video: isKnown ? { ...video, durationMs } : undefined,
  };
}
