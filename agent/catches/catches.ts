// Turns animals into catches, one each. Where the evidence is thin, the fate is unknown and `doubt` says why.
import { median } from "../platform/collections.ts";
import type { Fate } from "../protocol/event.ts";
import type { Span } from "../protocol/time.ts";
import { type Animal, BLIND_MS, isComing, MEMORY_MS, velocityAt, type Waypoint } from "./animals.ts";
import { ALIKE, appearanceOf, unlikeness } from "./appearance.ts";
import { type Episode, episodesOf, type Passage } from "./episodes.ts";
import { clarityOf } from "./follow.ts";
import { distance } from "./geometry.ts";

export interface Catch extends Span {
  /** When the animal came over the rail, or nearest to it. */
  timeMs: number;
  fate: Fate;
  doubt?: string;
  entry?: Passage | undefined;
  /** Where the fate is unknown, this exit may belong to another animal. */
  exit?: Passage | undefined;
  /** The animal that was seen to arrive, then any that was seen to leave and is taken to be the same. */
  animals: Animal[];
}

interface CatchContext {
  /** The spans in which the camera's footage was examined and its picture was usable. */
  watched: readonly Span[];
  discardWithinMs: number;
  /** The setting `counting.confidence`. */
  confidence: number;
}

/** An exit is put down to one animal only if its cost is this much lower than that of the next likeliest. */
const CLEAR_LEAD = 0.4;
/** Footage that ends this soon after a landing says nothing of its fate. */
const LEAST_WATCHED_MS = 3000;
/** A thing that is last seen this near the end of the footage was still in view. */
const STILL_IN_VIEW_MS = 4500;
/** With no line, an object has this long to move, which tells it from a fitting that looks like a fish. */
const ARRIVAL_MS = 8000;
const LEAST_ARRIVAL_HITS = 3;

/** The catches of a camera with a line, in time order. */
export function findCatches(animals: readonly Animal[], context: CatchContext): Catch[] {
  const episodes = animals.flatMap(episodesOf).filter((episode) => isAnimal(episode, context));
  const isLeaving = ({ story }: Episode): boolean => story === "left" || story === "splash";
  const catches = new Map(
    episodes.filter((one) => !isLeaving(one)).map((one) => [one, catchOf(one, context)]),
  );
  const strays: Catch[] = [];
  for (const leaver of episodes.filter(isLeaving).sort((a, b) => a.timeMs - b.timeMs)) {
    const suspects = [...catches]
      .filter(([, { exit }]) => !exit)
      .flatMap(([episode, found]) => {
        const cost = costOfPair(episode, leaver, context.discardWithinMs);
        return cost === undefined ? [] : [{ found, cost }];
      })
      .sort((a, b) => a.cost - b.cost);
    const likeliest = suspects.filter(({ cost }) => cost - (suspects[0]?.cost ?? 0) < CLEAR_LEAD);
    const [likely, rival] = likeliest;
    if (!likely) {
      if (leaver.story === "left") strays.push(catchOf(leaver, context));
      continue;
    }
    likely.found.exit = leaver.exit;
    likely.found.animals.push(leaver.animal);
    const doubt = `one of ${likeliest.length} that look alike went back over the side, and it may have been this one`;
    for (const { found } of likeliest)
      Object.assign(found, rival ? { fate: "unknown", doubt } : { fate: "discarded", doubt: undefined });
  }
  return [...catches.values(), ...strays].sort((a, b) => a.timeMs - b.timeMs);
}

/**
 * Whether an episode scores well enough to be an animal. In the water, a dark float has the shape of a fish.
 * So an object that came aboard has to score well on deck too, unless it did in most of its samples.
 */
function isAnimal({ story, path }: Episode, { confidence }: CatchContext): boolean {
  if (story === "splash") return true;
  if (story === "released") return clarityOf(scoresOf(path)) >= confidence;
  const aboard = path.filter(({ depth }) => depth > 0);
  return clarityOf(scoresOf(aboard)) >= confidence || (median(scoresOf(path)) ?? 0) >= confidence;
}

function scoresOf(path: readonly Waypoint[]): number[] {
  return path.map(({ score }) => score);
}

function catchOf(episode: Episode, { watched }: CatchContext): Catch {
  const { animal, path, timeMs, entry, exit } = episode;
  const [startMs, endMs] = [(path[0] as Waypoint).timeMs, (path.at(-1) as Waypoint).timeMs];
  return { startMs, endMs, timeMs, entry, exit, animals: [animal], ...fateOf(episode, endMs, watched) };
}

