import { type ColumnDefinitionBuilder, type Kysely, type SchemaModule, sql } from "kysely";

const required = (column: ColumnDefinitionBuilder) => column.notNull();

/** Columns that are added stay null here. `record/upgrade.ts` fills them in, a page at a time. */
export async function up(database: Kysely<unknown>): Promise<void> {
  const { schema } = database;
  const added = {
    events: { moment_ms: "bigint", recording: "text", offset_ms: "bigint", intervals: "text" },
    recordings: { sha256: "text" },
    verdicts: { from_log: "integer", fao_code: "text", fate: "text", is_naming: "integer" },
    reviewers: { vessels: "text", read_only: "integer" },
  } as const;
  for (const [table, columns] of Object.entries(added)) {
    for (const [name, type] of Object.entries(columns))
      await schema.alterTable(table).addColumn(name, type).execute();
  }
  await createTables(schema);

  const indexes = {
    events_by_moment: "events (vessel, moment_ms, kind)",
    events_by_footage: "events (vessel, recording, offset_ms)",
    events_by_intervals: `events (vessel, intervals, moment_ms, withdrawn, replaced_by) where intervals is not null`,
    events_to_upgrade: "events (vessel, start_ms) where recording is null",
    recordings_by_hash: "recordings (sha256, vessel)",
    verdicts_to_upgrade: "verdicts (vessel) where from_log is null",
    review_log_by_type: "review_log (vessel, type)",
    review_log_by_time: "review_log (vessel, from_box, at_ms)",
    marks_by_id: "marks (vessel, mark_id)",
    marks_by_footage: "marks (vessel, recording)",
    marks_by_time: "marks (vessel, time_ms)",
    // It holds all that is counted, filtered and sorted by, so that none of that reads the bodies.
    catches_by_time: `catches (vessel, time_ms, id, review, species, fao_code, fate, count, camera, doubt, unmatched,
      lat, lon, zones)`,
  };
  for (const [name, definition] of Object.entries(indexes))
    await sql.raw(`create index ${name} on ${definition}`).execute(database);

  await sql`insert into unsigned_events select vessel, id, revision from events where not exists (
    select 1 from chain_events signed
    where signed.vessel = events.vessel and signed.id = events.id and signed.revision = events.revision)`.execute(
    database,
  );
}

async function createTables(schema: SchemaModule): Promise<void> {
  const table = (name: string, ...key: string[]) => {
    let builder = schema.createTable<string>(name).addColumn<string>("vessel", "text", required);
    for (const column of key) builder = builder.addColumn(column, "text", required);
    return builder.addPrimaryKeyConstraint(`${name}_key`, ["vessel", ...key]);
  };

  await table("record_locks").execute();
  await table("unsigned_events", "id").addColumn("revision", "bigint", required).execute();
  await table("undoings", "entry_id", "undo_id").addColumn("from_box", "integer", required).execute();

  await table("review_log", "id")
    .addColumn("type", "text", required)
    .addColumn("at_ms", "bigint", required)
    .addColumn("from_box", "integer", required)
    .addColumn("body", "text", required)
    .execute();

  await table("marks", "entry_id", "mark_id", "recording")
    .addColumn("offset_ms", "bigint", required)
    .addColumn("kind", "text", required)
    .addColumn("event_id", "text")
    .addColumn("time_ms", "bigint", required)
    .execute();

  await table("catches", "id")
    .addColumn("time_ms", "bigint", required)
    .addColumn("review", "text", required)
    .addColumn("species", "text")
    .addColumn("fao_code", "text")
    .addColumn("fate", "text", required)
    .addColumn("count", "integer", required)
    .addColumn("camera", "text")
    .addColumn("doubt", "integer", required)
    .addColumn("unmatched", "integer", required)
    .addColumn("lat", "double precision")
    .addColumn("lon", "double precision")
    .addColumn("zones", "text")
    .addColumn("body", "text", required)
    .execute();
}
