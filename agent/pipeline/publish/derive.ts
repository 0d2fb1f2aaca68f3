// Derives findings from a camera's tracks and coverage, wherever its timeline has changed.

import { findAnimals, MEMORY_MS } from "../../catches/animals.ts";
import { findArrivals, findCatches } from "../../catches/catches.ts";
import { catchFindings, shareFiles } from "../../catches/findings.ts";
import { COVERAGE_KINDS, findCoverageEvents, SEAM_MS } from "../../events/coverage.ts";
import { findCrossings } from "../../events/crossings.ts";
import { type Finding, numbered } from "../../events/finding.ts";
import { lineOf } from "../../events/settings.ts";
import { findSightings } from "../../events/sightings.ts";
import { joinTrajectories } from "../../events/trajectories.ts";
import { eventSpansIn, replaceFindings } from "../../ledger/events/drafts.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { allAnalyses } from "../../ledger/recordings/analyses.ts";
import { segmentsOf } from "../../ledger/recordings/segments.ts";
import { recordingsIn, spanToNeighbours, takeChangedSpans } from "../../ledger/recordings/timeline.ts";
import { groupBy } from "../../platform/collections.ts";
import { contains, joinSpans, type Span, shift, subtract, touches, widen } from "../../protocol/time.ts";
import type { AnalysisSettings } from "../analysis.ts";
import { lostAfterMs } from "../examine/sampling.ts";
import { checkLengths } from "../recordings/doubts.ts";
import { accountsIn, type PlacedTrack, tracksAround } from "../timeline.ts";

/** One family of events on one camera. */
interface Derivation {
  camera: string;
  kinds: readonly string[];
  /** Events further apart than this have no bearing on each other. */
  reachMs: number;
  find(window: Span): Omit<Finding, "camera">[];
}

/** What deriving events needs for one analysis on one camera. `watched` is its fault-free examined time. */
interface CameraAnalysis {
  camera: string;
  analysisId: string;
  settings: AnalysisSettings;
  watched(): Span[];
}

/** The events that come from what a model saw. */
const OBJECT_KINDS = ["sighting", "crossing", "catch", "discard"];

const FIRST_MARGIN_MS = 60_000;

/** Works the events out afresh wherever a timeline has changed. They are drafts until they are published. */
export function deriveEvents(ledger: Ledger): void {
  ledger.transaction(() => {
    const analyses = new Map(allAnalyses<AnalysisSettings>(ledger).map(({ id, settings }) => [id, settings]));
    for (const [camera, changed] of groupBy(takeChanges(ledger), (span) => span.camera)) {
      const objects: Derivation = {
        camera,
        kinds: OBJECT_KINDS,
        reachMs: Math.max(0, ...[...analyses.values()].map((settings) => reachOf(settings, true))),
        find: (window) => findObjectEvents(ledger, camera, window, analyses),
      };
      const coverage: Derivation = {
        camera,
        kinds: COVERAGE_KINDS,
        reachMs: SEAM_MS,
        find: (window) =>
          findCoverageEvents(accountsIn(ledger, camera, spanToNeighbours(ledger, camera, window))),
      };
      for (const span of joinSpans(changed, SEAM_MS))
        for (const family of [objects, coverage]) rework(ledger, family, span);
    }
  });
}

/**
 * Takes the changed spans. A change can raise or settle a doubt about a neighbouring recording's length,
 * which changes that recording's span too.
 */
function takeChanges(ledger: Ledger): (Span & { camera: string })[] {
  const changes = takeChangedSpans(ledger);
  for (const [camera, spans] of groupBy(changes, (span) => span.camera))
    for (const span of joinSpans(spans, SEAM_MS)) checkLengths(ledger, camera, span);
  return [...changes, ...takeChangedSpans(ledger)];
}

/** How far outside an event footage can lie and still change it. The distance is longer for catches. */
export function reachOf(
  { events, counting, pace: sampling }: AnalysisSettings,
  isOfCatches: boolean,
): number {
  const discardSeconds = Object.keys(counting.lines).length > 0 ? counting.discardWithinSeconds : 0;
  return (
    Math.max(events.quietSeconds * 1000, discardSeconds * 1000, isOfCatches ? MEMORY_MS : 0) +
    lostAfterMs(sampling)
  );
}

