// Opens PostgreSQL. No state outlives a transaction or is requested at log-in, so a pooler such as PgBouncer
// works in any mode.
import {
  CompiledQuery,
  type DatabaseConnection,
  type Dialect,
  Kysely,
  PostgresAdapter,
  PostgresDriver,
  PostgresIntrospector,
  PostgresQueryCompiler,
  sql,
} from "kysely";
import pg from "pg";
import { type Database, migrate, requireKnownSchema } from "../store/database.ts";
import type { PostgresSettings } from "./settings.ts";

const CONNECTIONS = 10;
const MIGRATION_LOCK = 0x4465636b;

/** Connects, and migrates as needed. Replicas may do so at the same time. */
export async function openPostgres(settings: PostgresSettings, mode: { create: boolean }): Promise<Database> {
  const dialect: Dialect = {
    createAdapter: () => new Adapter(),
    createDriver: () => new Driver({ pool: createPool(settings) }),
    createIntrospector: (database) => new PostgresIntrospector(database),
    createQueryCompiler: () => new NulFreeCompiler(),
  };
  const database: Database = new Kysely({ dialect });
  try {
    await requireKnownSchema(database, mode);
    await migrate(database);
    return database;
  } catch (error) {
    await database.destroy();
    throw error;
  }
}

function createPool({ channelBinding, ...settings }: PostgresSettings): pg.Pool {
  // Times, counts and sums all fit a double, and SQLite gives them as numbers too.
  const types = new pg.TypeOverrides();
  for (const type of [pg.types.builtins.INT8, pg.types.builtins.NUMERIC]) types.setTypeParser(type, Number);
  const pool = new pg.Pool({
    application_name: "deckwatch",
    connectionTimeoutMillis: 20_000,
    ...settings,
    enableChannelBinding: channelBinding !== undefined,
    Client: channelBinding === "require" ? BindingClient : pg.Client,
    // Without a password, pg would look in PGPASSWORD and ~/.pgpass.
    password: settings.password || "none",
    types,
    max: CONNECTIONS,
    keepAlive: true,
    keepAliveInitialDelayMillis: 30_000,
  });
  // A broken connection fails its query and is replaced. Without a listener, its error would end the process.
  const ignore = () => {};
  return pool.on("error", ignore).on("connect", (client) => client.on("error", ignore));
}

/** PostgreSQL's text cannot hold NUL, and a label with one must not block the messages behind it. */
class NulFreeCompiler extends PostgresQueryCompiler {
  protected override addParameter(value: unknown): void {
    super.addParameter(typeof value === "string" ? value.replaceAll("\0", "\ufffd") : value);
  }
}

class Driver extends PostgresDriver {
  /** The timeout stops a frozen replica from holding its locks for ever. */
  override async beginTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(
      CompiledQuery.raw("begin; set local idle_in_transaction_session_timeout = '60s'"),
    );
  }
}

/**
 * Kysely's migration lock belongs to the session, which a pooler may swap. This lock belongs to a
 * transaction, which the migration then joins.
 */
class Adapter extends PostgresAdapter {
  override async acquireMigrationLock(database: Kysely<unknown>): Promise<void> {
    await sql`begin; select pg_advisory_xact_lock(${sql.lit(MIGRATION_LOCK)})`.execute(database);
  }

  override async releaseMigrationLock(): Promise<void> {}
}

/** Enforces channel_binding=require. pg uses channel binding if the server offers it, but cannot insist. */
class BindingClient extends pg.Client {
  constructor(config?: pg.ClientConfig) {
    super(config);
    let isOffered = false;
    const insist = (): void => {
      if (isOffered) return;
      this.connection.stream.destroy(
        new Error("its URL has channel_binding=require, which the server does not offer"),
      );
    };
    this.connection.on("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
      isOffered = mechanisms.includes("SCRAM-SHA-256-PLUS");
    });
    for (const step of ["SASL", "CleartextPassword", "MD5Password", "Ok"])
      this.connection.on(`authentication${step}`, insist);
  }
}
