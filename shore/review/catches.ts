import { catchRecord, totalCatches } from "../../agent/protocol/record.ts";
import type { Database } from "../database.ts";
import type { CatchTotal, OtherView, ReviewedEvent } from "./api.ts";
import { matching, reviewed, type Selection } from "./selection.ts";
import { VERDICT_COLUMNS } from "./verdicts.ts";

/** Two views of one animal start well within this of each other. */
const VIEWS_APART_MS = 60_000;

async function recordOf(database: Database, { vessel, since, until }: Selection) {
  const rows = await matching(database, { vessel, since, until, kind: "catch" })
    .select(["body", ...VERDICT_COLUMNS])
    .execute();
  return catchRecord(rows.map(reviewed));
}

/** Of the selection's period, on all cameras. */
export async function catchTotals(database: Database, selection: Selection): Promise<CatchTotal[]> {
  return totalCatches(await recordOf(database, selection));
}

/** The events in which other cameras show the same animal. */
export async function otherViews(
  database: Database,
  vessel: string,
  event: ReviewedEvent,
): Promise<OtherView[]> {
  if (event.kind !== "catch") return [];
  const startMs = Date.parse(event.start);
  const lines = await recordOf(database, {
    vessel,
    since: startMs - VIEWS_APART_MS,
    until: startMs + VIEWS_APART_MS,
  });
  const views = lines.find((line) => line.views.some(({ id }) => id === event.id))?.views ?? [];
  return views.filter(({ id }) => id !== event.id).map(({ id, camera }) => ({ id, camera }));
}
