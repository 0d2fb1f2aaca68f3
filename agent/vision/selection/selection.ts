import type { Size } from "../../media/frame.ts";
import type { Box } from "../../protocol/tracks.ts";
import { areaOf, overlapOf, sharedArea } from "../detection.ts";
import { ModelFault } from "../inference/worker.ts";
import type { Candidate } from "../layouts/layout.ts";
import type { Framing } from "../model/input.ts";
import { isWatched } from "./areas.ts";
import type { LabelRule } from "./rules.ts";

/** A candidate, placed in the frame. */
export interface Proposal {
  rule: LabelRule;
  score: number;
  /**
   * As fractions of the frame. The box can overhang, since each family's own code suppresses before it
   * clamps.
   */
  box: Box;
  /** The box reaches an edge of its tile that is not the frame's, so it may be part of something larger. */
  cut: boolean;
  strong: boolean;
}

/** How near to a tile's edge, as a fraction of the tile, a box counts as cut. */
const EDGE = 0.02;
/** The share of a cut box that must lie in another for it to count as part of that one. */
const PART = 0.7;

export function clamped([left, top, right, bottom]: Box): Box {
  const clamp = (value: number): number => Math.min(1, Math.max(0, value));
  return [clamp(left), clamp(top), clamp(right), clamp(bottom)];
}

/** Nothing if the candidate has no size, or lies outside the areas watched. */
export function propose(
  { score, box: raw }: Candidate,
  rule: LabelRule,
  { from, to }: Framing,
  frame: Size,
): Proposal | undefined {
  if (score > 1.001) throw new ModelFault(`it gave a score of ${score}, and scores end at 1`);
  if (!raw.every(Number.isFinite)) throw new ModelFault("it gave a box of infinite size");
  const [left, right] = [(raw[0] - to.left) / to.width, (raw[2] - to.left) / to.width];
  const [top, bottom] = [(raw[1] - to.top) / to.height, (raw[3] - to.top) / to.height];
  const x = (share: number): number => (from.left + share * from.width) / frame.width;
  const y = (share: number): number => (from.top + share * from.height) / frame.height;
  const box: Box = [x(left), y(top), x(right), y(bottom)];
  if (isEmpty(box) || !isWatched(clamped(box), rule)) return undefined;
  const cut =
    (left < EDGE && x(0) > 0) ||
    (top < EDGE && y(0) > 0) ||
    (right > 1 - EDGE && x(1) < 1) ||
    (bottom > 1 - EDGE && y(1) < 1);
  return { rule, score: Math.min(1, score), box, cut, strong: score >= Math.fround(rule.confidence) };
}

/**
 * Non-maximum suppression. Strong boxes go before weak ones, so that a weak box never hides a strong one, and
 * whole ones before cut ones. The answer is best first.
 */
export function select<T extends Proposal>(proposals: T[], agnostic: boolean): T[] {
  const rank = (proposal: Proposal): number =>
    (proposal.strong ? 4 : 0) + (proposal.cut ? 0 : 2) + proposal.score;
  const byLabel = new Map<LabelRule, { survivors: T[]; shown: T[] }>();
  const everyLabel: T[] = [];
  for (const proposal of proposals.sort((a, b) => rank(b) - rank(a))) {
    const { rule, box, cut } = proposal;
    const own = byLabel.get(rule) ?? { survivors: [], shown: [] };
    byLabel.set(rule, own);
    const rivals = agnostic ? everyLabel : own.survivors;
    const hides = (other: T): boolean =>
      (rule.iou < 1 && overlapOf(box, other.box) > rule.iou) || (cut && isPartOf(box, other.box));
    if (own.shown.length >= rule.maxDetections || rivals.some(hides)) continue;
    rivals.push(proposal);
    // A box wholly in the padding suppresses others, as in each family's own code, but is no detection.
    if (!isEmpty(clamped(box))) own.shown.push(proposal);
  }
  return [...byLabel.values()].flatMap(({ shown }) => shown).sort((a, b) => b.score - a.score);
}

function isEmpty([left, top, right, bottom]: Box): boolean {
  return right <= left || bottom <= top;
}

function isPartOf(part: Box, whole: Box): boolean {
  return sharedArea(part, whole) > PART * areaOf(part);
}
