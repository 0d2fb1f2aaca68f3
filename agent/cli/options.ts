import { type Command, InvalidArgumentError, Option } from "commander";
import { DateTime } from "luxon";
import { vesselSchema } from "../protocol/event.ts";
import { modelFile } from "../vision/model/built-in.ts";
import type { DetectorSettings } from "../vision/settings.ts";

export interface CommonOptions {
  config?: string;
  state?: string;
  json?: boolean;
}

/** Adds the options that every command takes, and its example. */
export function withCommonOptions(command: Command, example: string): Command {
  return command
    .option("--config <file>", "settings file (default: $DECKWATCH_CONFIG)")
    .option("--state <dir>", "state folder (default: ~/.local/state/deckwatch)")
    .option("--json", "print one JSON value")
    .addHelpText("after", `\nExample:\n  ${example}`);
}

export function modelOption(role?: string): Option {
  const choices =
    "deck (the default), quick, a model's manifest (as teach writes), or an Ultralytics .onnx file";
  return new Option("--model <model>", role ? `${role}: ${choices}` : choices);
}

/** The detector's settings, with `--model` in place of the file's choice. */
export function withModel(settings: DetectorSettings, model: string | undefined): DetectorSettings {
  return model === undefined ? settings : { ...settings, model: modelFile(model) };
}

/** Reads an ISO 8601 date or time from the command line, as UTC unless it carries an offset. */
export function parseTime(text: string): number {
  const time = DateTime.fromISO(text.replace(" ", "T"), { zone: "utc" });
  if (!time.isValid) throw new InvalidArgumentError("Write it like 2025-03-26 or 2025-03-26T14:40Z.");
  return time.toMillis();
}

export function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) < 65_536) return Number(text);
  throw new InvalidArgumentError("Give a number from 0 to 65535.");
}

export function parseVessel(name: string): string {
  const { error } = vesselSchema.safeParse(name);
  if (error) throw new InvalidArgumentError(`Please ${error.issues[0]?.message}.`);
  return name;
}
