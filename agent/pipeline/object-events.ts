// The events of what a model saw on one camera: sightings, crossings and catches.
import { findAnimals } from "../catches/animals.ts";
import { findArrivals, findCatches } from "../catches/catches.ts";
import { catchFindings, shareFiles } from "../catches/findings.ts";
import { chainTracks } from "../events/chains.ts";
import { SEAM_MS } from "../events/coverage.ts";
import { findCrossings } from "../events/crossings.ts";
import { lineOf } from "../events/settings.ts";
import { findSightings } from "../events/sightings.ts";
import { type Finding, numbered } from "../ledger/findings.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { stretchesOf } from "../ledger/stretches.ts";
import { recordingsIn } from "../ledger/timeline.ts";
import { groupBy } from "../platform/collections.ts";
import { joinSpans, type Span, shift, subtract } from "../protocol/time.ts";
import type { AnalysisSettings } from "./analysis.ts";
import { lostAfterMs } from "./sampling.ts";
import { type PlacedTrack, tracksAround } from "./timeline.ts";

export const OBJECT_KINDS = ["sighting", "crossing", "catch", "discard"];

/** One analysis's view of one camera. */
interface Scene {
  camera: string;
  analysisId: string;
  settings: AnalysisSettings;
  watched(): Span[];
}

export function findObjectEvents(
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
          stretchesOf(ledger, id, analysisId)
            .flatMap((stretch) => subtract(stretch, [...stretch.unread, ...stretch.faults]))
            .map((span) => shift(span, placement.startMs)),
        );
        return joinSpans(spans, SEAM_MS);
      };
      const scene = { camera, analysisId, settings: analyses.get(analysisId) as AnalysisSettings, watched };
      const found = [...groupBy(tracks, ({ label }) => label).values()].flatMap((alike) =>
        findingsOf(alike, scene),
      );
      return scene.settings.findsCatches ? shareFiles(found, keyframeGapAt) : found;
    },
  );
}

/** Expects tracks of one label. */
function findingsOf(
  tracks: readonly PlacedTrack[],
  { camera, analysisId, settings, watched }: Scene,
): Finding[] {
  const { events, counting, pace, findsCatches } = settings;
  const { label, path, recording } = tracks[0] as PlacedTrack;
  const subject = { camera, label, analysisId };
  const discardWithinMs = counting.discardWithinSeconds * 1000;
  const stretches = [...groupBy(tracks, (track) => `${track.recording.id} ${track.stretchMs}`).values()];
  const chains = chainTracks(stretches, { lostAfterMs: lostAfterMs(pace), minHits: events.minHits });
  const sightings = findSightings(
    chains,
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
  const crossings = findCrossings(chains, discardWithinMs).map(({ timeMs, track, ...details }) => {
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
