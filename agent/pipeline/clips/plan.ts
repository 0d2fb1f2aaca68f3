// Which of an event's files are cut for it, from what footage, and which it shares with another event.

import type { Finding, SharedSpan } from "../../events/finding.ts";
import { getEvent, type StoredEvent } from "../../ledger/events/events.ts";
import type { Ledger } from "../../ledger/ledger.ts";
import { isRequested } from "../../ledger/outbox/outbox.ts";
import { pointsOf } from "../../ledger/recordings/segments.ts";
import { recordingsIn } from "../../ledger/recordings/timeline.ts";
import type { Shot } from "../../media/clips/encode.ts";
import type { ClipSettings } from "../../media/settings.ts";
import { type Event, FILE_KINDS, type FileKind, ownerOf } from "../../protocol/event.ts";
import type { MasksFile } from "../../protocol/masks.ts";
import { clipTo, contains, isoTime, lengthOf, type Span, touches, widen } from "../../protocol/time.ts";
import type { Box, TracksFile } from "../../protocol/tracks.ts";
import type { PlacedRecording } from "../../sources/recording.ts";
import { accountOf, tracksAround } from "../timeline.ts";

/** The fields of an event that describe its files. */
export type FileFields = Pick<Event, FileKind>;

/** What to cut for one event. */
export interface CutOrder {
  camera: string;
  /** What the clip should show, padding included. */
  span: SharedSpan;
  detected: Detected | undefined;
  /** The kinds of file to cut. The event borrows the other kinds. */
  kinds: readonly FileKind[];
  stillOptions: Pick<Shot, "maxWidth" | "isThrifty">;
}

export interface FilePlan extends CutOrder {
  needs: Need[];
  borrowed: Partial<FileFields>;
  /** Set if the lending event lacks the clip or still that this event should borrow. */
  borrowingProblem: string | undefined;
  isExcerpt: boolean;
}

/** The readable parts of one recording that a clip needs. */
export interface Need {
  recording: PlacedRecording;
  spans: Span[];
}

/** What the model saw of an event. */
export interface Detected {
  tracks: TracksFile;
  /** The frame in which the event is clearest, with every box of its label. */
  best?: {
    timeMs: number;
    score: number;
    boxes: Box[];
    masks?: MasksFile;
    names: Pick<Event, "species" | "faoCode">;
  };
}

const EXCERPT_MS = 8000;
const EXCERPT_STILL_SHARE = 0.75;
/** The length of the clip that is cut only for a still. People to blur are also detected in it. */
const AROUND_STILL_MS = 6000;

/**
 * The footage for a span, latest first, so that where two recordings overlap the clip enters the later one at
 * its start, which is a keyframe.
 */
export function needsOf(ledger: Ledger, camera: string, span: Span): Need[] {
  return recordingsIn(ledger, camera, span)
    .map((recording) => {
      const account = accountOf(ledger, recording);
      // Half of a recording may have been examined before its drive left for good.
      const readable =
        recording.analysisId === null && recording.status === "pending" ? [account] : account.examined;
      return { recording, spans: clipTo(readable, span).map(({ startMs, endMs }) => ({ startMs, endMs })) };
    })
    .filter(({ spans }) => spans.length > 0)
    .reverse();
}

/** All that an event's files could show. */
export function paddedSpanOf({ shown, analysisId }: Finding, clips: ClipSettings): Span | undefined {
  return shown && widen(shown, analysisId ? clips.paddingSeconds * 1000 : 0);
}

/** Undefined for an event with no files. Expects any event that it borrows from to have been published. */
export function planFiles(
  { ledger, clips }: { ledger: Ledger; clips: ClipSettings },
  { id, finding }: StoredEvent,
): FilePlan | undefined {
  const { camera, kind, isLong } = finding;
  const padded = paddedSpanOf(finding, clips);
  if (!padded || camera === null) return undefined;
  const detected = detectedIn(ledger, finding, padded);
  const isExcerpt = !!isLong && !clips.wholeSightings && !isRequested(ledger, id);
  const borrows = isLong && !isExcerpt ? undefined : finding.borrows;
  const lender = borrows && getEvent(ledger, borrows.from)?.message;
  const kinds = FILE_KINDS.filter((one) => !borrows?.kinds.includes(one));

  const around = (lengthMs: number): Span =>
    placeAround(detected?.best?.timeMs ?? padded.startMs, lengthMs, padded);
  const span = borrows
    ? around(AROUND_STILL_MS)
    : (finding.clip ?? (isExcerpt ? around(EXCERPT_MS) : padded));
  const lent = lender?.clip && { startMs: Date.parse(lender.clip.start), endMs: Date.parse(lender.clip.end) };
  // A crossing borrows files only if the lender's clip, which may be an excerpt, covers it.
  const isShown = kind !== "crossing" || (!!lent && contains(lent, finding));
  const unlent = borrows?.kinds.filter(
    (one) => (one === "clip" || one === "still") && lender && !lender[one],
  );
  return {
    camera,
    span,
    needs: kinds.includes("still") ? needsOf(ledger, camera, span) : [],
    detected: detected && isExcerpt ? detectedWithin(detected, lent ?? span) : detected,
    kinds,
    stillOptions: stillOptionsOf(kind, isExcerpt, clips),
    borrowed: Object.fromEntries(
      (borrows?.kinds ?? []).map((one) => [one, lender && isShown ? lentFile(lender, one) : null]),
    ),
    borrowingProblem: unlent?.length
      ? `it shares the ${unlent.join(" and ")} of event ${borrows?.from}, which has none`
      : undefined,
    isExcerpt,
  };
}

/**
 * Stills of catches and excerpts are kept small. A haul has one for every catch and for every few minutes of
 * the crew, and they are sent even over a satellite link.
 */
function stillOptionsOf(kind: string, isExcerpt: boolean, clips: ClipSettings): CutOrder["stillOptions"] {
  const isCatch = kind === "catch" || kind === "discard";
  if (!isCatch && !isExcerpt) return { maxWidth: clips.stillWidth };
  const wanted = isCatch ? clips.catchStillWidth : Math.round(clips.catchStillWidth * EXCERPT_STILL_SHARE);
  return { maxWidth: Math.min(clips.stillWidth, wanted), isThrifty: true };
}

function lentFile(lender: Event, kind: FileKind): Event[FileKind] {
  const file = lender[kind];
  return file && { ...file, owner: ownerOf(lender, kind) };
}

/** A span of `lengthMs` inside `limits`, with `timeMs` as near its middle as can be. */
function placeAround(timeMs: number, lengthMs: number, limits: Span): Span {
  if (lengthOf(limits) <= lengthMs) return limits;
  const startMs = Math.min(Math.max(timeMs - lengthMs / 2, limits.startMs), limits.endMs - lengthMs);
  return { startMs, endMs: startMs + lengthMs };
}

/** Gathers the boxes of a finding's label, or of its one object, that lie in `span`. */
function detectedIn(ledger: Ledger, finding: Finding, span: Span): Detected | undefined {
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

/** Keeps only the track points that a clip of `span` shows. */
function detectedWithin(detected: Detected, { startMs, endMs }: Span): Detected {
  const [start, end] = [isoTime(startMs), isoTime(endMs)];
  const tracks = detected.tracks.tracks
    .map((track) => ({ ...track, points: track.points.filter(({ time }) => start <= time && time <= end) }))
    .filter(({ points }) => points.length > 0);
  return { ...detected, tracks: { tracks } };
}
