import type { Recording, RecordingFields } from "../../sources/recording.ts";
import { chainRecording } from "../chain/rows.ts";
import type { Ledger } from "../ledger.ts";

const SELECT = `
  SELECT r.id, source_id AS sourceId, (SELECT root FROM sources WHERE id = source_id) AS root,
    hex(path) AS path, bytes, modified_ms AS modifiedMs, gone, sha256, status, problem, retryable, placement,
    naming_key AS namingKey, header, duration_ms AS durationMs, video,
    analysis_id AS analysisId, failed_with AS failedWith, examined_ms AS examinedMs,
    date_doubt AS dateDoubt, length_doubt AS lengthDoubt, channel
  FROM recordings r`;

const JSON_FIELDS = ["placement", "header", "video"];
const FLAG_FIELDS = ["gone", "retryable"];

function fromRow(row: Record<string, unknown>): Recording {
  // The path is selected as hex. Each BLOB would get its own allocation, and a large source's thousands would
  // fragment the heap so that it could not shrink.
  row.path = Buffer.from(row.path as string, "hex");
  for (const field of JSON_FIELDS) row[field] = JSON.parse((row[field] as string | null) ?? "null");
  for (const field of FLAG_FIELDS) row[field] = row[field] === 1;
  return row as unknown as Recording;
}

/** For the query files beside this one. `clause` follows `FROM recordings r`. */
export function selectRecordings<R extends Recording = Recording>(
  ledger: Ledger,
  clause: string,
  ...parameters: unknown[]
): R[] {
  return ledger.all<Record<string, unknown>>(`${SELECT} ${clause}`, ...parameters).map(fromRow) as R[];
}

export function getRecording(ledger: Ledger, id: number): Recording | undefined {
  return selectRecordings(ledger, "WHERE id = ?", id)[0];
}

export function* allRecordings(ledger: Ledger): Generator<Recording> {
  const order = "ORDER BY start_ms IS NULL, start_ms, camera, id";
  for (const row of ledger.iterate<Record<string, unknown>>(`${SELECT} ${order}`)) yield fromRow(row);
}

export function recordingsOfSource(ledger: Ledger, sourceId: number): Recording[] {
  return selectRecordings(ledger, "WHERE source_id = ? ORDER BY id", sourceId);
}

export function recordingsWithHash(ledger: Ledger, sha256: string): Recording[] {
  return selectRecordings(ledger, "WHERE sha256 = ? ORDER BY id", sha256);
}

/** The channel 0 recording of each of a source's files that holds more than one camera. */
export function recordingsWithChannels(ledger: Ledger, sourceId: number): Recording[] {
  return selectRecordings(
    ledger,
    "WHERE source_id = ? AND NOT gone AND video LIKE '%otherChannels%'",
    sourceId,
  );
}

/** A source's pending recordings, oldest first, with only the fields that planning the work needs. */
export function pendingRecordings(
  ledger: Ledger,
  sourceId: number,
): { id: number; startMs: number; bytes: number; channel: number; substream: 1 | 0 | null }[] {
  return ledger.all(
    `SELECT id, start_ms AS startMs, bytes, channel, placement ->> 'substream' AS substream FROM recordings
     WHERE source_id = ? AND status = 'pending' AND NOT gone AND camera IS NOT NULL ORDER BY start_ms, path`,
    sourceId,
  );
}

export function failedRecordings(ledger: Ledger, sourceId: number): Recording[] {
  const clause =
    "WHERE source_id = ? AND (retryable OR status IN ('unreadable', 'partial')) AND NOT gone ORDER BY id";
  return selectRecordings(ledger, clause, sourceId);
}

/** The ids of a source's recordings that another analysis was the last to examine. */
export function examinedByOthers(ledger: Ledger, sourceId: number, analysisId: string): number[] {
  const sql = `SELECT id FROM recordings
               WHERE source_id = ? AND NOT gone AND status != 'pending' AND analysis_id != ? ORDER BY id`;
  return ledger.all<{ id: number }>(sql, sourceId, analysisId).map(({ id }) => id);
}

/** Unnamed files that, by their size, may be known recordings under another name. */
export function unnamedLookalikes(ledger: Ledger, sourceId: number): Recording[] {
  return selectRecordings(
    ledger,
    `WHERE source_id = ? AND status = 'unnamed' AND sha256 IS NULL
       AND bytes IN (SELECT bytes FROM recordings WHERE analysis_id IS NOT NULL)`,
    sourceId,
  );
}

export function addRecording(
  ledger: Ledger,
  file: Pick<RecordingFields, "sourceId" | "path" | "bytes" | "modifiedMs"> & { channel?: number },
): number {
  const sql = `INSERT INTO recordings (source_id, path, bytes, modified_ms, channel, status)
               VALUES (@sourceId, @path, @bytes, @modifiedMs, @channel, 'pending')`;
  return Number(ledger.run(sql, { channel: 0, ...file }).lastInsertRowid);
}

/** Changes a recording, and notes the parts of the timeline whose events may change with it. */
export function updateRecording(ledger: Ledger, id: number, changes: Partial<RecordingFields>): void {
  const columns = Object.entries(changes).map(([field, value]): [string, unknown] => [
    field.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`),
    JSON_FIELDS.includes(field) && value
      ? JSON.stringify(value)
      : typeof value === "boolean"
        ? Number(value)
        : value,
  ]);
  if (changes.placement)
    columns.push(["camera", changes.placement.camera], ["start_ms", changes.placement.startMs]);
  const assignments = columns.map(([column]) => `${column} = ?`).join(", ");
  const movesEvents = ["placement", "status", "dateDoubt", "lengthDoubt"].some((field) => field in changes);
  chainRecording(ledger, id, () => {
    if (movesEvents) noteChange(ledger, id);
    ledger.run(`UPDATE recordings SET ${assignments} WHERE id = ?`, ...columns.map(([, value]) => value), id);
    if (movesEvents && getRecording(ledger, id)?.status !== "pending") noteChange(ledger, id);
  });
}

export function removeRecording(ledger: Ledger, id: number): void {
  chainRecording(ledger, id, () => {
    noteChange(ledger, id);
    ledger.run("DELETE FROM recordings WHERE id = ?", id);
  });
}

export function noteChange(ledger: Ledger, recordingId: number): void {
  ledger.run(
    `INSERT INTO changed_spans (camera, start_ms, end_ms)
     SELECT camera, start_ms, end_ms FROM recordings WHERE id = ? AND camera IS NOT NULL`,
    recordingId,
  );
}
