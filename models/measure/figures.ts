import type { Box } from "../../agent/protocol/tracks.ts";
import { overlapOf } from "../../agent/vision/detection.ts";
import type { Examined } from "./detect.ts";

const THRESHOLDS = Array.from({ length: 15 }, (_, step) => (20 + 5 * step) / 100);

/** Detections, highest score first, each judged right or wrong, and how many things there were to find. */
interface Ranking {
  readonly guesses: readonly { readonly score: number; readonly right: boolean }[];
  readonly truthCount: number;
}

/** A detection is right if it covers a thing of its label that no stronger detection has claimed. */
export function rank(pictures: readonly Examined[], labels: readonly string[], minOverlap = 0.5): Ranking {
  const guesses = pictures.flatMap((picture) => labels.flatMap((label) => judge(picture, label, minOverlap)));
  const truths = pictures.flatMap((picture) => picture.labels).filter(({ name }) => labels.includes(name));
  return { guesses: guesses.sort(byScore), truthCount: truths.length };
}

function judge({ labels, detections }: Examined, label: string, minOverlap: number): Ranking["guesses"] {
  const unclaimed: Box[] = labels.filter(({ name }) => name === label).map(({ box }) => box);
  const own = detections.filter((detection) => detection.label === label);
  return own.sort(byScore).map(({ score, box }) => {
    const overlaps = unclaimed.map((truth) => overlapOf(truth, box));
    const best = Math.max(...overlaps);
    const right = best >= minOverlap;
    if (right) unclaimed.splice(overlaps.indexOf(best), 1);
    return { score, right };
  });
}

function byScore(a: { score: number }, b: { score: number }): number {
  return b.score - a.score;
}

/** The area under the precision-recall curve, interpolated at every point as in Pascal VOC. */
export function averagePrecision({ guesses, truthCount }: Ranking): number {
  const places = guesses.flatMap(({ right }, place) => (right ? [place] : []));
  const precisions = places.map((place, found) => (found + 1) / (place + 1));
  let bestLater = 0;
  let area = 0;
  for (const precision of precisions.reverse()) {
    bestLater = Math.max(bestLater, precision);
    area += bestLater / truthCount;
  }
  return area;
}

export function atThreshold(ranking: Ranking, threshold: number): { precision: number; recall: number } {
  const kept = ranking.guesses.filter(({ score }) => score >= threshold);
  const found = kept.filter(({ right }) => right).length;
  return { precision: found && found / kept.length, recall: found && found / ranking.truthCount };
}

/**
 * The highest threshold with the best F0.5. That counts precision for more than recall, since video
 * gives many chances to see each fish and many more to imagine one.
 */
export function suggestThreshold(ranking: Ranking): number {
  const merits = THRESHOLDS.map((threshold) => {
    const { precision, recall } = atThreshold(ranking, threshold);
    return recall && (1.25 * precision * recall) / (0.25 * precision + recall);
  });
  const best = Math.max(...merits);
  return THRESHOLDS[best > 0 ? merits.lastIndexOf(best) : THRESHOLDS.indexOf(0.5)] as number;
}

/** How many pictures have a detection at or above its label's threshold. */
export function countFiring(pictures: readonly Examined[], thresholds: ReadonlyMap<string, number>): number {
  return pictures.filter(({ detections }) =>
    detections.some(({ label, score }) => score >= (thresholds.get(label) ?? Infinity)),
  ).length;
}
