import type { Note } from "../evidence/holdings.ts";
import type { Problem } from "../protocol/audit.ts";
import { countOf, oneLine, printJson } from "./output.ts";

/** What `verify` found of one vessel. */
export interface Report {
  /** Only ashore. */
  vessel?: string;
  chains: { id: string; key: string; entries: number; hash: string }[];
  checked: { events: number; files: number; videos: number };
  problems: Problem[];
  notes: Note[];
}

/** A ring or a satellite link leaves thousands of these, so they are counted and not listed. */
const COUNTED = {
  absent: ["event file", "pruned or not sent"],
  gone: ["old recording", "gone from the drive, as a scan found"],
} as const;

export function printReports(reports: readonly Report[], { json }: { json?: boolean }): void {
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
    checked: { events: total("events"), files: total("files"), videos: total("videos") },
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
  print(
    `Checked ${counts.join(", ")}: ${problems.length === 0 ? "all as signed" : countOf(problems.length, "problem")}.`,
  );
}
