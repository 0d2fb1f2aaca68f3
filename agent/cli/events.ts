import type { Command } from "commander";
import { totalByLabel } from "../events/totals.ts";
import { listEvents } from "../ledger/events.ts";
import { withVerdicts } from "../pipeline/reviewed.ts";
import type { Event } from "../protocol/event.ts";
import { type CommonOptions, withCommonOptions } from "./context.ts";
import { type FilterOptions, filterFrom, printEvents, withFilterOptions } from "./event-listing.ts";
import { formatDuration, printJson, printTable } from "./output.ts";
import { readLedger } from "./reading.ts";
import { upgradeReviewStore } from "./review/store.ts";

export function define(command: Command): void {
  withFilterOptions(withCommonOptions(command, "deckwatch events --since 2025-03-26 --label person"))
    .option("--summary", "totals by label, with the counts over a line")
    .action((options: CommonOptions & FilterOptions & { summary?: boolean }) =>
      readLedger(options, async (ledger) => {
        await upgradeReviewStore(ledger.stateFolder);
        const events = withVerdicts(ledger, listEvents(ledger, filterFrom(options)));
        return options.summary ? printTotals(events, options) : printEvents(events, options);
      }),
    );
}

function printTotals(events: Iterable<Event>, options: { json?: boolean }): void {
  const totals = totalByLabel(events);
  if (options.json) printJson(totals);
  else {
    const rows = totals.map((total) => [
      total.kind,
      total.label,
      String(total.events),
      ...(total.kind === "crossing"
        ? ["", ...[total.in, total.out, total.retained, total.discarded].map(String)]
        : [formatDuration(total.durationMs)]),
    ]);
    const counts = totals.some(({ kind }) => kind === "crossing")
      ? ["IN", "OUT", "RETAINED", "DISCARDED"]
      : [];
    printTable([["KIND", "LABEL", "EVENTS", "LENGTH", ...counts], ...rows]);
  }
}
