// Reads the review log. Entries from a box are vouched for only by a vessel's token, so they never override
// or undo entries made here.
import { sql } from "kysely";
import type { EntryOf, ReviewEntry } from "../../agent/protocol/review/entries.ts";
import type { Database } from "../store/database.ts";

interface Row {
  body: string;
  from_box: number;
}

export const IS_UNDONE = sql<boolean>`exists (select 1 from undoings where undoings.vessel = review_log.vessel
  and undoings.entry_id = review_log.id and undoings.from_box <= review_log.from_box)`;

/** Splits a list for queries, since SQLite takes at most 32,766 parameters, and PostgreSQL twice that. */
export function* pagesOf<T>(items: Iterable<T>, size = 500): Generator<T[]> {
  for (const all = [...items]; all.length > 0; ) yield all.splice(0, size);
}

/** Runs a query for each page of `keys`, and joins the rows. */
export async function rowsFor<Key, T>(
  keys: Iterable<Key>,
  query: (page: Key[]) => { execute(): Promise<T[]> },
): Promise<T[]> {
  const pages: T[][] = [];
  for (const page of pagesOf(new Set(keys))) pages.push(await query(page).execute());
  return pages.flat();
}

export function logOf(database: Database, vessel: string) {
  return database.selectFrom("review_log").where("review_log.vessel", "=", vessel);
}

export function entryFrom({ body, from_box }: Row): ReviewEntry {
  const entry: ReviewEntry = JSON.parse(body);
  return from_box ? { ...entry, by: `${entry.by} (on the box)` } : entry;
}

/** Sorts the box's entries first, then by time. Of two entries about one thing, the later-sorted wins. */
function inOrder(rows: readonly Row[]): ReviewEntry[] {
  return rows
    .map((row) => {
      const entry = entryFrom(row);
      return { entry, key: `${1 - row.from_box}${entry.at}${entry.id}` };
    })
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ entry }) => entry);
}

/** The entries of a type that have not been undone, among `ids` if given. Later ones override earlier. */
export async function standingEntries<Type extends ReviewEntry["type"]>(
  database: Database,
  vessel: string,
  type: Type,
  ids?: Iterable<string>,
): Promise<EntryOf<Type>[]> {
  const query = logOf(database, vessel)
    .select(["body", "from_box", "type"])
    .where(({ not }) => not(IS_UNDONE));
  const rows = await (ids
    ? rowsFor(ids, (page) => query.where("id", "in", page))
    : query.where("type", "=", type).execute());
  return inOrder(rows.filter((row) => row.type === type)) as EntryOf<Type>[];
}

export async function holdsEntry(database: Database, vessel: string, id: string): Promise<boolean> {
  return (await logOf(database, vessel).select("id").where("id", "=", id).executeTakeFirst()) !== undefined;
}
