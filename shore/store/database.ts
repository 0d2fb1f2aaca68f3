import { DEFAULT_MIGRATION_TABLE, type Kysely, Migrator, sql } from "kysely";
import * as messages from "../migrations/001-messages.ts";
import * as review from "../migrations/002-review.ts";
import * as evidence from "../migrations/003-evidence.ts";
import * as record from "../migrations/004-record.ts";
import * as updates from "../migrations/005-updates.ts";
import * as embeddings from "../migrations/006-embeddings.ts";

const MIGRATIONS = {
  "001-messages": messages,
  "002-review": review,
  "003-evidence": evidence,
  "004-record": record,
  "005-updates": updates,
  "006-embeddings": embeddings,
};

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
  /**
   * The event's moment, as a time and as an offset in a recording. Null in rows that an earlier release
   * stored, until they are upgraded.
   */
  moment_ms: number | null;
  recording: string | null;
  offset_ms: number | null;
  /** JSON, or null for none. */
  intervals: string | null;
}

/** A module with tables of its own adds them to this interface, by `declare module`. */
export interface Tables {
  receiver: { name: string; value: string };
  vessels: { name: string; token_sha256: string | null };
  events: EventRow;
  reports: MessageRow;
}

export type Database = Kysely<Tables>;

/** Refuses a newer release's database, without writing. Without `create`, refuses an unused one too. */
export async function requireKnownSchema(database: Database, { create }: { create: boolean }): Promise<void> {
  const tables = await database.introspection.getTables({ withInternalKyselyTables: true });
  if (!tables.some(({ name }) => name === DEFAULT_MIGRATION_TABLE)) {
    if (create) return;
    throw new Error(`it holds no receiver's data; name the one that "shore serve" uses`);
  }
  const applied = sql<{ name: string }>`SELECT name FROM ${sql.table(DEFAULT_MIGRATION_TABLE)}`;
  if ((await applied.execute(database)).rows.some(({ name }) => !(name in MIGRATIONS))) {
    throw new Error("it was written by a newer release of Deckwatch, and is left as it is; upgrade this one");
  }
}

export async function migrate(database: Database): Promise<void> {
  const migrator = new Migrator({ db: database, provider: { getMigrations: async () => MIGRATIONS } });
  const { error } = await migrator.migrateToLatest();
  if (error) throw error;
}
