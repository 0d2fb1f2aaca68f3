import type { ListedLog } from "../ledger/logs.ts";
import { openLog } from "./logs/log.ts";
import type { LogSettings } from "./settings.ts";
import { Tally } from "./tally.ts";

export type Contents = Omit<ListedLog, "id" | "root" | "path">;

export const NO_CONTENTS: Contents = {
  format: null,
  problem: null,
  fixes: 0,
  readings: 0,
  intervals: 0,
  startMs: null,
  endMs: null,
  skipped: {},
};

/** What loading a file would give. Undefined for an unrelated file. Throws `LogError`. */
export async function preview(
  path: Buffer,
  settings: LogSettings,
  signal: AbortSignal,
): Promise<Contents | undefined> {
  const log = await openLog(path, settings, signal);
  if (!log) return undefined;
  const tally = new Tally();
  for await (const batch of log.batches) for (const sample of batch) tally.add(sample);
  return { ...NO_CONTENTS, ...tally.read(), format: log.format, skipped: log.skips.counts };
}
