import { Option } from "commander";
import { modelFile } from "../vision/built-in.ts";
import type { DetectorSettings } from "../vision/settings.ts";

export function modelOption(role?: string): Option {
  const choices =
    "deck (the default), quick, a model's manifest (as teach writes), or an Ultralytics .onnx file";
  return new Option("--model <model>", role ? `${role}: ${choices}` : choices);
}

/** The detector's settings, with `--model` in place of the file's choice. */
export function withModel(settings: DetectorSettings, model: string | undefined): DetectorSettings {
  return model === undefined ? settings : { ...settings, model: modelFile(model) };
}
