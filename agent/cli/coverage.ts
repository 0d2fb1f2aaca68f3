import type { Command } from "commander";
import { coverageIn } from "../pipeline/timeline.ts";
import { type CommonOptions, withCommonOptions } from "./context.ts";
import { parseTime } from "./event-listing.ts";
import { formatDuration, printJson, printTable } from "./output.ts";
import { readLedger } from "./reading.ts";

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
        const span = { startMs: options.since ?? 0, endMs: options.until ?? Number.MAX_SAFE_INTEGER };
        const days = coverageIn(ledger, span).filter(({ camera }) => camera === (options.camera ?? camera));
        if (options.json) return printJson(days);
        const rows = days.map((day) => [
          day.day,
          day.camera,
          ...[day.recordedMs, day.examinedMs, day.usableMs].map(formatDuration),
          ...[day.pending, day.unreadable].map(String),
        ]);
        printTable([
          ["DAY (UTC)", "CAMERA", "RECORDED", "EXAMINED", "USABLE", "FILES PENDING", "UNREADABLE"],
          ...rows,
        ]);
      }),
    );
}
