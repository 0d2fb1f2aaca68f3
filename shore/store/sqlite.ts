import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import { Kysely, SqliteDialect, sql } from "kysely";
import { type Database, migrate, requireKnownSchema } from "./database.ts";

export function sqliteFile(dataFolder: string): string {
  return path.join(dataFolder, "shore.sqlite");
}

/** Opens the database with durable commits, creating and migrating it as needed. Processes may share it. */
export async function openSqlite(dataFolder: string, mode: { create: boolean }): Promise<Database> {
  const sqlite = new Sqlite(sqliteFile(dataFolder));
  try {
    const database: Database = new Kysely({ dialect: new SqliteDialect({ database: sqlite }) });
    await requireKnownSchema(database, mode);
    await switchToWal(sqlite);
    sqlite.pragma("synchronous = FULL");
    // Kysely takes no lock and no transaction for SQLite, so a kill or a second process could leave half a
    // schema.
    await sql`BEGIN IMMEDIATE`.execute(database);
    await migrate(database);
    await sql`COMMIT`.execute(database);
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
