// Joins tracks into animals. The same rules bridge blur, occlusion, and the ends of segments and files.

import type { TrackSummary } from "../events/track-summary.ts";
import { OVERLAP_MS } from "../events/trajectories.ts";
import { indexAt } from "../media/probe/timeline.ts";
import { byStart } from "../protocol/time.ts";
import { cheapestPairs } from "../vision/tracking/tracking.ts";
import { ALIKE, type Appearance, appearanceOf, NO_COLOUR, unlikeness } from "./appearance.ts";
import { distance, type Point, placeAtRail, type Spot, spotOf, type View } from "./geometry.ts";

/** A track on its camera's timeline. It has a `path` if its label can be a catch. */
export interface FollowedTrack extends TrackSummary {
  id: number;
}

export interface Waypoint extends Spot, Appearance {
  timeMs: number;
  score: number;
  /** The animal's place relative to the rail, from `placeAtRail`. With no line, both are 0. */
  depth: number;
  past: number;
}

/** In picture lengths a second. Its `depth` is the speed inboard. */
type Velocity = Point & { depth: number };

export interface Animal {
  tracks: FollowedTrack[];
  /** In time order, and never empty. */
  path: Waypoint[];
}

/** The break that a link would bridge, from the end of one track to the start of another. */
interface Break {
  from: Waypoint;
  to: Waypoint;
  waitMs: number;
  step: number;
  length: number;
  unlike: number;
  leaving: Velocity | undefined;
  arriving: Velocity | undefined;
}

/** For this long, an animal that is seen again where it lay is the same one. */
export const MEMORY_MS = 60_000;
/** For this long, an animal that is lost from view while moving can be picked up again. */
export const BLIND_MS = 3000;
/** A break this short leaves no time for another animal to take the place of the first. */
const BLINK_MS = 500;
/**
 * In picture lengths: the top speed (a second) and the range of a thrown animal, and the least speed that is
 * more than jitter of its box.
 */
const MOTION = { fastest: 0.7, farthest: 0.55, least: 0.015 };
/** Two positions this close, in lengths of the animal, are the same place. */
const SAME_PLACE = 0.6;
const MOST_UNLIKE = 2 * ALIKE;
const LEAST_COSINE = 0.2;

/** The animals, in the order in which they were first seen. Expects tracks of one label. */
export function findAnimals(tracks: readonly FollowedTrack[], view: View): Animal[] {
  const pieces = tracks.toSorted(byStart).map((track) => ({ track, path: waypointsOf(track, view) }));
  const links = pieces.flatMap((earlier, index) => {
    const last = indexAt(pieces, earlier.track.endMs + MEMORY_MS, ({ track }) => track.startMs);
    const later = pieces.slice(index + 1, last + 1);
    return later.flatMap((next) => {
      const cost = costOfLink(earlier.path, next.path);
      return cost === undefined ? [] : [{ item: earlier, partner: next, price: cost }];
    });
  });
  const nextOf = cheapestPairs(links);
  const continued = new Set(nextOf.values());
  return pieces
    .filter((piece) => !continued.has(piece))
    .map((first) => {
      const own = [first];
      for (let next = nextOf.get(first); next; next = nextOf.get(next)) own.push(next);
      const path = own.flatMap((piece, index) =>
        piece.path.filter(({ timeMs }) => timeMs < (own[index + 1]?.track.startMs ?? Infinity)),
      );
      return { tracks: own.map(({ track }) => track), path };
    });
}

function waypointsOf({ path = [], species }: FollowedTrack, { size, line }: View): Waypoint[] {
  return path.map(({ offsetMs, score, box, colour = NO_COLOUR }) => {
    const spot = spotOf(box, size);
    const place = line ? placeAtRail(spot, line, size) : { depth: 0, past: 0 };
    return { ...spot, ...place, timeMs: offsetMs, score, colour, species: species?.label };
  });
}

