import type { Finding } from "../events/finding.ts";
import type { Position } from "../protocol/event.ts";
import { isoTime } from "../protocol/time.ts";
import type { Fix } from "./observations.ts";
import { isFarJump } from "./screening.ts";
import { cosine, METRES_PER_DEGREE, metresBetween } from "./track.ts";
import { type Zone, zonesAt } from "./zones.ts";

export const ZONE_EVENT_KINDS = ["zone-entry", "zone-exit"];

/** A fix, with the zones that it is clearly inside, and the zones whose edge is too near to tell. */
export interface Mark extends Position {
  timeMs: number;
  inside: string[];
  onEdge: string[];
}

/** A stay on one side of a zone's edge, from its first mark to its last. */
interface Stay {
  isInside: boolean;
  first: Mark;
  last: Mark;
}

/** Keeps a track's first and last fixes, and the fixes on both sides of every change of zones. */
export function markTrack(track: readonly Fix[], zones: readonly Zone[], marginMetres: number): Mark[] {
  const marks = track.map((fix) => markOf(fix, zones, marginMetres));
  const keys = marks.map(({ inside, onEdge }) => JSON.stringify([inside, onEdge]));
  return marks.filter((_, index) => keys[index] !== keys[index - 1] || keys[index] !== keys[index + 1]);
}

function markOf({ timeMs, lat, lon }: Fix, zones: readonly Zone[], marginMetres: number): Mark {
  const north = marginMetres / METRES_PER_DEGREE;
  const east = north / cosine(lat);
  const around = [
    { lat, lon },
    { lat: lat + north, lon },
    { lat: lat - north, lon },
    { lat, lon: lon + east },
    { lat, lon: lon - east },
  ].map((position) => zonesAt(zones, position));
  const touched = [...new Set(around.flat())].sort();
  const inside = touched.filter((name) => around.every((names) => names.includes(name)));
  return { timeMs, lat, lon, inside, onEdge: touched.filter((name) => !inside.includes(name)) };
}

/** Finds entries and exits after which the vessel stays on that side for `dwellMs`. Expects time order. */
export function findZoneEvents(marks: readonly Mark[], dwellMs: number, maxGapMs: number): Finding[] {
  return [...new Set(marks.flatMap(({ inside }) => inside))].flatMap((label) => {
    const stays = staysOf(marks, label);
    const findings: Finding[] = [];
    // A track that begins inside a zone is not an entry, since the vessel was not seen to arrive.
    let wasInside = stays[0]?.isInside;
    for (const [index, { isInside, first, last }] of stays.entries()) {
      const { timeMs } = first;
      if (isInside === wasInside || (stays[index + 1]?.first ?? last).timeMs - timeMs < dwellMs) continue;
      wasInside = isInside;
      const note = doubtOfCrossing(stays[index - 1]?.last ?? first, first, maxGapMs);
      const kind = isInside ? "zone-entry" : "zone-exit";
      findings.push({ kind, camera: null, label, startMs: timeMs, endMs: timeMs, note });
    }
    return findings;
  });
}

function doubtOfCrossing(from: Mark, to: Mark, maxGapMs: number): string | undefined {
  if (isFarJump(from, to))
    return `it may not have happened: the track jumps ${Math.round(metresBetween(from, to) / 1000)} km here, which no vessel can`;
  return to.timeMs - from.timeMs > maxGapMs
    ? `it crossed at some time after ${isoTime(from.timeMs)}`
    : undefined;
}

function staysOf(marks: readonly Mark[], name: string): Stay[] {
  const stays: Stay[] = [];
  for (const mark of marks.filter(({ onEdge }) => !onEdge.includes(name))) {
    const [stay, isInside] = [stays.at(-1), mark.inside.includes(name)];
    if (stay?.isInside === isInside) stay.last = mark;
    else stays.push({ isInside, first: mark, last: mark });
  }
  return stays;
}
