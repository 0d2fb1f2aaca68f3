import { closeSync, existsSync, mkdirSync, openSync, readSync } from "node:fs";
import path from "node:path";
import Database from "better-sqlite3";
import { causeOf, codeOf, UsageError } from "../../agent/platform/errors.ts";
import type { Shelf } from "./bridge.ts";
import type { VideoRecord } from "./templates/hook-module.d.ts";

/** SQLite's application id, which tells this store from any other file. */
const MARK = Buffer.from("DWim");
const MARK_OFFSET = 68;
/** Each of Python's database modules names a shelve's files in its own way. */
const SHELVE_ENDINGS = [".db", ".dat", ".pag"];

const SCHEMA = `
  PRAGMA application_id = ${MARK.readInt32BE()};
  CREATE TABLE IF NOT EXISTS entries (
    key TEXT PRIMARY KEY,
    json TEXT NOT NULL,
    -- The file is posted, and register_jobs has yet to hear of it.
    unregistered INTEGER NOT NULL DEFAULT 0
  )`;

/**
 * What has been found and posted, in the place of video-importer's shelve. Hooks may keep other entries too.
 */
export class ImportStore implements Shelf {
  private constructor(
    private readonly database: Database.Database,
    private readonly lock?: Database.Database,
  ) {}

  /** Opens the store as its one writer. */
  static open(file: string): ImportStore {
    let lock: Database.Database | undefined;
    try {
      requireOwn(file);
      mkdirSync(path.dirname(file), { recursive: true });
      lock = new Database(`${file}-lock`, { timeout: 250 });
      lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
      return new ImportStore(new Database(file).exec(`BEGIN; ${SCHEMA}; COMMIT`), lock);
    } catch (error) {
      lock?.close();
      throw explain(file, error);
    }
  }

  /** Every file's record by name, even while an import runs. */
  static read(file: string): VideoRecord[] {
    try {
      if (!requireOwn(file)) return [];
      const store = new ImportStore(new Database(file));
      const records = store.values("json ->> 'filename' IS NOT NULL ORDER BY json ->> 'filename'");
      store.close();
      return records;
    } catch (error) {
      throw explain(file, error);
    }
  }

  get(key: string): VideoRecord | undefined {
    return this.values("key = ?", key)[0];
  }

  entries(): Record<string, unknown> {
    const rows = this.database
      .prepare<[], { key: string; json: string }>("SELECT key, json FROM entries")
      .all();
    return Object.fromEntries(rows.map(({ key, json }) => [key, JSON.parse(json)]));
  }

  put(key: string, value: unknown): void {
    this.database
      .prepare("INSERT INTO entries (key, json) VALUES (?, ?) ON CONFLICT DO UPDATE SET json = excluded.json")
      .run(key, JSON.stringify(value ?? null));
  }

  delete(key: string): void {
    this.database.prepare("DELETE FROM entries WHERE key = ?").run(key);
  }

  /** Adds the entries that the store does not have yet. */
  adopt(entries: Record<string, unknown>): void {
    this.database.transaction(() => {
      for (const [key, value] of Object.entries(entries)) if (!this.get(key)) this.put(key, value);
    })();
  }

  putPosted(record: VideoRecord): void {
    this.database.prepare("REPLACE INTO entries VALUES (?, ?, 1)").run(record.key, JSON.stringify(record));
  }

  unregistered(): VideoRecord[] {
    return this.values("unregistered");
  }

  markRegistered(records: readonly VideoRecord[]): void {
    this.database
      .prepare("UPDATE entries SET unregistered = 0 WHERE key IN (SELECT value FROM json_each(?))")
      .run(JSON.stringify(records.map(({ key }) => key)));
  }

  close(): void {
    this.database.close();
    this.lock?.close();
  }

  private values(condition: string, ...parameters: string[]): VideoRecord[] {
    const query = this.database.prepare<string[], string>(`SELECT json FROM entries WHERE ${condition}`);
    return query
      .pluck()
      .all(...parameters)
      .map((json) => JSON.parse(json));
  }
}

export function isShelve(file: string): boolean {
  return ["", ...SHELVE_ENDINGS].some((ending) => existsSync(file + ending));
}

/**
 * Whether the store exists. Throws if the file is something else. The header is read directly, since opening
 * a foreign file with SQLite could alter it.
 */
function requireOwn(file: string): boolean {
  const head = Buffer.alloc(MARK_OFFSET + MARK.length);
  if (existsSync(file)) {
    const descriptor = openSync(file, "r");
    const bytes = readSync(descriptor, head);
    closeSync(descriptor);
    if (bytes === 0) return false;
  } else if (!isShelve(file)) return false;
  if (head.subarray(MARK_OFFSET).equals(MARK)) return true;
  throw new UsageError(
    `${file} is not a Deckwatch store, and is left as it is. If it is video-importer's shelve, go on from it with -s NEW_FILE --from-shelve ${file}.`,
  );
}

function explain(file: string, error: unknown): UsageError {
  if (error instanceof UsageError) return error;
  if (codeOf(error) === "SQLITE_BUSY")
    return new UsageError(`${file} is in use by another import. Wait for it to end.`);
  return new UsageError(`The store ${file} cannot be opened: ${causeOf(error)}.`);
}