/** The velocity at one end of a path. Undefined if the animal is at rest, or the path has only one point. */
export function velocityAt(path: readonly Waypoint[], end: "first" | "last"): Velocity | undefined {
  const inwards = end === "first" ? path : path.toReversed();
  const tip = inwards[0] as Waypoint;
  const other =
    inwards.find(({ timeMs }) => Math.abs(timeMs - tip.timeMs) >= 400) ?? (inwards.at(-1) as Waypoint);
  const seconds = (other.timeMs - tip.timeMs) / 1000;
  const moved = distance(tip, other);
  if (seconds === 0 || moved < 0.1 * tip.length || moved / Math.abs(seconds) < MOTION.least) return undefined;
  return {
    x: (other.x - tip.x) / seconds,
    y: (other.y - tip.y) / seconds,
    depth: (other.depth - tip.depth) / seconds,
  };
}

/** How unlikely it is that one path continues another. Undefined if it cannot. */
function costOfLink(earlier: readonly Waypoint[], later: readonly Waypoint[]): number | undefined {
  const [from, to] = [earlier.at(-1) as Waypoint, later[0] as Waypoint];
  const waitMs = to.timeMs - from.timeMs;
  const [step, length] = [distance(from, to), Math.max(from.length, to.length)];
  const isNear = waitMs <= BLIND_MS || step <= SAME_PLACE * length;
  if (!isNear || waitMs < -OVERLAP_MS || (later.at(-1) as Waypoint).timeMs <= from.timeMs) return undefined;
  // Tracks that are in different places at the same time are different animals.
  const meanwhile = earlier.findLast(({ timeMs }) => timeMs <= to.timeMs) ?? from;
  if (waitMs < 0 && distance(meanwhile, to) > SAME_PLACE * length) return undefined;
  const unlike = unlikeness(appearanceOf(earlier), appearanceOf(later));
  if (unlike > MOST_UNLIKE) return undefined;
  const [leaving, arriving] = [velocityAt(earlier, "last"), velocityAt(later, "first")];
  const ends = { from, to, waitMs, step, length, unlike, leaving, arriving };
  return costInPlace(ends) ?? costOfLeap(ends);
}

function costInPlace(ends: Break): number | undefined {
  const { from, to, waitMs, step, length, unlike, leaving, arriving } = ends;
  if (step > SAME_PLACE * length) return undefined;
  // Nothing lies still in the sea.
  const mayLie = Math.min(from.depth, to.depth) >= 0 && !leaving;
  // In the water, an approaching animal is a new one if the earlier track was leaving, or had come nearer the
  // boat.
  const isAnother = isComing(arriving) && (isGoing(leaving) || from.depth - to.depth > length / 4);
  const isSoon = waitMs <= BLIND_MS && !isAnother && (mayLie || waitMs <= BLINK_MS || unlike <= ALIKE);
  if (!isSoon && !(mayLie && unlike <= ALIKE)) return undefined;
  const aboutTurn = isComing(leaving) && isGoing(arriving) ? 1.5 : 0;
  return step / length + unlike + aboutTurn + Math.min(1.5, Math.abs(waitMs) / BLIND_MS / 2);
}

/**
 * The cost of a link between two places. It needs continuous motion: any velocity that was measured, at
 * either end, has to point along the leap.
 */
function costOfLeap(ends: Break): number | undefined {
  const { from, to, waitMs, step, length, unlike, leaving, arriving } = ends;
  const reach = Math.min(MOTION.farthest, length + (MOTION.fastest * waitMs) / 1000);
  if (waitMs < 0 || waitMs > BLIND_MS || step > reach) return undefined;
  const cosineOf = ({ x, y }: Point): number =>
    (x * (to.x - from.x) + y * (to.y - from.y)) / (Math.hypot(x, y) * step);
  const cosines = [leaving, arriving].flatMap((velocity) => (velocity ? cosineOf(velocity) : []));
  // An animal that hung at the rail and is next seen further out has slipped away.
  const slips =
    !leaving && !isComing(arriving) && to.depth < from.depth && from.depth < 0 && waitMs <= BLIND_MS / 2;
  if ((cosines.length === 0 && !slips) || !cosines.every((cosine) => cosine >= LEAST_COSINE))
    return undefined;
  return 1 + step / MOTION.farthest + waitMs / BLIND_MS + unlike - Math.max(0, ...cosines) / 2;
}

export function isComing(velocity: Velocity | undefined): boolean {
  return !!velocity && velocity.depth > MOTION.least;
}

function isGoing(velocity: Velocity | undefined): boolean {
  return !!velocity && velocity.depth < -MOTION.least;
}
