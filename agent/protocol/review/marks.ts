// Ties judgements to the footage, and finds the events that now stand for them. Event ids and times change
// with the clock and the analysis. A recording's hash and an offset do not.
import { sha256OfJson } from "../chain.ts";
import type { Event } from "../event.ts";
import { isoTime } from "../time.ts";
import type { Box } from "../tracks.ts";
import type { Mark, Spot } from "./entries.ts";

/** Where a mark lies now, and the event that matches it, if one does. */
export interface Place {
  eventId: string | null;
  timeMs: number;
}

/** A mark's time by the present clock, or its stored time if it is not in `places`. */
export function placedMs({ id, time }: Mark, places: ReadonlyMap<string, Place>): number {
  return places.get(id)?.timeMs ?? Date.parse(time);
}

/** Another analysis times a catch within a second or two, and a sighting's start less closely. */
const REACH_MS = { catch: 3000, other: 10_000 };
export const LONGEST_REACH_MS = REACH_MS.other;

/** When a catch came over the rail, or any other event began. */
export function momentOf({ kind, time, start }: Event): number {
  return Date.parse((kind === "catch" && time) || start);
}

/**
 * An event's moment as an offset into its first and last recordings, the nearer first. An event without
 * recordings uses its own id in place of a recording's hash.
 */
export function spotsOf(event: Event): [Spot, ...Spot[]] {
  const [first, last] = [event.recordings[0], event.recordings.at(-1)];
  if (!first) return [{ recording: event.id, offsetMs: 0 }];
  const momentMs = momentOf(event);
  const early = { recording: first.sha256, offsetMs: first.offsetMs + momentMs - Date.parse(event.start) };
  if (last === first || last?.endOffsetMs === undefined) return [early];
  const late = { recording: last.sha256, offsetMs: last.endOffsetMs + momentMs - Date.parse(event.end) };
  if (late.offsetMs < -LONGEST_REACH_MS) return [early];
  return late.offsetMs < 0 ? [early, late] : [late, early];
}

type Subject = Pick<Mark, "kind" | "label" | "camera">;

/** A better model may give a catch another label. */
function isAlike(subject: Subject, event: Event): boolean {
  return subject.kind === event.kind && (subject.kind === "catch" || subject.label === event.label);
}

/**
 * A mark's `reachMs`: a share of the time to the nearest similar event, so that a judgement never passes to
 * the next animal.
 */
export function reachAmong(
  subject: Subject,
  timeMs: number,
  neighbours: readonly Event[],
  share = 1 / 2,
): number {
  const waysMs = neighbours
    .filter((other) => other.camera === subject.camera && isAlike(subject, other))
    .map((other) => Math.floor(Math.abs(momentOf(other) - timeMs) * share));
  return Math.min(REACH_MS[subject.kind === "catch" ? "catch" : "other"], ...waysMs);
}

export function markIdOf(event: Event): string {
  return sha256OfJson([event.id, spotsOf(event)[0]]).slice(0, 20);
}

export function markOf(event: Event, nearby: readonly Event[]): Mark {
  const { id, kind, label, camera, position, analysis } = event;
  const [timeMs, spots] = [momentOf(event), spotsOf(event)];
  const neighbours = nearby.filter((other) => other.id !== id && other.analysis === analysis);
  return {
    ...{ id: markIdOf(event), kind, label, camera, time: isoTime(timeMs), spots },
    reachMs: reachAmong(event, timeMs, neighbours),
    event: { id, basis: sha256OfJson([analysis, timeMs - spots[0].offsetMs]).slice(0, 12) },
    box: event.still?.boxes[0] ?? null,
    position,
  };
}

interface Pair {
  mark: Mark;
  event: Event;
  /** How much later than the mark the event is. */
  laterMs: number;
}

/**
 * Places each mark, by id. A mark that no event matches is timed from its recording's start, if `startOf`
 * knows that. Expects only events that are neither withdrawn nor replaced.
 */
export function placeMarks(
  marks: readonly Mark[],
  events: Iterable<Event>,
  startOf: (recording: string) => number | undefined,
): Map<string, Place> {
  const places = new Map<string, Place>();
  const holders = new Map<Event, Mark[]>();
  for (const { mark, event, laterMs } of pairsOf(marks, events).sort(byLikeness)) {
    const others = holders.get(event) ?? [];
    if (places.has(mark.id) || !others.every((other) => mayShare(mark, other))) continue;
    holders.set(event, [...others, mark]);
    places.set(mark.id, { eventId: event.id, timeMs: momentOf(event) - laterMs });
  }
  for (const { id, spots, time } of marks.filter((mark) => !places.has(mark.id))) {
    const [{ recording, offsetMs }] = spots as [Spot];
    const startMs = startOf(recording);
    places.set(id, { eventId: null, timeMs: startMs === undefined ? Date.parse(time) : startMs + offsetMs });
  }
  return places;
}

function pairsOf(marks: readonly Mark[], events: Iterable<Event>): Pair[] {
  const byRecording = new Map<string, { mark: Mark; offsetMs: number }[]>();
  for (const mark of marks) {
    for (const { recording, offsetMs } of mark.spots) {
      if (!byRecording.has(recording)) byRecording.set(recording, []);
      byRecording.get(recording)?.push({ mark, offsetMs });
    }
  }
  const pairs: Pair[] = [];
  for (const event of events) {
    const [spot] = spotsOf(event);
    for (const { mark, offsetMs } of byRecording.get(spot.recording) ?? []) {
      const laterMs = spot.offsetMs - offsetMs;
      // A catch that was added at the very moment of another has a reach of 0, and must not match that event.
      const isInReach = Math.abs(laterMs) < mark.reachMs || (laterMs === 0 && mark.event !== null);
      if (isInReach && isAlike(mark, event) && streamOf(mark) === streamOf(event))
        pairs.push({ mark, event, laterMs });
    }
  }
  return pairs;
}

/** Cameras may be renamed, but those that share a file keep the ending that tells them apart. */
function streamOf({ camera }: Pick<Mark, "camera">): string | undefined {
  return /_stream\d+$/.exec(camera ?? "")?.[0];
}

/** Nearest first. Two animals in one frame are told apart by their boxes. */
function byLikeness(a: Pair, b: Pair): number {
  const isOther = ({ mark, event }: Pair): number => Number(mark.event?.id !== event.id);
  return (
    Math.abs(a.laterMs) - Math.abs(b.laterMs) ||
    Number(a.mark.event === null) - Number(b.mark.event === null) ||
    boxesApart(a.mark.box, a.event.still?.boxes[0]) - boxesApart(b.mark.box, b.event.still?.boxes[0]) ||
    isOther(a) - isOther(b) ||
    (a.mark.id + a.event.id < b.mark.id + b.event.id ? -1 : 1)
  );
}

function boxesApart(a: Box | null, b: Box | undefined): number {
  return a && b ? Math.hypot(...a.map((edge, side) => edge - (b[side] as number))) : 1;
}

/** Whether two marks may match one event. Two from the same analysis and clock are of different animals. */
function mayShare(a: Mark, b: Mark): boolean {
  return a.event !== null && b.event !== null && a.event.basis !== b.event.basis;
}
