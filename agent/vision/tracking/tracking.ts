import type { MasksFile } from "../../protocol/masks.ts";
import type { Box, Colour } from "../../protocol/tracks.ts";
import { type Detection, overlapOf } from "../detection.ts";

export interface TrackPoint {
  offsetMs: number;
  score: number;
  strong: boolean;
  box: Box;
  colour?: Colour | undefined;
  /** On a track's clearest point, if the model makes masks: the masks of that whole frame. */
  masks?: MasksFile;
}

export interface Track {
  label: string;
  points: TrackPoint[];
}

export interface Sample {
  offsetMs: number;
  detections: readonly Detection[];
}

/** How far a strong detection may lie from where a track was expected, in lengths of its box. */
const REACH_IN_LENGTHS = 1.5;
/** A weak detection may be anything, so it needs this IoU with the track's expected box. */
const WEAK_OVERLAP = 0.3;
/** Weak detections alone do not carry a track for ever, or a lookalike would join one visit to the next. */
export const LONGEST_WEAK_RUN_MS = 30_000;
/** Beyond this, the last motion says little of the next. */
const LONGEST_PREDICTION_MS = 1000;

interface OpenTrack extends Track {
  last: TrackPoint;
  strongMs: number;
}

/**
 * Links detections into tracks, after ByteTrack: strong detections choose first, and weak ones then bridge
 * the frames where an object is blurred or half hidden. Expects the samples in time order.
 */
export function linkTracks(samples: readonly Sample[], lostAfterMs: number): Track[] {
  const tracks: OpenTrack[] = [];
  let open: OpenTrack[] = [];
  for (const { offsetMs, detections } of samples) {
    open = open.filter(
      ({ last, strongMs }) =>
        offsetMs - last.offsetMs <= lostAfterMs && offsetMs - strongMs <= LONGEST_WEAK_RUN_MS,
    );
    const matches = pairUp(detections, open, (detection, track) => costOf(detection, track, offsetMs));
    for (const detection of detections) {
      const { label, score, strong, box } = detection;
      const last = { offsetMs, score, strong, box };
      const track: OpenTrack = matches.get(detection) ?? { label, points: [], last, strongMs: offsetMs };
      if (track.points.push(last) === 1) for (const list of [tracks, open]) list.push(track);
      track.last = last;
      if (strong) track.strongMs = offsetMs;
    }
  }
  return tracks.map(({ label, points }) => ({ label, points }));
}

/** Pairs each of `items` with at most one of `partners`, cheapest first. An undefined cost forbids a pair. */
export function pairUp<A, B>(
  items: readonly A[],
  partners: readonly B[],
  cost: (item: A, partner: B) => number | undefined,
): Map<A, B> {
  const candidates = items.flatMap((item) =>
    partners.flatMap((partner) => {
      const price = cost(item, partner);
      return price === undefined ? [] : [{ item, partner, price }];
    }),
  );
  return cheapestPairs(candidates);
}

/** Like `pairUp`, from a list of the possible pairs and their costs. */
export function cheapestPairs<A, B>(candidates: { item: A; partner: B; price: number }[]): Map<A, B> {
  const pairs = new Map<A, B>();
  const taken = new Set<B>();
  for (const { item, partner } of candidates.sort((a, b) => a.price - b.price)) {
    if (pairs.has(item) || taken.has(partner)) continue;
    pairs.set(item, partner);
    taken.add(partner);
  }
  return pairs;
}

/** The distance between two boxes in lengths of the larger, if one object could have made that move. */
export function stepBetween(a: Box, b: Box): number | undefined {
  const [[ax, ay], [bx, by]] = [centreOf(a), centreOf(b)];
  const step = Math.hypot(ax - bx, ay - by) / Math.max(a[2] - a[0], a[3] - a[1], b[2] - b[0], b[3] - b[1]);
  return step <= REACH_IN_LENGTHS ? step : undefined;
}

export function centreOf([left, top, right, bottom]: Box): [number, number] {
  return [(left + right) / 2, (top + bottom) / 2];
}

function costOf(detection: Detection, track: OpenTrack, offsetMs: number): number | undefined {
  if (detection.label !== track.label) return undefined;
  const expected = predict(track, offsetMs);
  const overlap = overlapOf(expected, detection.box);
  const step = stepBetween(expected, detection.box);
  // Only a track that has had a strong detection is trusted to have moved off its box.
  const isSure = detection.strong && track.points.some(({ strong }) => strong);
  if (step === undefined || (!isSure && overlap < WEAK_OVERLAP)) return undefined;
  const staleness = (offsetMs - track.last.offsetMs) / 10_000;
  // The steps of 10 outweigh every other term, so sure matches come first, then other strong detections, then
  // weak ones.
  return (isSure ? 0 : detection.strong ? 10 : 20) + step + (1 - overlap) + staleness;
}

function predict({ points, last }: OpenTrack, offsetMs: number): Box {
  const before = points.at(-3) ?? points.at(-2);
  if (!before || last.offsetMs - before.offsetMs > LONGEST_PREDICTION_MS) return last.box;
  const ahead = Math.min(offsetMs - last.offsetMs, LONGEST_PREDICTION_MS) / (last.offsetMs - before.offsetMs);
  const [[x, y], [fromX, fromY]] = [centreOf(last.box), centreOf(before.box)];
  const [dx, dy] = [(x - fromX) * ahead, (y - fromY) * ahead];
  return [last.box[0] + dx, last.box[1] + dy, last.box[2] + dx, last.box[3] + dy];
}
