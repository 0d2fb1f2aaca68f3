import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import type { Database } from "better-sqlite3";
import { UsageError } from "../platform/errors.ts";
import { installedPath } from "../platform/installation.ts";

/** The files in `migrations/`, in order. A ledger's format is the number of the last that it has run. */
function migrations(): { format: number; file: string }[] {
  const folder = installedPath("agent/ledger/migrations");
  return readdirSync(folder)
    .sort()
    .map((name) => ({ format: Number.parseInt(name, 10), file: path.join(folder, name) }));
}

function formatOf(database: Database): number {
  const format = database.pragma("user_version", { simple: true }) as number;
  if (migrations().every((migration) => migration.format < format)) {
    throw new UsageError(`${database.name} was written by a newer Deckwatch. Upgrade to open it.`);
  }
  return format;
}

/** Makes commits durable, and brings the ledger up to this release's format in one transaction. */
export function migrate(database: Database): void {
  const current = formatOf(database);
  database.pragma("journal_mode = WAL");
  database.pragma("synchronous = FULL");
  database.transaction(() => {
    for (const { format, file } of migrations().filter((migration) => migration.format > current)) {
      database.exec(readFileSync(file, "utf8"));
      database.pragma(`user_version = ${format}`);
    }
  })();
}

/** For readers, which cannot migrate. False for a ledger whose first commit has not happened yet. */
export function requireCurrentFormat(database: Database): boolean {
  const current = formatOf(database);
  if (current === 0) return false;
  if (migrations().some(({ format }) => format > current)) {
    throw new UsageError(`${database.name} has an older format. Any scan, sync or run upgrades it.`);
  }
  return true;
}
