import type { Kysely, SchemaModule } from "kysely";

export async function up({ schema }: Kysely<unknown>): Promise<void> {
  await schema
    .createTable("receiver")
    .addColumn("name", "text", (column) => column.primaryKey())
    .addColumn("value", "text", (column) => column.notNull())
    .execute();

  await schema
    .createTable("vessels")
    .addColumn("name", "text", (column) => column.primaryKey())
    // Null once the token is revoked.
    .addColumn("token_sha256", "text", (column) => column.unique())
    .execute();

  // Not tied to `vessels`: a broker's own rules decide who may publish, and such a vessel needs no token.
  const messageTable = (name: string) =>
    schema
      .createTable(name)
      .addColumn("vessel", "text", (column) => column.notNull())
      .addColumn("id", "text", (column) => column.notNull())
      .addColumn("revision", "bigint", (column) => column.notNull())
      .addColumn("body", "text", (column) => column.notNull())
      .addColumn("received_ms", "bigint", (column) => column.notNull())
      .addPrimaryKeyConstraint(`${name}_key`, ["vessel", "id"]);

  await messageTable("reports").execute();
  await messageTable("events")
    .addColumn("withdrawn", "integer", (column) => column.notNull())
    .addColumn("kind", "text", (column) => column.notNull())
    .addColumn("camera", "text")
    .addColumn("label", "text", (column) => column.notNull())
    .addColumn("start_ms", "bigint", (column) => column.notNull())
    .addColumn("analysis", "text")
    .addColumn("replaced_by", "text")
    .execute();
  await schema.createIndex("events_by_start").on("events").columns(["start_ms", "id", "vessel"]).execute();

  await createReplicaTables(schema);
}

/** Used only by replicas, but made everywhere, so that there is one schema. */
async function createReplicaTables(schema: SchemaModule): Promise<void> {
  await schema
    .createTable("uploads")
    .addColumn("id", "text", (column) => column.primaryKey())
    .addColumn("bytes", "bigint", (column) => column.notNull())
    .addColumn("received_bytes", "bigint", (column) => column.notNull())
    .addColumn("metadata", "text", (column) => column.notNull())
    .addColumn("created_ms", "bigint", (column) => column.notNull())
    .execute();

  await schema
    .createTable("upload_parts")
    .addColumn("upload", "text", (column) => column.notNull())
    .addColumn("start_byte", "bigint", (column) => column.notNull())
    .addColumn("object", "text", (column) => column.notNull())
    .addPrimaryKeyConstraint("upload_parts_key", ["upload", "start_byte"])
    .execute();

  await schema
    .createTable("broker_sessions")
    .addColumn("number", "integer", (column) => column.primaryKey())
    .addColumn("holder", "text", (column) => column.notNull())
    .addColumn("adopted", "integer", (column) => column.notNull())
    .addColumn("renewed_ms", "bigint", (column) => column.notNull())
    .execute();
}
