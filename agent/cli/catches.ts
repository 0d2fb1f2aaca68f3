import type { Command } from "commander";
import { listEvents } from "../ledger/events.ts";
import { type CatchLine, type CatchView, catchRecord, totalCatches } from "../protocol/record.ts";
import { type CommonOptions, withCommonOptions } from "./context.ts";
import { parseTime } from "./event-listing.ts";
import { printJson, printJsonArray, printTable } from "./output.ts";
import { readLedger } from "./reading.ts";
import { withLocalVerdicts } from "./verdicts.ts";

export interface CatchOptions {
  since?: number;
  until?: number;
  camera?: string;
  summary?: boolean;
  json?: boolean;
}

const UNIDENTIFIED = "unidentified";

export function define(command: Command): void {
  withCatchOptions(withCommonOptions(command, "deckwatch catches --since 2025-03-26 --summary")).action(
    (options: CommonOptions & CatchOptions) =>
      readLedger(options, (ledger) =>
        printCatches(withLocalVerdicts(listEvents(ledger, { kind: "catch" }), ledger.stateFolder), options),
      ),
  );
}

export function withCatchOptions(command: Command): Command {
  return command
    .option("--since <time>", "catches at or after this UTC time", parseTime)
    .option("--until <time>", "catches before this UTC time", parseTime)
    .option("--camera <name>", "catches that this camera saw")
    .option("--summary", "totals by species and fate");
}

/** Lines are chosen after views have been joined, so that no choice makes one animal two. */
export async function printCatches(events: AsyncIterable<CatchView>, options: CatchOptions): Promise<void> {
  const { since = -Infinity, until = Infinity, camera } = options;
  const views: CatchView[] = [];
  for await (const event of events) views.push(event);
  const lines = catchRecord(views)
    .filter(({ time }) => since <= Date.parse(time) && Date.parse(time) < until)
    .filter((line) => camera === undefined || line.views.some((view) => view.camera === camera));
  if (options.json) return options.summary ? printJson(totalCatches(lines)) : printJsonArray(lines);
  if (lines.length === 0) console.log("No catches.");
  else printTable(options.summary ? totalRows(lines) : lineRows(lines));
}

function lineRows(lines: readonly CatchLine[]): string[][] {
  const rows = lines.map(({ time, vessel, views, species, faoCode, fate, review, note }) => [
    time,
    [vessel, views.map(({ camera }) => camera).join("+")].filter(Boolean).join("/"),
    species ?? UNIDENTIFIED,
    faoCode ?? "",
    fate,
    review,
    note ?? "",
  ]);
  return [["TIME", "CAMERA", "SPECIES", "FAO", "FATE", "REVIEW", "NOTE"], ...rows];
}

function totalRows(lines: readonly CatchLine[]): string[][] {
  const rows = totalCatches(lines).map(({ species, faoCode, fate, count }) => [
    species ?? UNIDENTIFIED,
    faoCode ?? "",
    fate,
    String(count),
  ]);
  return [["SPECIES", "FAO", "FATE", "COUNT"], ...rows];
}
