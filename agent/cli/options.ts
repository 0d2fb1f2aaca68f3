import { type Command, Option } from "commander";
import { type Logger, pino } from "pino";
import { modelFile } from "../vision/model/built-in.ts";
import type { DetectorSettings } from "../vision/settings.ts";
import { oneLine } from "./output.ts";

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

/** A log for a person: each message is one plain line on standard error. */
export function plainLog(writeLine: (line: string) => void = console.error): Logger {
  return pino({}, { write: (record) => writeLine(oneLine(JSON.parse(record).msg)) });
}

/** Aborts on SIGINT or SIGTERM. The same signal again ends the process at once. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"]) process.once(name, () => controller.abort());
  return controller.signal;
}

/** For the last children and sockets to go, once all is done. */
export const LINGER_MS = 3000;

/** Even `process.exit` waits for a thread that is stuck on a hung share. Death by signal does not. */
export function endWithin(limitMs: number): void {
  const die = () => process.removeAllListeners("SIGTERM").kill(process.pid, "SIGTERM");
  setTimeout(die, limitMs).unref();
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