/** Derives events in a widening window around a change, until it holds all the events that are affected. */
function rework(ledger: Ledger, { camera, kinds, reachMs, find }: Derivation, changed: Span): void {
  for (let marginMs = FIRST_MARGIN_MS + reachMs; ; marginMs *= 2) {
    const window = widen(changed, marginMs);
    const found = find(window).map((finding) => ({ ...finding, camera }));
    const known = eventSpansIn(ledger, { ...window, camera, kinds });
    const affected = joinSpans([changed, ...found, ...known], reachMs).find((span) =>
      contains(span, changed),
    ) as Span;
    if (contains(window, widen(affected, reachMs + FIRST_MARGIN_MS / 2))) {
      replaceFindings(
        ledger,
        { ...affected, camera, kinds },
        found.filter((finding) => touches(finding, affected)),
      );
      return;
    }
  }
}

function findObjectEvents(
  ledger: Ledger,
  camera: string,
  window: Span,
  analyses: ReadonlyMap<string, AnalysisSettings>,
): Finding[] {
  const recordings = recordingsIn(ledger, camera, window);
  const keyframeGapAt = (timeMs: number): number =>
    recordings.findLast(({ placement }) => placement.startMs <= timeMs)?.video?.keyframeGapMs ?? 0;
  return [...groupBy(tracksAround(ledger, camera, window), (track) => track.analysisId)].flatMap(
    ([analysisId, tracks]) => {
      const watched = (): Span[] => {
        const spans = recordings.flatMap(({ id, placement }) =>
          segmentsOf(ledger, id, analysisId)
            .flatMap((segment) => subtract(segment, [...segment.unread, ...segment.faults]))
            .map((span) => shift(span, placement.startMs)),
        );
        return joinSpans(spans, SEAM_MS);
      };
      const context = { camera, analysisId, settings: analyses.get(analysisId) as AnalysisSettings, watched };
      const found = [...groupBy(tracks, ({ label }) => label).values()].flatMap((alike) =>
        findingsOf(alike, context),
      );
      return context.settings.findsCatches ? shareFiles(found, keyframeGapAt) : found;
    },
  );
}

/** Expects tracks of one label. */
function findingsOf(
  tracks: readonly PlacedTrack[],
  { camera, analysisId, settings, watched }: CameraAnalysis,
): Finding[] {
  const { events, counting, pace: sampling, findsCatches } = settings;
  const { label, path, recording } = tracks[0] as PlacedTrack;
  const subject = { camera, label, analysisId };
  const discardWithinMs = counting.discardWithinSeconds * 1000;
  const segments = [...groupBy(tracks, (track) => `${track.recording.id} ${track.segmentMs}`).values()];
  const trajectories = joinTrajectories(segments, {
    lostAfterMs: lostAfterMs(sampling),
    minHits: events.minHits,
  });
  const sightings = findSightings(
    trajectories,
    events.quietSeconds * 1000,
    events.maxSeconds * 1000,
    !findsCatches,
  ).map((sighting) => ({ ...sighting, kind: "sighting", label, analysisId, camera }));
  if (path && recording.video) {
    const line = lineOf(counting, camera);
    const animals = findAnimals(tracks, { size: recording.video, line });
    const catches = (line ? findCatches : findArrivals)(animals, {
      watched: watched(),
      discardWithinMs,
      confidence: counting.confidence,
    });
    return [...sightings, ...catchFindings(catches, subject, line)];
  }
  const crossings = findCrossings(trajectories, discardWithinMs).map(({ timeMs, track, ...details }) => {
    const span = { startMs: timeMs, endMs: timeMs };
    return {
      ...span,
      kind: "crossing",
      label,
      analysisId,
      ordinal: 0,
      shown: span,
      trackId: track.id,
      details,
      camera,
    };
  });
  return [...sightings, ...numbered(crossings)];
}
