import type { Command } from "commander";
import { inspectModel, type ModelReport } from "../../doctor/model.ts";
import { type CommonOptions, modelOption, withCommonOptions, withModel } from "../options.ts";
import { printJson, printTable } from "../output.ts";
import { stopSignal } from "../wiring/process.ts";
import { loadSettings } from "../wiring/settings.ts";

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch model --model tuna.onnx")
    .addOption(modelOption())
    .action(async (options: CommonOptions & { model?: string }) => {
      const report = await inspectModel(
        withModel(loadSettings(options).detector, options.model),
        stopSignal(),
      );
      if (options.json) printJson(report);
      else printReport(report);
    });
}

function printReport({ labels, taught, classifier, ...model }: ModelReport): void {
  printTable([
    ["Model", model.name],
    ["File", model.file],
    ["SHA-256", model.sha256],
    ["Task", `${model.task}, in the ${model.layout} layout`],
    ["Classes", model.classes.join(", ")],
    ...(labels ? [["Scans find", byConfidence(labels)]] : []),
    ...(taught
      ? [
          ["Species", taught.species.map(({ label }) => label).join(", ") || "none were taught"],
          ["Mistakes", taught.correctsMistakes ? "corrected as taught" : "none were taught"],
        ]
      : []),
    ["Input", `${model.input.width}x${model.input.height}`],
    ["Provider", model.provider],
    ...(model.providerProblem ? [["Problem", model.providerProblem]] : []),
    ["Speed", `${model.frameMs.toFixed(1)} ms a ${labels ? "frame" : "crop"}, on one worker`],
  ]);
  if (!classifier) return;
  console.log();
  printReport(classifier);
}

/** "bird, person from 0.5; tuna (TUN) from 0.3". */
function byConfidence(labels: NonNullable<ModelReport["labels"]>): string {
  const namesAt = (score: number): string[] =>
    labels
      .filter(({ confidence }) => confidence === score)
      .map(({ label, fao }) => (fao ? `${label} (${fao})` : label));
  const scores = [...new Set(labels.map(({ confidence }) => confidence))];
  return scores.map((score) => `${namesAt(score).join(", ")} from ${score}`).join("; ");
}
