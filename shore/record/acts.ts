// Writes each change that a person makes to a catch record into its review log, under their name.

import { randomBytes } from "node:crypto";
import { type ReviewEntry, reviewEntrySchema } from "../../agent/protocol/review/entries.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { Refusal } from "../errors.ts";
import type { Database } from "../store/database.ts";
import { IS_UNDONE, logOf, rowsFor, standingEntries } from "./log.ts";
import { marksOf } from "./placing.ts";
import { withRecordLocked, writeEntries } from "./upkeep.ts";

/** The reviewer who makes a change, and the vessel whose record it is. */
export interface Author {
  database: Database;
  vessel: string;
  by: string;
}

type Without<T, Key extends PropertyKey> = T extends unknown ? Omit<T, Key> : never;
export type Draft = Without<ReviewEntry, "id" | "by" | "at">;

export function newId(): string {
  return randomBytes(10).toString("hex");
}

/**
 * Runs `decide` with the record locked, and writes its drafts to the log under the author's name. Returns the
 * entries' ids, which `undo` takes.
 */
export function act({ database, vessel, by }: Author, decide: (transaction: Database) => Promise<Draft[]>) {
  return withRecordLocked(database, vessel, async (transaction): Promise<string[]> => {
    const drafts = await decide(transaction);
    const { latestMs } = await logOf(transaction, vessel)
      .select(({ fn }) => fn.max<number | null>("at_ms").as("latestMs"))
      .where("from_box", "=", 0)
      .executeTakeFirstOrThrow();
    // A later entry must sort later, even if the clock has gone back or another replica's clock is ahead.
    const atMs = Math.max(Date.now(), (latestMs ?? 0) + 1);
    const entries = drafts.map((draft) => {
      const { data, error } = reviewEntrySchema.safeParse({ ...draft, id: newId(), by, at: isoTime(atMs) });
      if (data) return data;
      throw new Refusal(
        400,
        `That cannot be recorded: ${error.issues[0]?.path.join(".")}: ${error.issues[0]?.message}.`,
      );
    });
    await writeEntries(transaction, vessel, entries);
    return entries.map(({ id }) => id);
  });
}

export function undo(author: Author, ids: readonly string[]): Promise<string[]> {
  return act(author, async (database) => {
    const rows = await logOf(database, author.vessel)
      .select("id")
      .where("id", "in", ids)
      .where("type", "!=", "undo")
      .where(({ not }) => not(IS_UNDONE))
      .execute();
    if (rows.length === 0)
      throw new Refusal(404, "There is no such entry to undo, or it has been undone already.");
    // A judgement holds every field, so a later one on the same marks would keep the undone change.
    const marks = marksOf(database, author.vessel);
    const named = await marks.where("entry_id", "in", ids).execute();
    const sharing = await rowsFor(
      named.map(({ mark_id }) => mark_id),
      (page) => marks.where("mark_id", "in", page),
    );
    const standing = await standingEntries(
      database,
      author.vessel,
      "judgement",
      sharing.map(({ entry_id }) => entry_id),
    );
    const marked = new Set<string>();
    for (const { id, by, marks } of standing) {
      if (ids.includes(id)) for (const mark of marks) marked.add(mark.id);
      else if (marks.some((mark) => marked.has(mark.id)))
        throw new Refusal(
          409,
          `${by} has judged that again since, in the entry ${id}. Undo that first, or judge it afresh.`,
        );
    }
    return [{ type: "undo", entries: rows.map(({ id }) => id) }];
  });
}