function fateOf(
  { story, timeMs }: Episode,
  lastSeenMs: number,
  watched: readonly Span[],
): Pick<Catch, "fate" | "doubt"> {
  const unknown = (doubt: string) => ({ fate: "unknown", doubt }) as const;
  if (story === "discarded" || story === "released") return { fate: story };
  if (story === "left")
    return unknown("it was seen to go over the side but not to come aboard, so it may be an earlier catch");
  const breakMs = watched.find(({ endMs }) => endMs >= lastSeenMs)?.endMs ?? lastSeenMs;
  const isCutShort = breakMs - lastSeenMs <= STILL_IN_VIEW_MS;
  if (story === "lost")
    return unknown(
      isCutShort ? "the footage breaks off while it is at the rail" : "it was lost from view at the rail",
    );
  if (breakMs - timeMs < LEAST_WATCHED_MS) return unknown("the footage breaks off as it comes aboard");
  if (!isCutShort) return { fate: "retained" };
  return watched.some(({ startMs }) => startMs > breakMs && startMs - breakMs <= MEMORY_MS)
    ? unknown("it lay on deck before a break in the footage, and was not seen after it")
    : { fate: "retained", doubt: "it was still on deck when the footage ended" };
}

/**
 * The cost of taking `leaver` for the animal of `episode`, which was lost from view. Undefined if it cannot
 * be.
 */
function costOfPair(episode: Episode, leaver: Episode, withinMs: number): number | undefined {
  const [last, first] = [episode.path.at(-1) as Waypoint, leaver.path[0] as Waypoint];
  const unseenMs = leaver.timeMs - last.timeMs;
  const isOpen = episode.story === "landed" || episode.story === "lost";
  if (!isOpen || episode.timeMs >= leaver.timeMs || unseenMs < 0 || unseenMs > withinMs) return undefined;
  const wasCarriedInboard = isComing(velocityAt(episode.path, "last"));
  if (leaver.story === "splash" && (unseenMs > BLIND_MS || last.depth <= 0 || wasCarriedInboard))
    return undefined;
  const unlike = unlikeness(appearanceOf(episode.path), appearanceOf(leaver.path));
  const isFromItsPlace = distance(last, first) <= Math.max(last.length, first.length);
  return unlike <= 1.5 * ALIKE ? unlike + (isFromItsPlace ? 0 : 0.5) : undefined;
}

/** The catches of a camera with no line: what moves into view, or is put on a deck where there was none. */
export function findArrivals(animals: readonly Animal[], context: CatchContext): Catch[] {
  const { watched } = context;
  let seenUntilMs = -Infinity;
  return animals.flatMap((animal): Catch | [] => {
    const { path, tracks } = animal;
    if (
      tracks.reduce((sum, { hits }) => sum + hits, 0) < LEAST_ARRIVAL_HITS ||
      clarityOf(scoresOf(path)) < context.confidence
    )
      return [];
    const [first, last] = [path[0] as Waypoint, path.at(-1) as Waypoint];
    const early = path.filter(({ timeMs }) => timeMs - first.timeMs <= ARRIVAL_MS);
    const watchedFromMs = watched.findLast(({ startMs }) => startMs <= first.timeMs)?.startMs ?? first.timeMs;
    const isBrought = early.some((point) => distance(point, first) >= first.length);
    const isPutDown =
      first.timeMs - Math.max(seenUntilMs, watchedFromMs) >= STILL_IN_VIEW_MS &&
      last.timeMs - first.timeMs >= STILL_IN_VIEW_MS;
    seenUntilMs = Math.max(seenUntilMs, last.timeMs);
    if (!isBrought && !isPutDown) return [];
    const timeMs = isBrought ? briskestMs(early) : first.timeMs;
    const doubt = "its camera has no line in counting.lines";
    return {
      startMs: first.timeMs,
      endMs: last.timeMs,
      timeMs,
      fate: "unknown",
      doubt,
      animals: [animal],
    };
  });
}

/**
 * The time at which an animal first moves away from where it appeared at half its top speed or more. That
 * marks the landing, since a fish is led in slowly and then swung aboard.
 */
function briskestMs(path: readonly Waypoint[]): number {
  const awayOf = (point: Waypoint): number => distance(point, path[0] as Waypoint);
  const speeds = path.map((point) => {
    const next = path.find(({ timeMs }) => timeMs - point.timeMs >= 400);
    return next ? Math.max(0, awayOf(next) - awayOf(point)) / (next.timeMs - point.timeMs) : 0;
  });
  const top = Math.max(...speeds);
  return (path[speeds.findIndex((speed) => speed >= top / 2)] as Waypoint).timeMs;
}
