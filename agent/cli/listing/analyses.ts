import type { Command } from "commander";
import { allAnalyses } from "../../ledger/recordings/analyses.ts";
import { isoTime } from "../../protocol/time.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { printJson, printTable } from "../output.ts";
import { readLedger } from "../wiring/ledger.ts";

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch analyses --json").action((options: CommonOptions) =>
    readLedger(options, (ledger) => {
      const analyses = allAnalyses(ledger).map(({ createdMs, ...analysis }) => ({
        ...analysis,
        firstUsed: isoTime(createdMs),
      }));
      if (options.json) printJson(analyses);
      else if (analyses.length === 0) console.log("No analyses.");
      else
        printTable([
          ["ID", "MODEL", "FIRST USED"],
          ...analyses.map(({ id, model, firstUsed }) => [id, model, firstUsed]),
        ]);
    }),
  );
}
