import { z } from "zod";

export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;

/** ISO 8601 in UTC with milliseconds, so that times sort as text. */
export const timeSchema = z.iso.datetime({ precision: 3 });

export function isoTime(timeMs: number): string {
  return new Date(timeMs).toISOString();
}

/** From `startMs` up to `endMs`: UTC milliseconds, or offsets into a recording where a name says so. */
export interface Span {
  readonly startMs: number;
  readonly endMs: number;
}

export interface CausedSpan extends Span {
  readonly cause: string;
}

export function lengthOf(span: Span): number {
  return span.endMs - span.startMs;
}

export function totalLength(spans: readonly Span[]): number {
  return spans.reduce((sum, span) => sum + lengthOf(span), 0);
}

export function byStart(a: Span, b: Span): number {
  return a.startMs - b.startMs || a.endMs - b.endMs;
}

export function widen(span: Span, marginMs: number): Span {
  return { startMs: span.startMs - marginMs, endMs: span.endMs + marginMs };
}

export function shift<T extends Span>(span: T, byMs: number): T {
  return { ...span, startMs: span.startMs + byMs, endMs: span.endMs + byMs };
}

/** Whether the spans share an instant, counting their ends. */
export function touches(a: Span, b: Span): boolean {
  return a.startMs <= b.endMs && b.startMs <= a.endMs;
}

export function contains(outer: Span, inner: Span): boolean {
  return outer.startMs <= inner.startMs && inner.endMs <= outer.endMs;
}

/** The parts of `spans` that lie inside `limits`. */
export function clipTo<T extends Span>(spans: readonly T[], limits: Span): T[] {
  return spans
    .map((span) => ({
      ...span,
      startMs: Math.max(span.startMs, limits.startMs),
      endMs: Math.min(span.endMs, limits.endMs),
    }))
    .filter((span) => lengthOf(span) > 0);
}

/** Joins spans that overlap or lie within `quietMs` of each other. The result is in start order. */
export function joinSpans(spans: readonly Span[], quietMs = 0): Span[] {
  const joined: { startMs: number; endMs: number }[] = [];
  for (const { startMs, endMs } of spans.toSorted(byStart)) {
    const last = joined.at(-1);
    if (last && startMs - last.endMs <= quietMs) last.endMs = Math.max(last.endMs, endMs);
    else joined.push({ startMs, endMs });
  }
  return joined;
}

/** What is left of `whole` once `taken` are taken out. */
export function subtract(whole: Span, taken: readonly Span[]): Span[] {
  const left: Span[] = [];
  let startMs = whole.startMs;
  for (const span of joinSpans(clipTo(taken, whole))) {
    left.push({ startMs, endMs: span.startMs });
    startMs = span.endMs;
  }
  return [...left, { startMs, endMs: whole.endMs }].filter((span) => lengthOf(span) > 0);
}
