import path from "node:path";
import { Option } from "commander";
import type { DetectorSettings } from "../vision/settings.ts";

export function modelOption(): Option {
  return new Option("--model <file>", "a model's manifest, or an Ultralytics .onnx file (default: built in)");
}

/** The detector's settings, with `--model` in place of the file's choice. */
export function withModel(settings: DetectorSettings, model: string | undefined): DetectorSettings {
  return model === undefined ? settings : { ...settings, model: path.resolve(model) };
}
