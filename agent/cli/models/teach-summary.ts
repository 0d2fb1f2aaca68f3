// What `teach` says while it works, and when it is done.

import { countOf, formatBytes, formatDuration } from "../../platform/wording.ts";
import { EXAMPLES } from "../../protocol/review/teaching.ts";
import type { SpeciesCount } from "../../teaching/species.ts";
import type { Stage, TeachingReport } from "../../teaching/teach.ts";
import { LEAST_TRIED, type Outcome } from "../../teaching/trial.ts";
import { MISTAKES } from "../../vision/taught/heads.ts";
import { oneLine, printTable } from "../output.ts";
import { barOf, ProgressBar } from "../progress-bar.ts";

const STAGES: Record<Stage, string> = {
  studying: "Studying pictures",
  "looking again": "Looking again at mistakes",
  fitting: "Fitting",
  comparing: "Trying the model in use",
};
const OUTCOMES: Record<Outcome, string> = {
  right: "Right",
  unidentified: "Found, but not named",
  misnamed: "Wrong species",
  missed: "Missed",
  false: "False alarms",
};
const LEFT_OUT: Record<NonNullable<SpeciesCount["leftOut"]>, string> = {
  "too few": `Too few examples to name, as that takes ${EXAMPLES.least}`,
  "a group": "Not named, as they are groups with a species that is",
  "a lookalike": "Not named, as it cannot tell them apart",
  "too many species": "Not named, as a model has no room for more species",
};
const LOG_EVERY_MS = 15_000;

/** A bar on a terminal. In a log, a line for each stage, and now and then another. */
export class TeachingProgress {
  private readonly bar = new ProgressBar();
  private stage: { name: Stage; startMs: number; loggedMs: number } | undefined;

  show(name: Stage, done: number, total: number): void {
    const nowMs = performance.now();
    if (this.stage?.name !== name) this.stage = { name, startMs: nowMs, loggedMs: -Infinity };
    const stage = this.stage;
    const left =
      done > 1 ? `, ${formatDuration(((nowMs - stage.startMs) * (total - done)) / (done - 1))} left` : "";
    const line = `${STAGES[name]}: ${done} of ${total}${left}`;
    this.bar.show(`${barOf(done / total)} ${line}`);
    if (process.stderr.isTTY || nowMs - stage.loggedMs < LOG_EVERY_MS) return;
    stage.loggedMs = nowMs;
    console.error(line);
  }

  clear(): void {
    this.bar.clear();
  }
}

export function printTeaching(report: TeachingReport, model: { path: string; bytes: number } | null): void {
  const { pictures, cachedShare, trial, notes } = report;
  const say = (...lines: string[]): void => {
    for (const line of lines) console.log(oneLine(line));
  };
  say(
    `Studied ${countOf(pictures, "picture")}, ${percent(cachedShare)} from the cache.`,
    ...learnt(report),
    ...notes,
    "",
  );
  if (!model) {
    say(
      trial.verdict === "too few"
        ? `There are too few examples to learn from, so no model was written. It takes ${EXAMPLES.least} of one species, or a mistake of the built-in model's.`
        : "A new model would be no better than the built-in one, so none was written: it has no species to name, and no mistake that it can mend.",
    );
    return;
  }
  say(
    `Tried on ${countOf(trial.examples, "example")} that it had not learnt from (${trial.leftOut.join("; ")}):`,
  );
  printTable([
    ["", "", `IN USE (${trial.modelInUse})`, "TAUGHT"],
    ...Object.entries(OUTCOMES).map(([key, title]) => [
      "",
      title,
      ...[trial.inUse, trial.taught].map((tally) => `${tally[key as Outcome]}`),
    ]),
  ]);
  say("", verdictOn(trial), `Wrote ${model.path} (${formatBytes(model.bytes)}).`);
}

function percent(share: number): string {
  return `${Math.round(100 * share)}%`;
}

function learnt({ species, mistakes, strangersNamed }: TeachingReport): string[] {
  const listed = (title: string, isListed: (one: SpeciesCount) => boolean): string[] => {
    const names = species.filter(isListed).map(({ label, examples }) => `${label} (${examples})`);
    return names.length > 0 ? [`${title}: ${names.join(", ")}.`] : [];
  };
  const shown = MISTAKES.filter((mistake) => mistakes[mistake] > 0).map(
    (mistake) => `${mistake} (${countOf(mistakes[mistake], "view")})`,
  );
  return [
    ...listed("Species", ({ leftOut, examples }) => !leftOut && examples >= EXAMPLES.enough),
    ...listed(
      `Species that want more examples, ${EXAMPLES.enough} at least`,
      ({ leftOut, examples }) => !leftOut && examples < EXAMPLES.enough,
    ),
    ...Object.entries(LEFT_OUT).flatMap(([reason, title]) =>
      listed(title, ({ leftOut }) => leftOut === reason),
    ),
    ...(shown.length > 0 ? [`Mistakes of the built-in model's: ${shown.join(", ")}.`] : []),
    ...(strangersNamed === null
      ? []
      : [
          `With a species left out, ${percent(strangersNamed)} of its fish were taken for another. So may a species that it was never taught, the more so if it resembles one of these.`,
        ]),
  ];
}

function verdictOn({ verdict, examples, gained, lost }: TeachingReport["trial"]): string {
  const counts = `it did better on ${gained} and worse on ${lost}`;
  if (verdict === "too few")
    return `There are too few examples to tell whether the new model is better: that takes ${LEAST_TRIED}, and there are ${examples}. Review more before you use it.`;
  if (verdict === "better") return `The new model is better than the one in use: ${counts}.`;
  return `The new model is no better than the one in use${gained > lost ? ", beyond chance" : ""}: ${counts}. Keep the one in use.`;
}
