import { type Command, InvalidArgumentError } from "commander";
import { DateTime } from "luxon";
import { totalByLabel } from "../../events/totals.ts";
import { listEvents } from "../../ledger/events/events.ts";
import { withVerdicts } from "../../pipeline/reports/reviewed.ts";
import type { Event, EventFilter, ListedEvent } from "../../protocol/event.ts";
import type { Verdict } from "../../protocol/verdict.ts";
import { upgradeReviewStore } from "../../review/store.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { formatDuration, printJson, printJsonArray, printTable } from "../output.ts";
import { contentsOf, readLedger } from "../wiring/ledger.ts";
import { checkedListing } from "./filter-check.ts";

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

export interface FilterOptions extends Omit<EventFilter, "sinceMs" | "untilMs"> {
  since?: number;
  until?: number;
}

/** Reads an ISO 8601 date or time from the command line, as UTC unless it carries an offset. */
export function parseTime(text: string): number {
  const time = DateTime.fromISO(text.replace(" ", "T"), { zone: "utc" });
  if (!time.isValid) throw new InvalidArgumentError("Write it like 2025-03-26 or 2025-03-26T14:40Z.");
  return time.toMillis();
}

export function withFilterOptions(command: Command): Command {
  return command
    .option("--since <time>", "events that start at or after this UTC time", parseTime)
    .option("--until <time>", "events that start before this UTC time", parseTime)
    .option("--camera <name>", "events of this camera")
    .option("--label <label>", "events with this label")
    .option("--kind <kind>", "events of this kind, such as sighting or gap")
    .option("--analysis <id>", 'events of this analysis, or "all" to include replaced ones');
}

export function filterFrom({ since, until, camera, label, kind, analysis }: FilterOptions): EventFilter {
  return { sinceMs: since, untilMs: until, camera, label, kind, analysis };
}

type Listed = ListedEvent & { vessel?: string; verdict?: Verdict | null };

function describeLabel({ label, verdict }: Listed): string {
  if (!verdict) return label;
  return verdict.label ? `${verdict.label} (was ${label})` : `${label} (${verdict.state})`;
}

/** Gives their number. */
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
