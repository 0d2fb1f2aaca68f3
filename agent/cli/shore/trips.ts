// The subcommands of `shore` that are about whole trips.
import os from "node:os";
import path from "node:path";
import { Option } from "commander";
import { speciesOf } from "../../../shore/record/programme.ts";
import { summariseFleet } from "../../../shore/review/queries/fleet.ts";
import { AGREEMENTS, speciesName } from "../../../shore/review/shared/wording.ts";
import type { Store } from "../../../shore/store/store.ts";
import type { SpeciesRow } from "../../../shore/trips/comparison.ts";
import { type LogbookOutcome, takeLogbook } from "../../../shore/trips/editing.ts";
import { factsOf } from "../../../shore/trips/facts.ts";
import {
  byRisk,
  reportOf,
  summariseTrips,
  type TripChoice,
  type TripReport,
  type TripSummary,
} from "../../../shore/trips/report.ts";
import type { Reason } from "../../../shore/trips/risk.ts";
import { causeOf, UsageError } from "../../platform/errors.ts";
import { writeDurably } from "../../platform/files.ts";
import { countOf } from "../../platform/wording.ts";
import type { LogbookOptions } from "../../voyage/logbook/logbook.ts";
import { parseTime } from "../options.ts";
import { oneLine, printJson, printTable } from "../output.ts";
import { parseReviewer } from "./accounts.ts";
import { authorOf } from "./judging.ts";
import { requireKnownVessel, type ShoreOptions, type Subcommand, withStore } from "./store.ts";

interface LoadOptions extends ShoreOptions, LogbookOptions {
  vessel: string;
  as?: string;
  trip?: string;
  dryRun?: boolean;
}

type ReportOptions = ShoreOptions & TripChoice & { vessel: string; html?: string };

const MOST_REASONS = 12;

export function defineTrips(subcommand: Subcommand): void {
  subcommand(
    "logbook",
    "read the skipper's logbook",
    "logbook.xlsx --data shore-data --vessel example-1 --dry-run",
  )
    .argument("<file>", "CSV or XLSX")
    .requiredOption("--vessel <name>", "whose it is")
    .option("--dry-run", "say what it holds and how it compares, and store nothing")
    .option("--as <name>", "who loads it (default: your user name)", parseReviewer)
    .option("--timezone <zone>", "of times that carry none (default: UTC)")
    .addOption(
      new Option("--date-order <order>", "where its dates do not settle it").choices([
        "day-first",
        "month-first",
      ]),
    )
    .addOption(new Option("--decimal-mark <mark>", "where its weights do not settle it").choices([".", ","]))
    .option("--code-page <name>", "of a CSV file that is not Unicode, such as big5")
    .option("--sheet <name>", "read only this sheet")
    .option("--trip <trip>", "where hauls without a date belong (default: the latest)")
    .action(loadLogbook);

  subcommand("report", "print a trip's report", "--data shore-data --vessel example-1 --html trip.html")
    .requiredOption("--vessel <name>", "the vessel")
    .addOption(
      new Option("--trip <trip>", "its number or name (default: the latest)").conflicts(["since", "until"]),
    )
    .option("--since <time>", "report from this UTC time, in place of a trip", parseTime)
    .option("--until <time>", "report up to this UTC time", parseTime)
    .option("--html <file>", "also write it as one printable file, with its pictures")
    .action((options: ReportOptions) =>
      withStore(options, { create: false }, async (store) => {
        const [{ database }, { vessel, html }] = [store, options];
        await requireKnownVessel(database, vessel);
        const report = await reportOf(database, vessel, await factsOf(database, vessel), options);
        if (html !== undefined) await writeHtml(store, report, options, html);
        (options.json ? printJson : printReport)(report);
      }),
    );

  subcommand("trips", "list the trips, riskiest first", "--data shore-data")
    .option("--vessel <name>", "of this vessel")
    .action((options: ShoreOptions & { vessel?: string }) =>
      withStore(options, { create: false }, async ({ database }) => {
        if (options.vessel !== undefined) await requireKnownVessel(database, options.vessel);
        const vessels =
          options.vessel === undefined
            ? (await summariseFleet(database)).map(({ name }) => name)
            : [options.vessel];
        const trips: TripSummary[] = [];
        for (const vessel of vessels) trips.push(...summariseTrips(vessel, await factsOf(database, vessel)));
        (options.json ? printJson : printTrips)(trips.sort(byRisk));
      }),
    );
}

function say(...lines: string[]): void {
  for (const line of lines) console.log(oneLine(line));
}

function reasonLines(reasons: readonly Reason[]): string[] {
  const lines = reasons
    .slice(0, MOST_REASONS)
    .map(({ haul, text }) => `- ${haul === null ? "" : `Haul ${haul}: `}${text}`);
  return reasons.length > MOST_REASONS
    ? [...lines, `- And ${reasons.length - MOST_REASONS} more, which --json lists.`]
    : lines;
}

