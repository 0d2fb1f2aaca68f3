// Splits one animal's path into episodes at the rail, such as a landing, a discard or a release.
import { type Animal, velocityAt, type Waypoint } from "./animals.ts";

export interface Passage {
  timeMs: number;
  /** The animal was tracked from one side of the line to the other, so this is also a crossing event. */
  isCrossing: boolean;
}

export interface Episode {
  /**
   * `landed` came aboard and `discarded` also went back. `released` came to the rail and went away, and
   * `lost` vanished there. `left` went over the side without having been seen to come. `splash` showed for a
   * moment in the water, which means something only if an animal has just vanished from the deck.
   */
  story: "landed" | "discarded" | "released" | "lost" | "left" | "splash";
  timeMs: number;
  entry?: Passage | undefined;
  exit?: Passage | undefined;
  animal: Animal;
  path: Waypoint[];
}

/** An unbroken time on one side of the line. */
interface Stay {
  isAboard: boolean;
  path: Waypoint[];
  /**
   * How the animal came to this side. Undefined for the first stay, or if it went round an end of the line.
   */
  arrival: Passage | undefined;
}

// Depths are in picture lengths.
/** A box whose middle is this near the line is on neither side. */
const LINE_WIDTH = 0.02;
/** How far from the line an animal is still at the rail. */
const AT_RAIL = 0.13;
/** A smaller change of depth may be only a struggle, or jitter of the box. */
const CLEAR_MOVE = 0.05;
/** An animal that is back on its side this soon has only swung on its line or gaff. */
const SWING_MS = 2500;
/** The sea throws up shapes that pass for a fish in a frame or two. */
const LEAST = { hits: 2, hitsInWater: 3, inWaterMs: 800 };

/**
 * An animal usually has one episode, or none if it never came near the rail. It has more when the track of a
 * thrown fish carries on with the next fish.
 */
export function episodesOf(animal: Animal): Episode[] {
  const hits = animal.tracks.reduce((sum, track) => sum + track.hits, 0);
  const stays = withoutSwings(staysOf(animal.path));
  const [first] = stays;
  if (stays.length === 1 && first && !first.isAboard) {
    const found = inWater(first.path, hits);
    return found ? [{ ...found, animal, path: first.path }] : [];
  }
  if (hits < LEAST.hits) return [];
  return stays.flatMap((stay, index): Episode[] => {
    if (!stay.isAboard) return [];
    const [before, after] = [stays[index - 1], stays[index + 1]];
    const entry = before ? stay.arrival : hoisted(stay.path);
    const exit = after ? after.arrival : thrown(stay.path);
    const path = [before, stay, after].flatMap((one) => one?.path ?? []);
    if (entry)
      return [{ story: exit ? "discarded" : "landed", timeMs: entry.timeMs, entry, exit, animal, path }];
    return exit ? [{ story: "left", timeMs: exit.timeMs, exit, animal, path }] : [];
  });
}

function staysOf(path: readonly Waypoint[]): Stay[] {
  const stays: Stay[] = [];
  let clear: Waypoint | undefined;
  const onLine: Waypoint[] = [];
  for (const point of path) {
    const stay = stays.at(-1);
    if (Math.abs(point.depth) < LINE_WIDTH) {
      (stay?.path ?? onLine).push(point);
      continue;
    }
    if (stay?.isAboard === point.depth > 0) stay.path.push(point);
    else {
      const arrival = clear && passageBetween(clear, point);
      stays.push({ isAboard: point.depth > 0, path: [...onLine.splice(0), point], arrival });
    }
    clear = point;
  }
  return stays;
}

function passageBetween(from: Waypoint, to: Waypoint): Passage | undefined {
  const share = from.depth / (from.depth - to.depth);
  const isRoundAnEnd = from.past > 0 && to.past > 0;
  return isRoundAnEnd
    ? undefined
    : { timeMs: Math.round(from.timeMs + (to.timeMs - from.timeMs) * share), isCrossing: true };
}

