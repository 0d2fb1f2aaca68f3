import type { Examined } from "./detect.ts";
import { atThreshold, averagePrecision, countFiring, rank, suggestThreshold } from "./figures.ts";

/** With fewer examples than this, a class's own best threshold is mostly luck. */
const MIN_EXAMPLES = 30;

interface ClassFigures {
  label: string;
  examples: number;
  threshold: number;
  /** Null for a class that no picture shows. */
  ap50: number | null;
  precision: number | null;
  recall: number | null;
}

interface Report {
  pictures: number;
  meanAp50: number;
  classes: ClassFigures[];
  emptyPictures: number;
  emptyPicturesFiring: number;
}

/** How well a trained model does on its validation pictures, and the thresholds that suit it. */
export function reportOn(pictures: readonly Examined[], labels: readonly string[]): Report {
  const sharedThreshold = suggestThreshold(rank(pictures, labels));
  const classes = labels.map((label): ClassFigures => {
    const ranking = rank(pictures, [label]);
    const examples = ranking.truthCount;
    const threshold = examples < MIN_EXAMPLES ? sharedThreshold : suggestThreshold(ranking);
    return examples === 0
      ? { label, examples, threshold, ap50: null, precision: null, recall: null }
      : { label, examples, threshold, ap50: averagePrecision(ranking), ...atThreshold(ranking, threshold) };
  });
  const measured = classes.flatMap(({ ap50 }) => ap50 ?? []);
  const empty = pictures.filter((picture) => picture.labels.length === 0);
  return {
    pictures: pictures.length,
    meanAp50: measured.reduce((sum, ap50) => sum + ap50 / measured.length, 0),
    classes,
    emptyPictures: empty.length,
    emptyPicturesFiring: countFiring(empty, new Map(classes.map((row) => [row.label, row.threshold]))),
  };
}

export function reportTable(report: Report): string {
  const width = Math.max(5, ...report.classes.map(({ label }) => label.length));
  const line = (label: string, cells: string[]): string =>
    label.padEnd(width) + cells.map((cell) => cell.padStart(11)).join("");
  return [
    line("class", ["examples", "AP50", "threshold", "precision", "recall"]),
    ...report.classes.map(({ label, examples, ap50, threshold, precision, recall }) =>
      line(label, [`${examples}`, ...[ap50, threshold, precision, recall].map((n) => n?.toFixed(2) ?? "-")]),
    ),
    "",
    `Mean AP50 is ${report.meanAp50.toFixed(3)} on ${report.pictures} pictures.`,
    report.emptyPictures === 0
      ? "None of them is empty, so false alarms are not measured: add pictures with nothing in them."
      : `Of the ${report.emptyPictures} with nothing in them, ${report.emptyPicturesFiring} gave a false alarm.`,
  ].join("\n");
}
