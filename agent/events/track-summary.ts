import { median } from "../platform/collections.ts";
import { type Span, shift } from "../protocol/time.ts";
import type { Box, Species } from "../protocol/tracks.ts";
import { overlapOf } from "../vision/detection.ts";
import { centreOf, type Track, type TrackPoint } from "../vision/tracking/tracking.ts";
import type { CountingLine } from "./settings.ts";

type Side = "inside" | "outside" | "beyond";

/** What events need to know of a track. Its span runs from its first point to its last. */
export interface TrackSummary extends Span {
  firstBox: Box;
  lastBox: Box;
  /** The number of strong points, and the span that they cover. */
  hits: number;
  seen: Span | null;
  isStill: boolean;
  species?: Species;
  faoCode?: string;
  /** Each stay on one side of the camera's counting line. */
  sides: (Span & { side: Side })[];
  /** Only for a track that may be a catch: its points, except those in the middle of a rest. */
  path?: TrackPoint[] | undefined;
}

export interface SummarisedTrack extends Track {
  summary: TrackSummary;
}

// A track is still if `STILL_SHARE` of its boxes have this IoU with its median box. Boxes jitter even on an
// object at rest, and a few are plain wrong.
const STILL_OVERLAP = 0.75;
const STILL_SHARE = 0.9;
/** An object that is away from its place for this long has moved, however long it then rests. */
const MOVED_MS = 4000;
/** A box whose centre is this near the line, as a fraction of the picture, is on neither side. */
const LINE_WIDTH = 0.02;

export function summariseTrack({ points }: Track, line?: CountingLine): TrackSummary {
  const [first, last] = [points[0] as TrackPoint, points.at(-1) as TrackPoint];
  const strong = points.filter((point) => point.strong);
  const [firstHit, lastHit] = [strong[0], strong.at(-1)];
  return {
    startMs: first.offsetMs,
    endMs: last.offsetMs,
    firstBox: first.box,
    lastBox: last.box,
    hits: strong.length,
    seen: firstHit && lastHit ? { startMs: firstHit.offsetMs, endMs: lastHit.offsetMs } : null,
    isStill: isStill(points),
    sides: line ? sidesOf(points, line) : [],
  };
}

/** A summary with its offsets turned into UTC times. */
export function placeSummary(summary: TrackSummary, zeroMs: number): TrackSummary {
  return {
    ...shift(summary, zeroMs),
    seen: summary.seen && shift(summary.seen, zeroMs),
    sides: summary.sides.map((stay) => shift(stay, zeroMs)),
    path: summary.path?.map((point) => ({ ...point, offsetMs: point.offsetMs + zeroMs })),
  };
}

function isStill(points: readonly TrackPoint[]): boolean {
  const usual = [0, 1, 2, 3].map((edge) => median(points.map(({ box }) => box[edge] as number))) as Box;
  let [inPlace, awaySinceMs] = [0, Infinity];
  for (const { offsetMs, box } of points) {
    const isInPlace = overlapOf(box, usual) >= STILL_OVERLAP;
    if (isInPlace) inPlace++;
    awaySinceMs = isInPlace ? Infinity : Math.min(awaySinceMs, offsetMs);
    if (offsetMs - awaySinceMs >= MOVED_MS) return false;
  }
  return inPlace >= STILL_SHARE * points.length;
}

function sidesOf(points: readonly TrackPoint[], line: CountingLine): TrackSummary["sides"] {
  const stays: { side: Side; startMs: number; endMs: number }[] = [];
  for (const { offsetMs, box } of points) {
    const side = sideOf(centreOf(box), line);
    const stay = stays.at(-1);
    if (side && side === stay?.side) stay.endMs = offsetMs;
    else if (side) stays.push({ side, startMs: offsetMs, endMs: offsetMs });
  }
  return stays;
}

function sideOf(point: [number, number], { from, to, inside }: CountingLine): Side | undefined {
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  const length = Math.hypot(dx, dy);
  const across = ([x, y]: [number, number]): number => (dx * (y - from[1]) - dy * (x - from[0])) / length;
  const along = (dx * (point[0] - from[0]) + dy * (point[1] - from[1])) / length;
  if (along < 0 || along > length) return "beyond";
  if (Math.abs(across(point)) < LINE_WIDTH) return undefined;
  return across(point) * across(inside) > 0 ? "inside" : "outside";
}
