import type { Command } from "commander";
import { isDeliveredFolder } from "../../evidence/delivered.ts";
import { type Report, type Task, verifyBox } from "../../evidence/verify.ts";
import { hasLedger } from "../../ledger/ledger.ts";
import { UsageError } from "../../platform/errors.ts";
import { countOf } from "../../platform/wording.ts";
import { openFolder } from "../../sources/source.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { EXIT, oneLine, printJson } from "../output.ts";
import { folderMeant } from "../wiring/ledger.ts";
import { stopSignal } from "../wiring/process.ts";
import { loadSettings } from "../wiring/settings.ts";

interface VerifyOptions extends CommonOptions {
  data?: string;
  vessel?: string;
}

/**
 * A recorder that overwrites old video, or a satellite link, leaves thousands of these notes, so they are
 * counted and not listed.
 */
const COUNTED = {
  absent: ["event file", "pruned or not sent"],
  gone: ["old file", "gone from the drive, as a scan found"],
} as const;

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch verify /media/trip --data shore-data --vessel example-1")
    .argument("[dir]", "a drive, or a folder of delivered files, to hold against the chain")
    .option("--data <dir>", "check what a receiver holds, and not this box")
    .option("--vessel <name>", "with --data: only this vessel")
    .action(verify);
}

async function verify(dir: string | undefined, options: VerifyOptions): Promise<void> {
  const { data, vessel } = options;
  if (vessel !== undefined && data === undefined) throw new UsageError("--vessel needs --data.");
  const task = { folder: dir === undefined ? undefined : await openFolder(dir), signal: stopSignal() };
  const reports =
    data === undefined
      ? [await verifyBox(requireLedger(options, task), task)]
      : await (await import("../shore/verify.ts")).verifyShore({ data, vessel }, task);
  printReports(reports, options);
  process.exitCode = reports.some(({ problems }) => problems.length > 0) ? EXIT.partial : EXIT.done;
}

/** The state folder. A delivered folder holds its own chain, and needs none. */
function requireLedger(options: VerifyOptions, { folder }: Task): string {
  const { state } = loadSettings(options);
  if (hasLedger(state) || (folder && isDeliveredFolder(folder.root))) return state;
  const advice = folderMeant("--state", state) || " Give the --state of the scan, or a receiver's --data.";
  throw new UsageError(`${state} holds no ledger.${advice}`);
}

function printReports(reports: readonly Report[], { json }: { json?: boolean }): void {
  if (!json) {
    for (const report of reports) printReport(report);
    return;
  }
  const gather = (list: "chains" | "problems" | "notes") =>
    reports.flatMap(({ vessel, [list]: items }) => items.map((item) => ({ vessel, ...item })));
  const total = (name: keyof Report["checked"]) =>
    reports.reduce((sum, { checked }) => sum + checked[name], 0);
  const problems = gather("problems");
  printJson({
    sound: problems.length === 0,
    chains: gather("chains"),
    checked: {
      events: total("events"),
      files: total("files"),
      videos: total("videos"),
      companions: total("companions"),
    },
    problems,
    notes: gather("notes"),
  });
}

function printReport({ vessel, chains, checked, problems, notes }: Report): void {
  const print = (line: string) => console.log(oneLine(vessel ? `  ${line}` : line));
  if (vessel) console.log(`${vessel}:`);
  for (const { id, key, entries, hash } of chains) {
    print(`Chain ${id} ends at entry ${entries}, with the hash ${hash.slice(0, 16)}.`);
    print(`Its key is ${key}.`);
  }
  for (const { kind, subject, detail } of [...notes.filter((note) => !(note.kind in COUNTED)), ...problems]) {
    print(`${kind.padEnd(10)} ${subject}: ${detail}`);
  }
  for (const [kind, [noun, fate]] of Object.entries(COUNTED)) {
    const count = notes.filter((note) => note.kind === kind).length;
    if (count > 0) print(`Not checked: ${countOf(count, noun)}, ${fate}.`);
  }
  const counts = [countOf(checked.events, "event"), countOf(checked.files, "event file")];
  if (checked.videos > 0) counts.push(countOf(checked.videos, "video"));
  if (checked.companions > 0) counts.push(countOf(checked.companions, "companion file"));
  print(
    `Checked ${counts.join(", ")}: ${problems.length === 0 ? "all as signed" : countOf(problems.length, "problem")}.`,
  );
}
