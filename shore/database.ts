import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import { Kysely, Migrator, SqliteDialect, sql } from "kysely";
import * as messages from "./migrations/001-messages.ts";

import * as review from "./migrations/002-review.ts";
import * as evidence from "./migrations/003-evidence.ts";

const MIGRATIONS = { "001-messages": messages, "002-review": review, "003-evidence": evidence };

/** The latest revision of a message. A report's id is its day. */
interface MessageRow {
  vessel: string;
  id: string;
  revision: number;
  /** JSON. */
  body: string;
  received_ms: number;
}

interface EventRow extends MessageRow {
  withdrawn: number;
  kind: string;
  camera: string | null;
  label: string;
  start_ms: number;
  end_ms: number;
  score: number | null;
  lat: number | null;
  lon: number | null;
  analysis: string | null;
  replaced_by: string | null;
}

/** A module with tables of its own adds them to this interface, by `declare module`. */
export interface Tables {
  receiver: { name: string; value: string };
  vessels: { name: string; token_sha256: string };
  events: EventRow;
  reports: MessageRow;
}

export type Database = Kysely<Tables>;

export function databaseFile(dataFolder: string): string {
  return path.join(dataFolder, "shore.sqlite");
}

/** Opens the database with durable commits, creating and migrating it as needed. Processes may share it. */
export async function openDatabase(dataFolder: string): Promise<Database> {
  const sqlite = new Sqlite(databaseFile(dataFolder));
  try {
    await switchToWal(sqlite);
    sqlite.pragma("synchronous = FULL");
    const database: Database = new Kysely({ dialect: new SqliteDialect({ database: sqlite }) });
    await migrate(database);
    return database;
  } catch (error) {
    sqlite.close();
    throw error;
  }
}

// When two processes create the database at once, SQLite fails one of them here without waiting.
async function switchToWal(sqlite: Sqlite.Database, triesLeft = 20): Promise<void> {
  try {
    sqlite.pragma("journal_mode = WAL");
  } catch (error) {
    if (triesLeft === 0 || !(error instanceof Sqlite.SqliteError && error.code === "SQLITE_BUSY"))
      throw error;
    await sleep(50);
    await switchToWal(sqlite, triesLeft - 1);
  }
}

// Kysely takes no lock and no transaction for SQLite, so a kill or a second process could leave half a schema.
async function migrate(database: Database): Promise<void> {
  const migrator = new Migrator({ db: database, provider: { getMigrations: async () => MIGRATIONS } });
  await sql`BEGIN IMMEDIATE`.execute(database);
  const { error } = await migrator.migrateToLatest();
  if (error) throw error;
  await sql`COMMIT`.execute(database);
}
