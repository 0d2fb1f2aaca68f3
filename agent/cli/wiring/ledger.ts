import { existsSync, readdirSync } from "node:fs";
import path from "node:path";
import { extentOf, isBlank, namesIn } from "../../ledger/contents.ts";
import { hasLedger, Ledger, writerCommand } from "../../ledger/ledger.ts";
import { reviewedLines } from "../../pipeline/reports/reviewed.ts";
import { nearestName } from "../../platform/spelling.ts";
import type { Contents } from "../../protocol/event.ts";
import type { CommonOptions } from "../options.ts";
import { warn } from "../output.ts";
import { loadSettings, type Settings } from "./settings.ts";

const DATABASES = { "--state": "ledger.sqlite", "--data": "shore.sqlite" };
type Flag = keyof typeof DATABASES;

/** Runs a command that only reads the ledger, and so works beside a scan or the service. */
export async function readLedger(
  options: CommonOptions,
  work: (ledger: Ledger, settings: Settings) => void | Promise<void>,
): Promise<void> {
  const settings = loadSettings(options);
  const ledger = Ledger.openForReading(settings.state);
  try {
    warnOfEmptyState(settings.state, ledger);
    await work(ledger, settings);
  } finally {
    ledger.close();
  }
}

export function contentsOf(ledger: Ledger): Contents {
  return {
    async namesOf(field) {
      if (field === "species") return reviewedLines(ledger).flatMap(({ species }) => species ?? []);
      return field === "vessel" ? [] : namesIn(ledger, field);
    },
    extent: async () => extentOf(ledger),
  };
}

export function holdsData(flag: Flag, folder: string): boolean {
  return existsSync(path.join(folder, DATABASES[flag]));
}

/**
 * A hint at the folder that a mistyped --state or --data meant, found beside, in or above the given one. It
 * starts with a space, so that it can follow another sentence, and is empty if there is no hint.
 */
export function folderMeant(flag: Flag, given: string): string {
  const folder = path.resolve(given);
  if (flag === "--state" && holdsData("--data", folder))
    return ' It holds a receiver\'s data, which the "shore" commands take as --data.';
  if (flag === "--data" && holdsData("--state", folder))
    return " It holds a box's ledger, which the commands of a box take as --state.";
  const parent = path.dirname(folder);
  const holdersIn = (outer: string): string[] => {
    try {
      return readdirSync(outer).filter((name) => holdsData(flag, path.join(outer, name)));
    } catch {
      return [];
    }
  };
  const [beside, [within]] = [nearestName(path.basename(folder), holdersIn(parent)), holdersIn(folder)];
  const meant =
    (beside && path.join(parent, beside)) ??
    (within && path.join(folder, within)) ??
    (holdsData(flag, parent) && parent);
  return meant ? ` Did you mean ${flag} ${meant}?` : "";
}

/**
 * Warns of a state folder with nothing in it. That is no error, since a script may ask before the first scan.
 * Without `ledger`, it warns only if the ledger does not exist.
 */
export function warnOfEmptyState(state: string, ledger?: Ledger): void {
  // A service that waits for its first drive is in the right folder.
  if (hasLedger(state) && (!ledger || !isBlank(ledger) || writerCommand(state))) return;
  const fact = existsSync(state) ? `Nothing has been scanned into ${state}.` : `${state} does not exist.`;
  warn(fact + (folderMeant("--state", state) || " Give the same --state or --config as to the scan."));
}
