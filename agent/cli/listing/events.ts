import type { Command } from "commander";
import { totalByLabel } from "../../events/totals.ts";
import { listEvents } from "../../ledger/events/events.ts";
import { withVerdicts } from "../../pipeline/reports/reviewed.ts";
import { formatDuration } from "../../platform/wording.ts";
import type { Event, ListedEvent } from "../../protocol/event.ts";
import type { Verdict } from "../../protocol/verdict.ts";
import { upgradeReviewStore } from "../../review/store.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { printJson, printJsonArray, printTable } from "../output.ts";
import { contentsOf, readLedger } from "../wiring/ledger.ts";
import { checkedListing, type FilterOptions, filterFrom, withFilterOptions } from "./filters.ts";

type Listed = ListedEvent & { vessel?: string; verdict?: Verdict | null };

export function define(command: Command): void {
  withFilterOptions(withCommonOptions(command, "deckwatch events --since 2025-03-26 --label person"))
    .option("--summary", "totals by label, with the counts over a line")
    .action((options: CommonOptions & FilterOptions & { summary?: boolean }) =>
      readLedger(options, async (ledger) => {
        await upgradeReviewStore(ledger.stateFolder);
        const filter = filterFrom(options);
        const events = withVerdicts(ledger, listEvents(ledger, filter));
        const print = options.summary ? printTotals : printEvents;
        await checkedListing(filter, contentsOf(ledger), () => print(events, options));
      }),
    );
}

function printTotals(events: Iterable<Event>, options: { json?: boolean }): number {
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
  return totals.length;
}

function describeLabel({ label, verdict }: Listed): string {
  if (!verdict) return label;
  return verdict.label ? `${verdict.label} (was ${label})` : `${label} (${verdict.state})`;
}

/** Prints the events, and returns how many there were. */
export async function printEvents(
  events: Iterable<Listed> | AsyncIterable<Listed>,
  options: { json?: boolean },
): Promise<number> {
  let count = 0;
  async function* counted(): AsyncGenerator<Listed> {
    for await (const event of events) {
      count++;
      yield event;
    }
  }
  await (options.json ? printJsonArray : printRows)(counted());
  return count;
}

async function printRows(events: AsyncIterable<Listed>): Promise<void> {
  const rows: string[][] = [];
  for await (const event of events) {
    rows.push([
      event.start,
      formatDuration(Date.parse(event.end) - Date.parse(event.start)),
      [event.vessel, event.camera].filter(Boolean).join("/"),
      event.kind,
      event.kind === "catch" ? `${describeLabel(event)}, ${event.fate}` : describeLabel(event),
      event.score?.toFixed(2) ?? "",
      event.clip?.path ?? event.note ?? "",
    ]);
  }
  if (rows.length === 0) console.log("No events.");
  else printTable([["START", "LENGTH", "CAMERA", "KIND", "LABEL", "SCORE", "CLIP OR NOTE"], ...rows]);
}
