import type { Command } from "commander";
import { countEventsByKind } from "../ledger/events.ts";
import { backlog } from "../ledger/outbox.ts";
import { sourceTotals } from "../ledger/sources.ts";
import { type CommonOptions, withCommonOptions } from "./context.ts";
import { countOf, formatBytes, printJson, printTable } from "./output.ts";
import { readLedger } from "./reading.ts";

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch status").action((options: CommonOptions) =>
    readLedger(options, (ledger) => {
      const status = {
        sources: sourceTotals(ledger),
        events: countEventsByKind(ledger),
        backlog: backlog(ledger),
      };
      if (options.json) return printJson(status);
      printTable([
        ...status.sources.map(({ root, recordings, pending, problems }) => [
          "Source",
          `${root}: ${countOf(recordings, "recording")}, ${pending} pending, ${problems} with a problem`,
        ]),
        [
          "Events",
          Object.entries(status.events)
            .map(([kind, count]) => countOf(count, kind))
            .join(", ") || "none",
        ],
        [
          "To send",
          status.backlog
            .map(({ kind, items, bytes }) => `${items} ${kind} (${formatBytes(bytes)})`)
            .join(", ") || "nothing",
        ],
      ]);
    }),
  );
}
