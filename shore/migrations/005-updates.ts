import type { ColumnDefinitionBuilder, Kysely } from "kysely";

const required = (column: ColumnDefinitionBuilder) => column.notNull();

export async function up({ schema }: Kysely<unknown>): Promise<void> {
  await schema
    .createTable("updates")
    .addColumn("vessel", "text", required)
    .addColumn("version", "integer", required)
    .addColumn("head", "text", required)
    .addColumn("weights_sha256", "text")
    .addColumn("follows", "integer")
    .addColumn("assigned_by", "text", required)
    .addColumn("assigned_ms", "bigint", required)
    .addPrimaryKeyConstraint("updates_key", ["vessel", "version"])
    .execute();

  await schema
    .createTable("update_weights")
    .addColumn("sha256", "text", (column) => column.primaryKey())
    .addColumn("content", "bytea", required)
    .execute();

  await schema
    .createTable("update_check_ins")
    .addColumn("vessel", "text", (column) => column.primaryKey())
    .addColumn("body", "text", required)
    .execute();
}
