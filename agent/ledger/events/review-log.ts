// `deckwatch review` works beside the ledger's writer, so it writes its log to a database of its own. The
// writer copies that into the outbox.
import { existsSync, statSync } from "node:fs";
import path from "node:path";
import Database from "better-sqlite3";
import { causeOf } from "../../platform/errors.ts";
import type { ReviewEntry } from "../../protocol/review/entries.ts";
import type { Ledger } from "../ledger.ts";
import { enqueue } from "../outbox/outbox.ts";

/** The prefix of a review entry's subject id, which lets the outbox's index find these entries. */
const PREFIX = "review:";

/** A cache of the log, which the service reads often and which seldom changes. */
const lastRead = new WeakMap<Ledger, { stamp: string; entries: ReviewEntry[] }>();

export function reviewFolder(stateFolder: string): string {
  return path.join(stateFolder, "review");
}

export function reviewFile(stateFolder: string): string {
  return path.join(reviewFolder(stateFolder), "shore.sqlite");
}

/** Whether the page's database is unreadable, or holds an earlier release's verdicts outside its log. */
export function needsUpgrade(stateFolder: string): boolean {
  if (!existsSync(reviewFile(stateFolder))) return false;
  let database: Database.Database | undefined;
  try {
    database = new Database(reviewFile(stateFolder), { readonly: true });
    return database.prepare("SELECT 1 FROM verdicts WHERE from_log IS NULL").get() !== undefined;
  } catch {
    return true;
  } finally {
    database?.close();
  }
}

function writtenEntries(ledger: Ledger): ReviewEntry[] {
  const file = reviewFile(ledger.stateFolder);
  if (!statSync(file, { throwIfNoEntry: false })) return [];
  let database: Database.Database | undefined;
  try {
    database = new Database(file, { readonly: true });
    if (!database.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'review_log'").get()) return [];
    const stamp = JSON.stringify(database.prepare("SELECT count(*), max(at_ms) FROM review_log").get());
    if (lastRead.get(ledger)?.stamp !== stamp) {
      const bodies = database.prepare("SELECT body FROM review_log ORDER BY at_ms").pluck().all() as string[];
      lastRead.set(ledger, { stamp, entries: bodies.map((body) => JSON.parse(body)) });
    }
    return lastRead.get(ledger)?.entries ?? [];
  } catch (error) {
    // The error is not attached as `cause`, or damage to this database would pass for damage to the ledger.
    throw new Error(
      `${file} cannot be read (${causeOf(error)}), so work done in "deckwatch review" is not sent`,
    );
  } finally {
    database?.close();
  }
}

function queued<Row>(ledger: Ledger, column: string): Row[] {
  return ledger.all(`SELECT ${column} FROM outbox WHERE subject_id GLOB '${PREFIX}*' AND +kind = 'review'`);
}

export function queuedReviewEntries(ledger: Ledger): ReviewEntry[] {
  return queued<{ body: string }>(ledger, "body").map(({ body }) => JSON.parse(body));
}

/** All of this box's entries, in no set order. If the page's database is lost, the outbox's are used. */
export function reviewLog(ledger: Ledger): ReviewEntry[] {
  try {
    const written = writtenEntries(ledger);
    if (written.length > 0) return written;
  } catch {
    // `queueReviewEntries` reports it.
  }
  return queuedReviewEntries(ledger);
}

/** Queues the review entries that are not in the outbox yet. False if there are none. */
export function queueReviewEntries(ledger: Ledger): boolean {
  const written = writtenEntries(ledger);
  if (written.length === 0) return false;
  const known = new Set(queued<{ id: string }>(ledger, "subject_id AS id").map(({ id }) => id));
  const news = written.filter(({ id }) => !known.has(PREFIX + id));
  if (news.length === 0) return false;
  ledger.transaction(() => {
    for (const body of news) enqueue(ledger, { kind: "review", subjectId: PREFIX + body.id, body });
  });
  return true;
}
