import type { ColumnDefinitionBuilder, Kysely } from "kysely";

const required = (column: ColumnDefinitionBuilder) => column.notNull();
const key = (column: ColumnDefinitionBuilder) => column.primaryKey();

export async function up({ schema }: Kysely<unknown>): Promise<void> {
  await schema.alterTable("events").addColumn("end_ms", "bigint").execute();
  for (const name of ["score", "lat", "lon"])
    await schema.alterTable("events").addColumn(name, "double precision").execute();
  // It holds all that the page filters, counts and draws by, so that none of that reads the bodies.
  await schema
    .createIndex("events_for_review")
    .on("events")
    .columns(["vessel", "start_ms", "id", "withdrawn", "replaced_by", "end_ms", "kind", "camera", "label"])
    .columns(["score", "lat", "lon", "received_ms"])
    .execute();

  await schema
    .createTable("reviewers")
    .addColumn("name", "text", key)
    .addColumn("password_hash", "text", required)
    .execute();

  await schema
    .createTable("sessions")
    .addColumn("token_sha256", "text", key)
    .addColumn("reviewer", "text", required)
    .addColumn("expires_ms", "bigint", required)
    .execute();

  // Apart from `events`, so that nothing a vessel sends can set or undo one.
  await schema
    .createTable("verdicts")
    .addColumn("vessel", "text", required)
    .addColumn("event_id", "text", required)
    .addColumn("state", "text", required)
    .addColumn("new_label", "text")
    .addColumn("reviewer", "text", required)
    .addColumn("given_ms", "bigint", required)
    .addPrimaryKeyConstraint("verdicts_key", ["vessel", "event_id"])
    .execute();

  await schema
    .createTable("statuses")
    .addColumn("vessel", "text", key)
    .addColumn("body", "text", required)
    .addColumn("contact_ms", "bigint", required)
    .execute();

  await schema
    .createTable("requests")
    .addColumn("id", "text", key)
    .addColumn("vessel", "text", required)
    .addColumn("command", "text", required)
    .addColumn("state", "text", required)
    .addColumn("result", "text")
    .addColumn("reviewer", "text", required)
    .addColumn("asked_ms", "bigint", required)
    .execute();
  await schema.createIndex("requests_by_vessel").on("requests").columns(["vessel", "asked_ms"]).execute();
}
