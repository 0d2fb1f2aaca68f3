import { changeBetween, type PictureQuality } from "../media/decode/picture-quality.ts";
import { type CausedSpan, joinSpans, type Span } from "../protocol/time.ts";

/** Each kind of useless picture, and how long it must last to be an event. */
export const FAULTS = {
  black: { shortestMs: 10_000, note: "the picture is black" },
  blocked: { shortestMs: 10_000, note: "the picture shows no detail; the lens may be covered or fogged" },
  frozen: { shortestMs: 20_000, note: "the picture repeats, without a live camera's noise" },
} as const;
type Fault = keyof typeof FAULTS;

// The share of a black picture that is dark. The rest may be an on-screen clock.
const BLACK_DARKNESS = 0.9;
const LEAST_DETAIL = 0.005;
// A live camera's noise changes 40% of the picture or more. An encoder refining a repeated frame soon changes
// less.
const LEAST_LIVE_CHANGE = 0.15;

/** The spans with a useless picture. Each sample stands for its span. Expects the samples in time order. */
export function findFaults(samples: readonly (Span & { quality: PictureQuality })[]): CausedSpan[] {
  const faults = samples.map(({ quality }, index) =>
    faultOf(quality, [samples[index - 1]?.quality, samples[index + 1]?.quality]),
  );
  return Object.keys(FAULTS).flatMap((cause) =>
    joinSpans(samples.filter((_, index) => faults[index] === cause)).map((span) => ({ ...span, cause })),
  );
}

function faultOf(
  quality: PictureQuality,
  neighbours: readonly (PictureQuality | undefined)[],
): Fault | undefined {
  if (quality.detail < LEAST_DETAIL) return quality.darkness >= BLACK_DARKNESS ? "black" : "blocked";
  return neighbours.some((other) => other && changeBetween(quality, other) < LEAST_LIVE_CHANGE)
    ? "frozen"
    : undefined;
}
