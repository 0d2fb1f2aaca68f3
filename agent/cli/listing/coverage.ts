import type { Command } from "commander";
import type { Ledger } from "../../ledger/ledger.ts";
import { coverageIn } from "../../pipeline/timeline.ts";
import { formatDuration } from "../../platform/wording.ts";
import { DAY_MS } from "../../protocol/time.ts";
import { type CommonOptions, parseTime, withCommonOptions } from "../options.ts";
import { printJson, printTable } from "../output.ts";
import { contentsOf, readLedger } from "../wiring/ledger.ts";
import { checkedListing } from "./filters.ts";

interface CoverageOptions extends CommonOptions {
  since?: number;
  until?: number;
  camera?: string;
}

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch coverage --since 2025-03-26")
    .option("--since <day>", "from this UTC day", parseTime)
    .option("--until <day>", "up to, but not including, this UTC day", parseTime)
    .option("--camera <name>", "of this camera")
    .action((options: CoverageOptions) =>
      readLedger(options, (ledger) => {
        const filter = { sinceMs: options.since, untilMs: options.until, camera: options.camera };
        return checkedListing(filter, contentsOf(ledger), () => printCoverage(ledger, options));
      }),
    );
}

function printCoverage(ledger: Ledger, options: CoverageOptions): number {
  // A clock that was never set starts in 1970 by local time, which in the east is the day before.
  const span = { startMs: options.since ?? -DAY_MS, endMs: options.until ?? Number.MAX_SAFE_INTEGER };
  const days = coverageIn(ledger, span).filter(({ camera }) => camera === (options.camera ?? camera));
  const rows = days.map((day) => [
    day.day,
    day.camera,
    ...[day.recordedMs, day.examinedMs, day.usableMs].map(formatDuration),
    ...[day.pending, day.unreadable, day.inDoubt].map(String),
  ]);
  if (options.json) printJson(days);
  else
    printTable([
      ["DAY (UTC)", "CAMERA", "RECORDED", "EXAMINED", "USABLE", "FILES PENDING", "UNREADABLE", "IN DOUBT"],
      ...rows,
    ]);
  return days.length;
}