function loggedIn({ logged, loggedKg }: Pick<SpeciesRow, "logged" | "loggedKg">): string {
  return logged === null ? (loggedKg === null ? "-" : `${loggedKg} kg`) : String(logged);
}

function printOutcome(outcome: LogbookOutcome): void {
  const { id, hauls, matched, replaced, start, end, species, notes, mismatches } = outcome;
  say(
    `${id ? "Loaded" : "Would load"} ${countOf(hauls, "haul")}${start ? ` from ${start} to ${end}` : ""}; ${matched} found on the video.`,
  );
  if (replaced > 0) say(`It replaces ${countOf(replaced, "haul")} of an earlier logbook.`);
  printTable([["SPECIES", "LOGGED"], ...species.map((row) => [speciesName(row), loggedIn(row)])]);
  say(
    ...notes,
    ...(mismatches.length > 0 ? ["It disagrees with the video:", ...reasonLines(mismatches)] : []),
  );
}

async function loadLogbook(file: string, options: LoadOptions): Promise<void> {
  const { readLogbookFile } = await import("../../review/tools.ts");
  const { vessel, timezone, dateOrder, decimalMark, codePage, sheet } = options;
  await withStore(options, { create: false }, async ({ database }) => {
    const author = await authorOf(database, vessel, options.as ?? os.userInfo().username);
    const reading = {
      vessel,
      list: await speciesOf(database),
      options: { timezone, dateOrder, decimalMark, codePage, sheet },
    };
    const outcome = await takeLogbook(
      author,
      await readLogbookFile(file, path.basename(file), reading),
      options,
    );
    (options.json ? printJson : printOutcome)(outcome);
  });
}

function printSpecies(rows: readonly SpeciesRow[]): void {
  const cells = rows.map((row) => [
    `  ${speciesName(row)}`,
    loggedIn(row),
    ...[row.seen, row.reviewed].map((count) => String(count ?? "no video")),
    ...Object.values(row.fates).map((count) => (row.seen === null ? "" : String(count))),
    row.finding ? AGREEMENTS[row.finding] : "",
  ]);
  if (rows.length > 0)
    printTable([
      ["  SPECIES", "LOGGED", "SEEN", "REVIEWED", "RETAINED", "DISCARDED", "RELEASED", "UNKNOWN", "LOGBOOK"],
      ...cells,
    ]);
}

function printReport({
  vessel,
  trip,
  trips,
  risk,
  review,
  hauls,
  species,
  coverage,
  faultCount,
  notes,
}: TripReport): void {
  say(`${vessel}, trip ${trip.name}${trips > 1 ? ` (it has ${trips})` : ""}: ${trip.start} to ${trip.end}`);
  say(`${review.reviewed} of ${countOf(review.catches, "catch")} reviewed.`, ...notes);
  if (review.unmatched > 0)
    say(`No longer matched by the analysis: ${countOf(review.unmatched, "judged catch")}.`);
  say("", `Risk ${risk.rating.toFixed(1)}, on a scale of 1 to 3`, ...reasonLines(risk.reasons));
  for (const haul of hauls) {
    say("", `Haul ${haul.name}: ${haul.start} to ${haul.end}, risk ${haul.risk.rating.toFixed(1)}`);
    printSpecies(haul.species);
    say(...haul.notes.map((note) => `  ${note}`));
    if (haul.together) printSpecies(haul.together.species);
  }
  if (hauls.length > 1) {
    say("", "The whole trip");
    printSpecies(species);
  }
  const shares = coverage.map(
    ({ camera, missingShare }) => `${camera} ${Math.floor(100 * (1 - missingShare))}%`,
  );
  say("", `Usable video: ${shares.join(", ") || "none"}; ${countOf(faultCount, "fault")}.`);
}

async function writeHtml(
  { database, files }: Store,
  report: TripReport,
  options: ReportOptions,
  out: string,
) {
  const { printableReport } = await import("../../../shore/review/printable.ts");
  const { openReviewTools } = await import("../../review/tools.ts");
  const { ffmpeg } = (await import("../wiring/settings.ts")).loadSettings(options);
  const tools = await openReviewTools(ffmpeg);
  const html = await printableReport({ database, files, tools }, report).finally(tools.close);
  await writeDurably(out, html).catch((error: unknown) => {
    throw new UsageError(`${out} cannot be written: ${causeOf(error)}.`);
  });
}

function printTrips(trips: readonly TripSummary[]): void {
  const rows = trips.map(({ risk, vessel, name, start, hauls, catches, unreviewed }) => [
    ...[
      risk.rating.toFixed(1),
      vessel,
      name,
      start.slice(0, 10),
      ...[hauls, catches, unreviewed].map(String),
    ],
    risk.reasons[0]?.text ?? "",
  ]);
  if (rows.length === 0) console.log("No trips.");
  else
    printTable([
      ["RISK", "VESSEL", "TRIP", "START", "HAULS", "CATCHES", "TO REVIEW", "FIRST REASON"],
      ...rows,
    ]);
}
