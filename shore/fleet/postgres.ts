import { Kysely, PostgresDialect, PostgresQueryCompiler, type QueryCompiler } from "kysely";
import pg from "pg";
import { type Database, migrate, requireKnownSchema } from "../database.ts";
import type { PostgresSettings } from "./settings.ts";

const CONNECTIONS = 10;

/** PostgreSQL's text cannot hold NUL, and a label with one must not block the messages behind it. */
class NulFreeCompiler extends PostgresQueryCompiler {
  protected override addParameter(value: unknown): void {
    super.addParameter(typeof value === "string" ? value.replaceAll("\0", "\ufffd") : value);
  }
}

class Dialect extends PostgresDialect {
  override createQueryCompiler(): QueryCompiler {
    return new NulFreeCompiler();
  }
}

function createPool(settings: PostgresSettings): pg.Pool {
  // Times, counts and sums all fit a double, and SQLite gives them as numbers too.
  const types = new pg.TypeOverrides();
  for (const type of [pg.types.builtins.INT8, pg.types.builtins.NUMERIC]) types.setTypeParser(type, Number);
  const pool = new pg.Pool({
    ...settings,
    // Without one, pg would look in PGPASSWORD and ~/.pgpass.
    password: settings.password || "none",
    types,
    max: CONNECTIONS,
    application_name: "deckwatch",
    keepAlive: true,
    keepAliveInitialDelayMillis: 30_000,
    connectionTimeoutMillis: 20_000,
    // A replica that freezes must not keep its locks from the others.
    idle_in_transaction_session_timeout: 60_000,
  });
  // A broken connection fails its query and is replaced. Unheard, its error would end the process.
  const ignore = () => {};
  return pool.on("error", ignore).on("connect", (client) => client.on("error", ignore));
}

/** Connects, and migrates as needed. Replicas may do so at the same time. */
export async function openPostgres(settings: PostgresSettings, mode: { create: boolean }): Promise<Database> {
  const database: Database = new Kysely({ dialect: new Dialect({ pool: createPool(settings) }) });
  try {
    await requireKnownSchema(database, mode);
    await migrate(database);
    return database;
  } catch (error) {
    await database.destroy();
    throw error;
  }
}
