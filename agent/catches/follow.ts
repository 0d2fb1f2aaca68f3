// Follows animals from sample to sample. In doubt a track ends, and `animals.ts` decides what continues it.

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

/** Within this many lengths of one place, a thing has not moved. */
const IN_PLACE = 0.25;
const AT_REST_MS = 1000;
/** How far from where it was expected a thing may be found, in lengths. */
const REACH = { inPlace: 0.5, moving: 1.5 };
/** What lay still can be snatched up at this speed, in picture lengths a second, and be followed for this long. */
const SNATCH = { speed: 0.35, withinMs: 350 };
/** After this, the last motion says nothing of the next. */
const LONGEST_PREDICTION_MS = 1600;

const RECENT_FIXES = 5;
/** An animal is told from gear by this many of its best scores. */
const CLEAR_SIGHTS = 3;

type Fix = Spot & TrackPoint & Appearance;

interface OpenTrack {
  label: string;
  fixes: Fix[];
  /** The first fix at its present place. */
  anchor: Fix;
  strongMs: number;
}

/** As `linkTracks`, for things that move fast and then lie still among others. Expects the samples in time order. */
export function followAnimals(samples: readonly Sample[], size: Size, lostAfterMs: number): Track[] {
  const tracks: OpenTrack[] = [];
  let open: OpenTrack[] = [];
  for (const { offsetMs, detections } of samples) {
    open = open.filter(
      ({ fixes, strongMs }) =>
        offsetMs - (fixes.at(-1) as Fix).offsetMs <= lostAfterMs &&
        offsetMs - strongMs <= LONGEST_WEAK_RUN_MS,
    );
    const found = detections.map(({ colour = NO_COLOUR, ...one }) => ({
      ...one,
      ...spotOf(one.box, size),
      colour,
      offsetMs,
    }));
    const matches = pairUp(found, open, (fix, track) =>
      fix.label === track.label ? costOf(fix, track) : undefined,
    );
    for (const fix of found) {
      const track: OpenTrack = matches.get(fix) ?? {
        label: fix.label,
        fixes: [],
        anchor: fix,
        strongMs: offsetMs,
      };
      if (track.fixes.push(fix) === 1) for (const list of [tracks, open]) list.push(track);
      if (hasLeft(track.anchor, fix)) track.anchor = fix;
      if (fix.strong) track.strongMs = offsetMs;
    }
  }
  return tracks.map(({ label, fixes }) => ({
    label,
    points: fixes.map(({ offsetMs, score, strong, box, colour }) => ({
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

function costOf(fix: Fix, { fixes, anchor }: OpenTrack): number | undefined {
  const last = fixes.at(-1) as Fix;
  const waitMs = fix.offsetMs - last.offsetMs;
  const usual = appearanceOf(fixes.slice(-RECENT_FIXES));
  const wasMoving = last.offsetMs - anchor.offsetMs < AT_REST_MS;
  const isMoving = wasMoving && waitMs <= LONGEST_PREDICTION_MS;
  // What was thrown into the sea is not what surfaces there later.
  if (wasMoving && anchor !== fixes[0] && waitMs > 1.5 * LONGEST_PREDICTION_MS) return undefined;
  const expected = isMoving ? expectedAt(fix.offsetMs, fixes) : last;
  // It may have stopped anywhere on the way.
  const off = distanceToWay(fix, last, expected) / usual.length;
  const isSure = fix.strong && fixes.some(({ strong }) => strong);
  const unlike = unlikeness(usual, fix);
  const snatch = waitMs <= SNATCH.withinMs ? (SNATCH.speed * waitMs) / 1000 / usual.length : 0;
  const reach = isMoving && isSure && fixes.length === 1 ? REACH.moving : REACH.inPlace + snatch;
  // Blur and cover change an animal's looks, but then it has to be where it was expected.
  if (off > (unlike > ALIKE ? Math.min(reach, IN_PLACE + snatch / 2) : reach)) return undefined;
  if (unlike > ALIKE && waitMs > LONGEST_PREDICTION_MS && off > IN_PLACE / 2) return undefined;
  // Sure pairs choose first.
  return (isSure ? 0 : 10) + off + distance(fix, expected) / usual.length + unlike / 3 + waitMs / 10_000;
}

function expectedAt(offsetMs: number, fixes: readonly Fix[]): Point {
  const [before, last] = [fixes.at(-3) ?? fixes.at(-2), fixes.at(-1) as Fix];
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

/** A track's clearest points, and all that are not in the middle of a rest. Hours on deck then cost a few. */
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