/**
 * Merges each stay that was only a swing into the stays around it. Outboard swings are merged first, so that
 * a landing keeps its time.
 */
function withoutSwings(stays: readonly Stay[]): Stay[] {
  const isSwing = (index: number, isAboard: boolean): boolean => {
    const [stay, next] = [stays[index] as Stay, stays[index + 1]];
    if (stay.isAboard !== isAboard || !stay.arrival || !next?.arrival) return false;
    const staysAtRail = !isAboard && stay.path.every(({ depth }) => depth > -AT_RAIL);
    return staysAtRail || next.arrival.timeMs - stay.arrival.timeMs < SWING_MS;
  };
  const at = [false, true]
    .map((isAboard) => stays.findIndex((_, index) => isSwing(index, isAboard)))
    .find((index) => index > 0);
  if (at === undefined) return [...stays];
  const three = stays.slice(at - 1, at + 2);
  return withoutSwings(
    stays.toSpliced(at - 1, 3, { ...(three[0] as Stay), path: three.flatMap(({ path }) => path) }),
  );
}

function isAtRail({ depth, past, length }: Waypoint): boolean {
  return Math.abs(depth) <= Math.max(AT_RAIL, length) && past <= length / 2;
}

/** An entry with no crossing seen, since the hull hides many animals until they are on the rail. */
function hoisted(path: readonly Waypoint[]): Passage | undefined {
  const first = path[0] as Waypoint;
  const goesInboard = path.some(
    ({ timeMs, depth }) => timeMs - first.timeMs <= SWING_MS && depth - first.depth >= 2 * CLEAR_MOVE,
  );
  return isOnRail(first) && goesInboard ? { timeMs: first.timeMs, isCrossing: false } : undefined;
}

/** An exit with no crossing seen, since the hull hides an animal as soon as it is over the rail. */
function thrown(path: readonly Waypoint[]): Passage | undefined {
  const last = path.at(-1) as Waypoint;
  const wasInboard = path.some(({ depth }) => depth - last.depth >= 2 * CLEAR_MOVE);
  const goesOutboard = (velocityAt(path, "last")?.depth ?? 0) < -CLEAR_MOVE;
  return isOnRail(last) && wasInboard && goesOutboard
    ? { timeMs: last.timeMs, isCrossing: false }
    : undefined;
}

function isOnRail({ depth, past, length }: Waypoint): boolean {
  return depth <= length / 2 + LINE_WIDTH && past === 0;
}

function inWater(path: readonly Waypoint[], hits: number): Omit<Episode, "animal" | "path"> | undefined {
  const [first, last] = [path[0] as Waypoint, path.at(-1) as Waypoint];
  const nearest = path.reduce((a, b) => (b.depth > a.depth ? b : a));
  const seenMs = last.timeMs - first.timeMs;
  const [came, went] = [nearest.depth - first.depth, nearest.depth - last.depth];
  if (hits > 0 && came < LINE_WIDTH && seenMs < SWING_MS)
    return { story: "splash", timeMs: first.timeMs, exit: { timeMs: first.timeMs, isCrossing: false } };
  if (hits < LEAST.hitsInWater || seenMs < LEAST.inWaterMs || !isAtRail(nearest)) return undefined;
  // What never moves is part of the boat.
  if (Math.max(came, went) < LINE_WIDTH) return undefined;
  if (last.depth > -LINE_WIDTH && (velocityAt(path, "last")?.depth ?? 0) > 2 * CLEAR_MOVE)
    return { story: "landed", timeMs: last.timeMs, entry: { timeMs: last.timeMs, isCrossing: false } };
  const arrived = path.find(({ depth }) => nearest.depth - depth <= 0.8 * CLEAR_MOVE) as Waypoint;
  return { story: went < CLEAR_MOVE ? "lost" : "released", timeMs: arrived.timeMs };
}
