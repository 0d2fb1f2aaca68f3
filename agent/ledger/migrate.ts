import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import Database from "better-sqlite3";
import { UsageError } from "../platform/errors.ts";
import { installedPath } from "../platform/installation.ts";

/** The files in `migrations/`, in order. A ledger's format is the number of the last that it has run. */
function migrations(): { format: number; file: string }[] {
  const folder = installedPath("agent/ledger/migrations");
  return readdirSync(folder)
    .sort()
    .map((name) => ({ format: Number.parseInt(name, 10), file: path.join(folder, name) }));
}

function formatOf(database: Database.Database): number {
  const format = database.pragma("user_version", { simple: true }) as number;
  if (migrations().every((migration) => migration.format < format)) {
    throw new UsageError(`${database.name} was written by a newer Deckwatch. Upgrade to open it.`);
  }
  return format;
}

/** Makes commits durable, and brings the ledger up to this release's format in one transaction. */
export function migrate(database: Database.Database): void {
  const current = formatOf(database);
  database.pragma("journal_mode = WAL");
  database.pragma("synchronous = FULL");
  runMigrationsAfter(current, database);
}

/** For readers, which may change nothing. An older ledger is migrated in a temporary copy. */
export function inCurrentFormat(database: Database.Database): Database.Database {
  const current = formatOf(database);
  if (migrations().every(({ format }) => format <= current)) return database;
  const folder = mkdtempSync(path.join(os.tmpdir(), "deckwatch-reading-"));
  try {
    const file = path.join(folder, "ledger.sqlite");
    database.prepare("VACUUM INTO ?").run(file);
    const copy = new Database(file);
    copy.pragma("journal_mode = MEMORY");
    runMigrationsAfter(current, copy);
    return copy;
  } finally {
    database.close();
    // The deleted copy stays readable while it is open, and no crash can leave it behind.
    rmSync(folder, { recursive: true });
  }
}

function runMigrationsAfter(current: number, database: Database.Database): void {
  database.transaction(() => {
    for (const { format, file } of migrations().filter((migration) => migration.format > current)) {
      database.exec(readFileSync(file, "utf8"));
      database.pragma(`user_version = ${format}`);
    }
  })();
}
