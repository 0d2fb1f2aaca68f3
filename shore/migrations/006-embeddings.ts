import type { Kysely } from "kysely";

export async function up({ schema }: Kysely<unknown>): Promise<void> {
  await schema
    .createTable("embeddings")
    .addColumn("vessel", "text", (column) => column.notNull())
    .addColumn("crop", "text", (column) => column.notNull())
    // SQLite keeps bytes as they are under any type's name, and PostgreSQL knows only this one.
    .addColumn("vector", "bytea", (column) => column.notNull())
    .addPrimaryKeyConstraint("embeddings_key", ["vessel", "crop"])
    .execute();
}
