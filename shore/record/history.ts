// The review log in words: who changed what, and when.
import { sql } from "kysely";
import type { Judgement, ReviewEntry } from "../../agent/protocol/review/entries.ts";
import { speciesKey } from "../../agent/protocol/review/species.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import type { Database } from "../store/database.ts";
import { asFound } from "./judging.ts";
import { entryFrom, IS_UNDONE, logOf, rowsFor } from "./log.ts";

export interface Step {
  id: string;
  type: ReviewEntry["type"];
  by: string;
  at: string;
  /** Such as "catch on stern at ...". The time does not follow later corrections of the clock. */
  subject: string;
  change: string;
  undone: boolean;
}

/** A judgement that no event of the latest analysis matches. */
export interface Unmatched {
  /** The catch's id, or for any other kind of event, the judgement's id. */
  id: string;
  kind: string;
  camera: string | null;
  time: string;
  judgement: string;
  by: string;
}

type Description = ReturnType<typeof asFound> & { marks?: Judgement["marks"] };

/** The whole log, or only the judgements that name any of these marks, earliest first. */
export async function historyOf(
  database: Database,
  vessel: string,
  markIds?: readonly string[],
): Promise<Step[]> {
  let query = logOf(database, vessel).select(["body", "from_box", IS_UNDONE.as("undone")]);
  if (markIds) {
    const marks = database.selectFrom("marks").select("entry_id").where("vessel", "=", vessel);
    query = query.where("id", "in", marks.where("mark_id", "in", markIds));
  }
  const latest = new Map<string, Judgement>();
  const rows = await query.execute();
  return rows
    .map((row) => ({ entry: entryFrom(row), undone: Boolean(row.undone) }))
    .sort((a, b) => (a.entry.at + a.entry.id < b.entry.at + b.entry.id ? -1 : 1))
    .map(({ entry, undone }) => {
      const marks = entry.type === "judgement" ? entry.marks : [];
      const before = marks.map(({ id }) => latest.get(id)).find(Boolean);
      if (entry.type === "judgement" && !undone) for (const { id } of marks) latest.set(id, entry);
      const { id, type, by, at } = entry;
      return { id, type, by, at, ...describe(entry, before), undone };
    });
}

/** In time order. */
export async function unmatchedOf(database: Database, vessel: string, limit = 2 ** 30): Promise<Unmatched[]> {
  const lost = await database
    .selectFrom("catches")
    .select("id")
    .where((where) => where.and({ vessel, unmatched: 1 }))
    .orderBy("time_ms")
    .limit(limit)
    .execute();
  const lines = await rowsFor(
    lost.map(({ id }) => id),
    (ids) =>
      database.selectFrom("catches").select("body").where("vessel", "=", vessel).where("id", "in", ids),
  );
  const catches = lines.map(({ body }): Unmatched => {
    const { id, camera, time, review, species, fate, reviewedBy } = JSON.parse(body);
    const judgement = review === "rejected" ? review : `${review}: ${species ?? "unidentified"}, ${fate}`;
    return { id, kind: "catch", camera, time, judgement, by: reviewedBy };
  });

  const rows = await logOf(database, vessel)
    .innerJoin("marks", (join) =>
      join.onRef("marks.vessel", "=", "review_log.vessel").onRef("entry_id", "=", "id"),
    )
    .select(["body", "from_box", "mark_id", "time_ms"])
    .where(sql<boolean>`event_id is null and kind <> 'catch' and not ${IS_UNDONE}`)
    .orderBy("at_ms")
    .limit(limit)
    .execute();
  const others = [...new Map(rows.map((row) => [row.mark_id, row])).values()].map((row): Unmatched => {
    const { id, by, marks, state, species } = entryFrom(row) as Judgement;
    const { kind, camera, label } = marks[0] as Judgement["marks"][number];
    return { id, kind, camera, time: isoTime(row.time_ms), judgement: `${state}: ${species ?? label}`, by };
  });
  return [...catches, ...others].sort((a, b) => a.time.localeCompare(b.time)).slice(0, limit);
}

function describe(entry: ReviewEntry, before: Judgement | undefined): Pick<Step, "subject" | "change"> {
  switch (entry.type) {
    case "judgement": {
      const { kind, camera, time } = entry.marks[0] as Judgement["marks"][number];
      return { subject: `${kind} on ${camera} at ${time}`, change: changesIn(entry, before).join(", ") };
    }
    case "period": {
      const subject = [entry.kind, entry.name].filter(Boolean).join(" ");
      return {
        subject,
        change: `${entry.isVoid ? "none" : "set"} from ${entry.start.time} to ${entry.end.time}`,
      };
    }
    case "logbook":
      return { subject: "logbook", change: `loaded ${entry.file}` };
    case "camera":
      return { subject: `camera ${entry.camera}`, change: "line and masks drawn" };
    case "undo":
      return { subject: "log", change: `undid ${entry.entries.join(", ")}` };
  }
}

function changesIn(now: Judgement, before: Description | undefined): string[] {
  const was: Description = before ?? asFound(now.found);
  const isCatch = now.marks[0]?.kind === "catch";
  if (now.state === "rejected") return ["rejected"];
  const changes = [
    !before && isCatch && !now.found && "added",
    before?.state === "rejected" && "restored",
    now.isApart && !was.isApart && (before || now.found) && "split",
    now.marks.length > (was.marks?.length ?? new Set(now.marks.map(({ camera }) => camera)).size) && "merged",
    speciesKey(now) !== speciesKey(was) &&
      (isCatch
        ? `species ${was.species ?? "unidentified"} to ${now.species ?? "unidentified"}`
        : `label ${now.species ?? "as the model's"}`),
    now.fate !== was.fate && `fate ${was.fate} to ${now.fate}`,
    now.count !== was.count && `count ${was.count} to ${now.count}`,
    now.lengthCm !== was.lengthCm && (now.lengthCm === null ? "no length" : `length ${now.lengthCm} cm`),
    now.condition !== was.condition && `condition ${now.condition ?? "not known"}`,
    now.comment !== was.comment && (now.comment === null ? "no comment" : `comment "${now.comment}"`),
    JSON.stringify(now.drawn) !== JSON.stringify(was.drawn) && (now.drawn ? "box drawn" : "box removed"),
  ].filter((change) => typeof change === "string");
  return changes.length > 0 ? changes : ["confirmed"];
}
