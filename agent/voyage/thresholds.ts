import { isoTime, joinSpans, lengthOf, type Span } from "../protocol/time.ts";
import type { Interval, Reading } from "./observations.ts";
import type { Threshold } from "./settings.ts";

/** When a reading was within a threshold's limits, or a status was on. Expects readings in time order. */
export function activeSpans(readings: readonly Reading[], threshold: Threshold): Span[] {
  const { above = -Infinity, below = Infinity } = threshold;
  const spans = readings.flatMap(({ timeMs, holdMs, value }, index) => {
    const isActive = typeof value === "number" ? value > above && value < below : value === true;
    const endMs = Math.min(timeMs + holdMs, readings[index + 1]?.timeMs ?? Infinity);
    return isActive ? [{ startMs: timeMs, endMs }] : [];
  });
  return joinSpans(spans);
}

/** Bridges short lulls, and leaves out short bursts. */
export function intervalsFrom(
  active: readonly Span[],
  { kind, quietSeconds, minSeconds }: Threshold,
): Interval[] {
  return joinSpans(active, quietSeconds * 1000)
    .filter((span) => lengthOf(span) >= minSeconds * 1000)
    .map((span) => ({ kind, name: nameByStart(kind, span.startMs), ...span }));
}

/** A name that stays the same when an earlier log arrives, as a running number would not. */
export function nameByStart(kind: string, startMs: number): string {
  return `${kind} ${isoTime(startMs).slice(0, 16)}Z`;
}
