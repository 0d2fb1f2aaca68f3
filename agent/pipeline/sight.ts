import type { Finding } from "../ledger/findings.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { pointsOf } from "../ledger/stretches.ts";
import type { Event } from "../protocol/event.ts";
import type { MasksFile } from "../protocol/masks.ts";
import { isoTime, type Span, touches } from "../protocol/time.ts";
import type { Box, TracksFile } from "../protocol/tracks.ts";
import { tracksAround } from "./timeline.ts";

/** What the model saw of an event. */
export interface Sight {
  tracks: TracksFile;
  /** The frame in which it is clearest, with each box of its label. */
  best?: {
    timeMs: number;
    score: number;
    boxes: Box[];
    masks?: MasksFile;
    names: Pick<Event, "species" | "faoCode">;
  };
}

/** Gathers the boxes of a finding's label, or of its one object, that lie in `span`. */
export function sightOf(ledger: Ledger, finding: Finding, span: Span): Sight | undefined {
  const { camera, analysisId, label, trackId, shown = finding } = finding;
  const trackIds = trackId === undefined ? finding.trackIds : [trackId];
  if (camera === null || analysisId === undefined) return undefined;
  const tracks = tracksAround(ledger, camera, span)
    .filter((track) => track.analysisId === analysisId && track.label === label && touches(track, span))
    .filter((track) => trackIds?.includes(track.id) ?? track.hits > 0)
    .map(({ id, recording, species, faoCode }) =>
      pointsOf(ledger, id)
        .map((point) => ({
          ...point,
          timeMs: recording.placement.startMs + point.offsetMs,
          names: { species, faoCode },
        }))
        .filter(({ timeMs }) => span.startMs <= timeMs && timeMs <= span.endMs),
    )
    .filter((points) => points.length > 0);

  const outsideMs = ({ timeMs }: { timeMs: number }): number =>
    Math.max(0, shown.startMs - timeMs, timeMs - shown.endMs);
  const points = tracks.flat();
  const [best] = points.toSorted(
    (a, b) => outsideMs(a) - outsideMs(b) || Number(!!b.masks) - Number(!!a.masks) || b.score - a.score,
  );
  const boxes = points
    .filter((point) => point === best || (point.timeMs === best?.timeMs && point.strong))
    .map(({ box }) => box);
  const masks = best?.masks && {
    ...best.masks,
    objects: best.masks.objects.filter((object) => object.label === label),
  };
  return {
    tracks: {
      tracks: tracks.map((track) => ({
        label,
        species: track[0]?.names.species,
        points: track.map(({ timeMs, score, box }) => ({ time: isoTime(timeMs), score, box })),
      })),
    },
    best: best && { timeMs: best.timeMs, score: best.score, boxes, masks, names: best.names },
  };
}

/** The same, with only the boxes that a clip of `span` shows. */
export function sightWithin(sight: Sight, { startMs, endMs }: Span): Sight {
  const [start, end] = [isoTime(startMs), isoTime(endMs)];
  const tracks = sight.tracks.tracks
    .map((track) => ({ ...track, points: track.points.filter(({ time }) => start <= time && time <= end) }))
    .filter(({ points }) => points.length > 0);
  return { ...sight, tracks: { tracks } };
}
