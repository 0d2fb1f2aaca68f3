import { isoTime, joinSpans, lengthOf, type Span } from "../protocol/time.ts";
import type { Interval, Reading } from "./observations.ts";
import type { Threshold } from "./settings.ts";

/** The spans in which a reading was within a threshold's limits, or a status was on. Expects time order. */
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

/** Names an interval by its start. A running number would change when an earlier log arrives. */
export function nameByStart(kind: string, startMs: number): string {
  return `${kind} ${isoTime(startMs).slice(0, 16)}Z`;
}
