import type { ColumnDefinitionBuilder, Kysely } from "kysely";

const required = (column: ColumnDefinitionBuilder) => column.notNull();

export async function up({ schema }: Kysely<unknown>): Promise<void> {
  const table = (name: string) => schema.createTable(name).addColumn("vessel", "text", required);

  await table("first_chains")
    .addColumn("chain", "text", required)
    .addColumn("key", "text", required)
    .addPrimaryKeyConstraint("first_chains_key", ["vessel"])
    .execute();

  await table("chains")
    .addColumn("chain", "text", required)
    .addColumn("key", "text", required)
    .addColumn("accepted", "integer", required)
    .addColumn("entries", "bigint", required)
    .addColumn("last", "bigint", required)
    .addPrimaryKeyConstraint("chains_key", ["vessel", "chain", "key"])
    .execute();

  await table("chain_batches")
    .addColumn("id", "text", required)
    .addColumn("chain", "text", required)
    .addColumn("first", "bigint", required)
    .addColumn("last", "bigint", required)
    .addColumn("body", "text", required)
    .addColumn("received_ms", "bigint", required)
    .addPrimaryKeyConstraint("chain_batches_key", ["vessel", "id"])
    .execute();
  await schema
    .createIndex("chain_batches_by_last")
    .on("chain_batches")
    .columns(["vessel", "chain", "last"])
    .execute();

  await table("chain_events")
    .addColumn("id", "text", required)
    .addColumn("revision", "bigint", required)
    .addColumn("sha256", "text", required)
    .addPrimaryKeyConstraint("chain_events_key", ["vessel", "id", "revision", "sha256"])
    .execute();

  await table("chain_faults")
    .addColumn("subject", "text", required)
    .addColumn("detail", "text", required)
    .addPrimaryKeyConstraint("chain_faults_key", ["vessel", "subject", "detail"])
    .execute();

  await table("receipts")
    .addColumn("kind", "text", required)
    .addColumn("sha256", "text", required)
    .addPrimaryKeyConstraint("receipts_key", ["vessel", "sha256", "kind"])
    .execute();

  await table("recordings")
    .addColumn("chain", "text", required)
    .addColumn("id", "bigint", required)
    .addColumn("entry", "bigint", required)
    .addColumn("camera", "text")
    .addColumn("start_ms", "bigint")
    .addColumn("end_ms", "bigint")
    .addColumn("examined_ms", "bigint", required)
    .addPrimaryKeyConstraint("recordings_key", ["vessel", "chain", "id"])
    .execute();
  await schema.createIndex("recordings_by_start").on("recordings").columns(["vessel", "start_ms"]).execute();
}
