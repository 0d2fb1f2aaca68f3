// What a log can hold: positions, sensor readings and intervals.

import type { Position } from "../protocol/event.ts";
import type { Span } from "../protocol/time.ts";

export interface Fix extends Position {
  timeMs: number;
  speedKnots: number | null;
}

export interface Reading {
  name: string;
  timeMs: number;
  /** How long the value stays valid if no other reading follows. */
  holdMs: number;
  value: number | boolean | string;
}

/** A trip, set or haul. */
export interface Interval extends Span {
  kind: string;
  name: string;
}

/** One entry of a log. */
export type Observation = Fix | Reading | Interval;
