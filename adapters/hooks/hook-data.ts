import { readFileSync } from "node:fs";
import { causeOf, UsageError } from "../../agent/platform/errors.ts";
import { decodeText, detectEncoding } from "../../agent/platform/text.ts";

type HookData = Record<string, unknown>;

/** The data of a JSON file, if there is one, overlaid by `data`. */
export function gatherHookData(file: string | undefined, data: HookData = {}): HookData {
  return { ...(file === undefined ? {} : parseHookData(readText(file), file)), ...data };
}

/** The error never quotes the text, which often holds a token. */
export function parseHookData(text: string, origin: string): HookData {
  const refusal = (cause: string) => new UsageError(`${origin} ${cause}. Write it like {"name": "value"}.`);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const position = /at position (\d+)/.exec(String(error))?.[1];
    const line = position && text.slice(0, Number(position)).split("\n").length;
    throw refusal(line ? `is not JSON, at line ${line}` : "is not JSON");
  }
  if (typeof value !== "object" || value === null || Array.isArray(value))
    throw refusal("is not a JSON object");
  return value as HookData;
}

function readText(file: string): string {
  try {
    const bytes = readFileSync(file);
    // A guess at the code page could hand the hook a wrong password or name.
    if (detectEncoding(bytes) === "windows1252") throw new Error("it is not Unicode text; save it as UTF-8");
    return decodeText(bytes);
  } catch (error) {
    throw new UsageError(`${file} cannot be read: ${causeOf(error)}.`);
  }
}
