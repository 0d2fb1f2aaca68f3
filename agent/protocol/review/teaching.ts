// What teaching takes from the review.
import type { Box } from "../tracks.ts";
import type { Named } from "./species.ts";

/** How many reviewed catches of a species teaching needs to name it at all, and to name it well. */
export const EXAMPLES = { least: 3, enough: 10 };

/** A file that is on this machine. */
interface HeldMedia {
  file: string;
  sha256: string;
}

/** One camera's view of something that was judged. */
export interface JudgedView {
  /** In time order. A reviewer's boxes have no score. */
  points: { timeMs: number; box: Box; score?: number }[];
  still: (HeldMedia & { box: Box }) | undefined;
  /** The clip that shows a moment, and how far into it that is. Undefined if none has arrived. */
  clipAt(timeMs: number): Promise<(HeldMedia & { offsetMs: number }) | undefined>;
}

/** A catch, or a sighting, on which a reviewer has given a verdict. */
export interface Judged extends Named {
  isCatch: boolean;
  isRejected: boolean;
  /** The model's label. For a sighting, `species` is the label that the reviewer gave instead. */
  label: string;
  judgedAt: string;
  /** A key that all the catches of one haul share. */
  haul: string;
  /** Fetches the views' files. */
  views(): Promise<JudgedView[]>;
}
