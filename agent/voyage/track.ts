import type { Position } from "../protocol/event.ts";
import type { Fix } from "./observations.ts";

export const KNOTS_PER_METRE_A_SECOND = 3600 / 1852;
export const METRES_PER_DEGREE = 111_195;
/** How near in time a fix must be to give the vessel's position, when interpolation is not possible. */
export const NEAR_MS = 120_000;

/** Faster than any working boat. */
const TOP_KNOTS = 70;
/** The error allowed for poor reception, two antennas and rounded times together. */
const JITTER_METRES = 300;

export interface Motion {
  position: Position;
  speedKnots: number | null;
}

export function wrapLongitude(degrees: number): number {
  return Math.abs(degrees) <= 180 ? degrees : degrees - 360 * Math.round(degrees / 360);
}

export function rounded(value: number, decimals: number): number {
  // Adding zero turns -0 into 0.
  return Number(value.toFixed(decimals)) + 0;
}

/** Where the vessel was, from the fixes on either side of a time. Undefined if neither is near enough. */
export function motionAt(
  timeMs: number,
  before: Fix | undefined,
  after: Fix | undefined,
  maxGapMs: number,
): Motion | undefined {
  if (before && after && after.timeMs - before.timeMs <= maxGapMs && canReach(before, after)) {
    const share = (timeMs - before.timeMs) / (after.timeMs - before.timeMs);
    const between = (from: number, to: number): number => from + (to - from) * share;
    const lon = between(before.lon, before.lon + wrapLongitude(after.lon - before.lon));
    const speedKnots =
      before.speedKnots === null || after.speedKnots === null
        ? knotsBetween(before, after)
        : between(before.speedKnots, after.speedKnots);
    return motionOf({ lat: between(before.lat, after.lat), lon: wrapLongitude(lon), speedKnots });
  }
  const awayMs = (fix: Fix | undefined): number => Math.abs((fix?.timeMs ?? Infinity) - timeMs);
  const nearest = awayMs(before) <= awayMs(after) ? before : after;
  return nearest && awayMs(nearest) <= NEAR_MS ? motionOf(nearest) : undefined;
}

function motionOf({ lat, lon, speedKnots }: Omit<Fix, "timeMs">): Motion {
  return {
    position: { lat: rounded(lat, 6), lon: rounded(lon, 6) },
    speedKnots: speedKnots === null ? null : rounded(speedKnots, 1),
  };
}

export function cosine(degrees: number): number {
  return Math.cos((degrees * Math.PI) / 180);
}

/** Uses a flat-earth approximation, which is good enough between neighbouring fixes. */
export function metresBetween(from: Position, to: Position): number {
  const east = wrapLongitude(to.lon - from.lon) * cosine((from.lat + to.lat) / 2);
  return Math.sqrt(east ** 2 + (to.lat - from.lat) ** 2) * METRES_PER_DEGREE;
}

/** How far apart two true fixes can be, given their times. */
export function reachMetres(from: Pick<Fix, "timeMs">, to: Pick<Fix, "timeMs">): number {
  return JITTER_METRES + ((Math.abs(to.timeMs - from.timeMs) / 1000) * TOP_KNOTS) / KNOTS_PER_METRE_A_SECOND;
}

export function canReach(from: Omit<Fix, "speedKnots">, to: Omit<Fix, "speedKnots">): boolean {
  return metresBetween(from, to) <= reachMetres(from, to);
}

function knotsBetween(from: Fix, to: Fix): number {
  return (metresBetween(from, to) / ((to.timeMs - from.timeMs) / 1000)) * KNOTS_PER_METRE_A_SECOND;
}
