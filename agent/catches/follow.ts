// Tracks animals from sample to sample. In doubt a track ends, and `animals.ts` decides what continues it.

import type { Size } from "../media/frame.ts";
import { mean } from "../platform/collections.ts";
import {
  LONGEST_WEAK_RUN_MS,
  pairUp,
  type Sample,
  type Track,
  type TrackPoint,
} from "../vision/tracking/tracking.ts";
import { ALIKE, type Appearance, appearanceOf, NO_COLOUR, unlikeness } from "./appearance.ts";
import { distance, type Point, type Spot, spotOf } from "./geometry.ts";

/** An object that stays within this many of its own lengths of one place has not moved. */
const IN_PLACE = 0.25;
const AT_REST_MS = 1000;
/** How far a detection may lie from where its track was expected, in lengths of the animal. */
const REACH = { inPlace: 0.5, moving: 1.5 };
/**
 * An animal at rest can be snatched up at this speed, in picture lengths a second. That is allowed for only
 * between samples at most `withinMs` apart.
 */
const SNATCH = { speed: 0.35, withinMs: 350 };
/** After this, the last motion says nothing of the next. */
const LONGEST_PREDICTION_MS = 1600;

const RECENT_POINTS = 5;
/** An animal is told from gear by this many of its best scores. */
const CLEAR_SIGHTS = 3;

type PlacedPoint = Spot & TrackPoint & Appearance;

interface OpenTrack {
  label: string;
  points: PlacedPoint[];
  /** The track's first point at its present place. */
  anchor: PlacedPoint;
  strongMs: number;
}

/**
 * Like `linkTracks`, but for objects that move fast and then lie still among others. Expects the samples in
 * time order.
 */
export function followAnimals(samples: readonly Sample[], size: Size, lostAfterMs: number): Track[] {
  const tracks: OpenTrack[] = [];
  let open: OpenTrack[] = [];
  for (const { offsetMs, detections } of samples) {
    open = open.filter(
      ({ points, strongMs }) =>
        offsetMs - (points.at(-1) as PlacedPoint).offsetMs <= lostAfterMs &&
        offsetMs - strongMs <= LONGEST_WEAK_RUN_MS,
    );
    const found = detections.map(({ colour = NO_COLOUR, ...one }) => ({
      ...one,
      ...spotOf(one.box, size),
      colour,
      offsetMs,
    }));
    const matches = pairUp(found, open, (point, track) =>
      point.label === track.label ? costOf(point, track) : undefined,
    );
    for (const point of found) {
      const track: OpenTrack = matches.get(point) ?? {
        label: point.label,
        points: [],
        anchor: point,
        strongMs: offsetMs,
      };
      if (track.points.push(point) === 1) for (const list of [tracks, open]) list.push(track);
      if (hasLeft(track.anchor, point)) track.anchor = point;
      if (point.strong) track.strongMs = offsetMs;
    }
  }
  return tracks.map(({ label, points }) => ({
    label,
    points: points.map(({ offsetMs, score, strong, box, colour }) => ({
      offsetMs,
      score,
      strong,
      box,
      colour,
    })),
  }));
}

function hasLeft(anchor: Spot, spot: Spot): boolean {
  return distance(anchor, spot) > IN_PLACE * anchor.length;
}

function costOf(point: PlacedPoint, { points, anchor }: OpenTrack): number | undefined {
  const last = points.at(-1) as PlacedPoint;
  const waitMs = point.offsetMs - last.offsetMs;
  const usual = appearanceOf(points.slice(-RECENT_POINTS));
  const wasMoving = last.offsetMs - anchor.offsetMs < AT_REST_MS;
  const isMoving = wasMoving && waitMs <= LONGEST_PREDICTION_MS;
  // What was thrown into the sea is not what surfaces there later.
  if (wasMoving && anchor !== points[0] && waitMs > 1.5 * LONGEST_PREDICTION_MS) return undefined;
  const expected = isMoving ? expectedAt(point.offsetMs, points) : last;
  // The animal may have stopped anywhere between its last place and the expected one.
  const off = distanceToWay(point, last, expected) / usual.length;
  const isSure = point.strong && points.some(({ strong }) => strong);
  const unlike = unlikeness(usual, point);
  const snatch = waitMs <= SNATCH.withinMs ? (SNATCH.speed * waitMs) / 1000 / usual.length : 0;
  const reach = isMoving && isSure && points.length === 1 ? REACH.moving : REACH.inPlace + snatch;
  // Blur and occlusion change an animal's appearance, so a poor match is allowed, but only near the expected
  // place.
  if (off > (unlike > ALIKE ? Math.min(reach, IN_PLACE + snatch / 2) : reach)) return undefined;
  if (unlike > ALIKE && waitMs > LONGEST_PREDICTION_MS && off > IN_PLACE / 2) return undefined;
  // Strong detections are matched first, to tracks that have already had one.
  return (isSure ? 0 : 10) + off + distance(point, expected) / usual.length + unlike / 3 + waitMs / 10_000;
}

function expectedAt(offsetMs: number, points: readonly PlacedPoint[]): Point {
  const [before, last] = [points.at(-3) ?? points.at(-2), points.at(-1) as PlacedPoint];
  if (!before) return last;
  const ahead = (offsetMs - last.offsetMs) / (last.offsetMs - before.offsetMs);
  return { x: last.x + (last.x - before.x) * ahead, y: last.y + (last.y - before.y) * ahead };
}

function distanceToWay(point: Point, from: Point, to: Point): number {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const along = ((point.x - from.x) * dx + (point.y - from.y) * dy) / (dx * dx + dy * dy || 1);
  const share = Math.min(1, Math.max(0, along));
  return distance(point, { x: from.x + dx * share, y: from.y + dy * share });
}

/** The mean of the best few scores. Gear can score well for a moment, but seldom from several sides. */
export function clarityOf(scores: readonly number[]): number {
  return mean(scores.toSorted((a, b) => b - a).slice(0, CLEAR_SIGHTS));
}

/**
 * A track's best-scoring points, and all others except those in the middle of a rest. Hours of lying on deck
 * then take only a few points.
 */
export function pathOf({ points }: Track, size: Size): TrackPoint[] {
  let anchor: Spot | undefined;
  const arrivals = points.map(({ box }) => {
    const spot = spotOf(box, size);
    if (!anchor || hasLeft(anchor, spot)) anchor = spot;
    return anchor === spot;
  });
  const clearest = points.toSorted((a, b) => b.score - a.score).slice(0, CLEAR_SIGHTS);
  return points.filter(
    (point, index) => arrivals[index] || (arrivals[index + 1] ?? true) || clearest.includes(point),
  );
}
