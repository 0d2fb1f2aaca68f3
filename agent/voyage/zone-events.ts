import type { Finding } from "../ledger/findings.ts";
import type { Fix } from "../ledger/samples.ts";
import { isoTime } from "../protocol/time.ts";
import { cosine, METRES_PER_DEGREE } from "./track.ts";
import { type Zone, zonesAt } from "./zones.ts";

export const ZONE_EVENT_KINDS = ["zone-entry", "zone-exit"];

/** How a fix lies to the zones: clearly inside some, and too near the edge of some to tell. */
export interface Mark {
  timeMs: number;
  inside: string[];
  onEdge: string[];
}

/** A stay on one side of a zone's edge, from its first mark to its last. */
interface Stay {
  isInside: boolean;
  firstMs: number;
  lastMs: number;
}

/** Marks a track at its ends and on both sides of every change. */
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
  return { timeMs, inside, onEdge: touched.filter((name) => !inside.includes(name)) };
}

/** Entries and exits. One counts if the vessel then stays on that side for `dwellMs`. Expects time order. */
export function findZoneEvents(marks: readonly Mark[], dwellMs: number, maxGapMs: number): Finding[] {
  return [...new Set(marks.flatMap(({ inside }) => inside))].flatMap((label) => {
    const stays = staysOf(marks, label);
    const findings: Finding[] = [];
    // Where a track begins, the vessel was not seen to arrive.
    let wasInside = stays[0]?.isInside;
    for (const [index, { isInside, firstMs, lastMs }] of stays.entries()) {
      if (isInside === wasInside || (stays[index + 1]?.firstMs ?? lastMs) - firstMs < dwellMs) continue;
      wasInside = isInside;
      const sinceMs = stays[index - 1]?.lastMs ?? firstMs;
      const note =
        firstMs - sinceMs > maxGapMs ? `it crossed at some time after ${isoTime(sinceMs)}` : undefined;
      const kind = isInside ? "zone-entry" : "zone-exit";
      findings.push({ kind, camera: null, label, startMs: firstMs, endMs: firstMs, note });
    }
    return findings;
  });
}

function staysOf(marks: readonly Mark[], name: string): Stay[] {
  const stays: Stay[] = [];
  for (const { timeMs, inside } of marks.filter(({ onEdge }) => !onEdge.includes(name))) {
    const [last, isInside] = [stays.at(-1), inside.includes(name)];
    if (last?.isInside === isInside) last.lastMs = timeMs;
    else stays.push({ isInside, firstMs: timeMs, lastMs: timeMs });
  }
  return stays;
}
