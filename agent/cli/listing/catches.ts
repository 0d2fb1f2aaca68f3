import type { Command } from "commander";
import { reviewedLines } from "../../pipeline/reports/reviewed.ts";
import { type CatchLine, isChosen, totalCatches } from "../../protocol/record.ts";
import { upgradeReviewStore } from "../../review/store.ts";
import { type CommonOptions, parseTime, withCommonOptions } from "../options.ts";
import { printJson, printJsonArray, printTable } from "../output.ts";
import { contentsOf, readLedger } from "../wiring/ledger.ts";
import { checkedListing, type Searched } from "./filters.ts";

export interface CatchOptions {
  since?: number;
  until?: number;
  camera?: string;
  vessel?: string;
  summary?: boolean;
  json?: boolean;
}

const UNIDENTIFIED = "unidentified";

export function define(command: Command): void {
  withCatchOptions(withCommonOptions(command, "deckwatch catches --since 2025-03-26 --summary")).action(
    (options: CommonOptions & CatchOptions) =>
      readLedger(options, async (ledger) => {
        await upgradeReviewStore(ledger.stateFolder);
        await printCatches(reviewedLines(ledger), contentsOf(ledger), options);
      }),
  );
}

export function withCatchOptions(command: Command): Command {
  return command
    .option("--since <time>", "catches at or after this UTC time", parseTime)
    .option("--until <time>", "catches before this UTC time", parseTime)
    .option("--camera <name>", "catches that this camera saw")
    .option("--summary", "totals by species and fate");
}

export function printCatches(
  all: Iterable<CatchLine> | AsyncIterable<CatchLine>,
  searched: Searched,
  options: CatchOptions,
): Promise<void> {
  const { since: sinceMs, until: untilMs, camera, vessel } = options;
  return checkedListing({ sinceMs, untilMs, camera, vessel }, searched, async () => {
    const lines: CatchLine[] = [];
    for await (const line of all) if (isChosen(line, { sinceMs, untilMs, camera })) lines.push(line);
    if (options.json) await (options.summary ? printJson(totalCatches(lines)) : printJsonArray(lines));
    else if (lines.length === 0) console.log("No catches.");
    else if (options.summary) printTable(totalRows(lines));
    else printLines(lines);
    return lines.length;
  });
}

export function printLines(lines: readonly CatchLine[]): void {
  const rows = lines.map(
    ({ id, time, vessel, camera, views, species, faoCode, fate, count, review, note }) => [
      time,
      [vessel, views.map((view) => view.camera).join("+") || camera].filter(Boolean).join("/"),
      species ?? UNIDENTIFIED,
      faoCode ?? "",
      fate,
      String(count),
      review,
      id,
      note ?? "",
    ],
  );
  printTable([["TIME", "CAMERA", "SPECIES", "FAO", "FATE", "COUNT", "REVIEW", "ID", "NOTE"], ...rows]);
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
