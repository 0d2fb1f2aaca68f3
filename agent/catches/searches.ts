// Plans extra samples for the parts that a track lacks: before an animal was first seen, and after it was
// last seen.
import type { CountingLine } from "../events/settings.ts";
import type { Size } from "../media/frame.ts";
import type { Span } from "../protocol/time.ts";
import { isSamePlace, type Window, widenBox } from "../vision/detection.ts";
import type { Track, TrackPoint } from "../vision/tracking/tracking.ts";
import { MEMORY_MS } from "./animals.ts";
import {
  carriedOn,
  depthOf,
  onLine,
  RAIL_REACH,
  railBox,
  spotOf,
  type View,
  windowAround,
} from "./geometry.ts";

/** A span in which a window is sampled every `stepMs`, whether or not anything is detected there. */
export interface Search extends Span {
  stepMs: number;
  window: Window;
}

/** Times are relative to a track's first point (for searches before it) or its last (for those after). */
const PLANS = {
  /** What turns up on deck was led to the rail, and swung over it. */
  approach: { fromMs: -5000, toMs: 0, stepMs: 900 },
  landing: { fromMs: -1500, toMs: 0, stepMs: 200 },
  /** What vanishes from the deck may have been thrown, and is a blur until it hits the water. */
  throw: { fromMs: 0, toMs: 2000, stepMs: 400 },
  /** An animal that is lost as it passes the rail is detected in only one frame of several. */
  swing: { fromMs: 0, toMs: 800, stepMs: 100 },
  /** Foam hides an animal in the water for a while. */
  rise: { fromMs: -2000, toMs: 0, stepMs: 900 },
  dive: { fromMs: 0, toMs: 3000, stepMs: 900 },
};
/** An animal may be lost for this long as it is swung aboard. */
const UNSEEN_MS = 1500;
/** An animal that shows in the same place again this soon was only covered. */
const COVERED_MS = 10_000;
/** A track that begins where another track was this recently is a second box on the same animal. */
const TWIN_MS = 2500;

// These distances are in picture lengths.
const RAIL = { depths: [-0.17, 0.03], margin: 0.06 } as const;
/** How far an animal strays while it is not seen. */
const DRIFT = 0.12;
/** An animal that moved this far inboard over its last three points is being carried away. */
const CARRIED = 0.03;

/** The water in which animals are brought up and into which they are thrown, and the rail itself. */
export function railWindow(line: CountingLine, size: Size, soughtLength: number): Window {
  return { box: widenBox(railBox(line, size, RAIL.depths), RAIL.margin, size), soughtLength };
}

/**
 * The searches that some tracks call for. There are none without a line, which says where animals come from.
 */
export function searchesFor(tracks: readonly Track[], view: View): Search[] {
  const { line, size } = view;
  if (!line) return [];
  const paths = tracks.map(({ points }) => points).filter((points) => points.some(({ strong }) => strong));
  const endsAt = (index: number): TrackPoint[] => paths.map((points) => points.at(index) as TrackPoint);
  const [firsts, lasts] = [endsAt(0), endsAt(-1)];
  const inWater = ({ box }: TrackPoint): Window => windowAround([box], DRIFT, size);
  const atRail = ({ box }: TrackPoint): Window => railWindow(line, size, spotOf(box, size).length);

  const before = firsts.flatMap((first) => {
    const depth = depthOf(first.box, view);
    const mayContinue =
      lasts.some((last) => follows(first, last, isSamePlace(first.box, last.box) ? MEMORY_MS : UNSEEN_MS)) ||
      paths.some((points) =>
        points.some((point) => follows(first, point, TWIN_MS) && isSamePlace(first.box, point.box)),
      );
    if (mayContinue || depth <= -RAIL_REACH) return [];
    if (depth <= 0) return search(first, PLANS.rise, inWater(first));
    const wayIn = windowAround([first.box, onLine(first.box, line, size)], DRIFT, size);
    return [search(first, PLANS.approach, atRail(first)), search(first, PLANS.landing, wayIn)];
  });
  const after = paths.flatMap((points) => {
    const [earlier, last] = [points.at(-3), points.at(-1) as TrackPoint];
    const depth = depthOf(last.box, view);
    if (depth <= 0) return depth > -RAIL_REACH ? search(last, PLANS.dive, inWater(last)) : [];
    const liesThere = firsts.some(
      (first) => isSamePlace(first.box, last.box) && follows(first, last, COVERED_MS),
    );
    const isCarriedInboard = !earlier || depth - depthOf(earlier.box, view) > CARRIED;
    return liesThere || isCarriedInboard ? [] : search(last, PLANS.throw, atRail(last));
  });
  const crossing = paths.flatMap((points) => {
    const [earlier, last] = [points.at(-2), points.at(-1) as TrackPoint];
    if (!earlier || Math.abs(depthOf(last.box, view)) > RAIL_REACH / 2) return [];
    const expected = carriedOn(earlier.box, last.box, PLANS.swing.toMs / (last.offsetMs - earlier.offsetMs));
    const isSwung = Math.abs(depthOf(expected, view) - depthOf(last.box, view)) > CARRIED;
    return isSwung ? search(last, PLANS.swing, windowAround([last.box, expected], RAIL.margin, size)) : [];
  });
  return [...before, ...after, ...crossing];
}

function follows(later: TrackPoint, earlier: TrackPoint, withinMs: number): boolean {
  return later.offsetMs > earlier.offsetMs && later.offsetMs - earlier.offsetMs <= withinMs;
}

function search(
  { offsetMs }: TrackPoint,
  { fromMs, toMs, stepMs }: typeof PLANS.throw,
  window: Window,
): Search {
  return { startMs: offsetMs + fromMs, endMs: offsetMs + toMs, stepMs, window };
}
