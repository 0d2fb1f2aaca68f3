// Recomputes the stored catches and verdicts for the few minutes around a change.
import type { Event } from "../../agent/protocol/event.ts";
import {
  type CatchLine,
  DRIFTED,
  linesOf,
  type Review,
  SAME_PLACE_MS,
  speciesIn,
  verdictsOf,
} from "../../agent/protocol/record.ts";
import type { Judgement } from "../../agent/protocol/review/entries.ts";
import { LONGEST_REACH_MS, momentOf } from "../../agent/protocol/review/marks.ts";
import { joinSpans, type Span, widen } from "../../agent/protocol/time.ts";
import type { Database, Tables } from "../store/database.ts";
import { pagesOf, rowsFor, standingEntries } from "./log.ts";
import { bodiesOf, marksOf, parsed } from "./placing.ts";
import { speciesOf } from "./programme.ts";

/** Changes this near each other are recomputed together. */
const JOINED_WITHIN_MS = 3_600_000;
/** How far in time from a change a catch can be affected by it. */
const INFLUENCE_MS = SAME_PLACE_MS + LONGEST_REACH_MS;
/** PostgreSQL cannot index a row of more than 2,700 bytes. */
const MOST_INDEXED_BYTES = 900;

type Context = Awaited<ReturnType<typeof contextOf>>;

/** Recomputes the catches and verdicts around these times, and around any marks in the same judgements. */
export async function rework(database: Database, vessel: string, timesMs: readonly number[]): Promise<void> {
  const partnersMs: number[][] = [];
  for (const { startMs, endMs } of spansAround(timesMs)) {
    const near = database
      .selectFrom("marks")
      .select("entry_id")
      .where("vessel", "=", vessel)
      .where((where) => where.between("time_ms", startMs, endMs));
    const partners = (await marksOf(database, vessel).where("entry_id", "in", near).execute()).map(
      (row) => row.time_ms,
    );
    partnersMs.push(partners.filter((timeMs) => timeMs < startMs || timeMs > endMs));
  }
  for (const span of spansAround([...timesMs, ...partnersMs.flat()])) {
    const context = await contextOf(database, vessel, span);
    await storeLines(database, vessel, span, context);
    await storeVerdicts(database, vessel, span, context);
  }
}

/** Loads all that the catches and verdicts of a span depend on. */
export async function contextOf(
  database: Database,
  vessel: string,
  span: Span,
): Promise<{ events: Event[]; review: Review }> {
  const { startMs, endMs } = widen(span, INFLUENCE_MS);
  const marks = marksOf(database, vessel);
  const rows = await marks.where((where) => where.between("time_ms", startMs, endMs)).execute();
  let judgements: Judgement[] = [];
  // A catch's other marks lie far off if only one camera's clock was corrected.
  for (let known = 0; known < rows.length; ) {
    known = rows.length;
    judgements = await standingEntries(
      database,
      vessel,
      "judgement",
      rows.map(({ entry_id }) => entry_id),
    );
    const seen = new Set(rows.map(({ mark_id }) => mark_id));
    const others = judgements
      .flatMap((judgement) => judgement.marks.map(({ id }) => id))
      .filter((id) => !seen.has(id));
    rows.push(...(await rowsFor(others, (ids) => marks.where("mark_id", "in", ids))));
  }

  const bodies = bodiesOf(database, vessel);
  const views = parsed(
    await bodies
      .where((where) => where.between("moment_ms", startMs, endMs))
      .where("kind", "=", "catch")
      .execute(),
  );
  const viewIds = new Set(views.map(({ id }) => id));
  const matched = rows.flatMap(({ event_id }) =>
    event_id === null || viewIds.has(event_id) ? [] : event_id,
  );
  const events = [...views, ...parsed(await rowsFor(matched, (ids) => bodies.where("id", "in", ids)))];
  const places = new Map(rows.map((row) => [row.mark_id, { eventId: row.event_id, timeMs: row.time_ms }]));
  return {
    // Set last, so that fields of these names in a vessel's message cannot override them.
    events: events.map((event) => ({ ...event, vessel, verdict: undefined })),
    review: { judgements, places, species: await speciesOf(database) },
  };
}

/** A list as JSON, cut short to fit in an index. Null for an empty list. */
export function indexable(items: readonly unknown[]): string | null {
  const json = JSON.stringify(items);
  return items.length === 0
    ? null
    : Buffer.byteLength(json) > MOST_INDEXED_BYTES
      ? indexable(items.slice(0, -1))
      : json;
}

function spansAround(timesMs: readonly number[]): Span[] {
  const spans = timesMs.map((timeMs) => widen({ startMs: timeMs, endMs: timeMs }, INFLUENCE_MS));
  return joinSpans(spans, JOINED_WITHIN_MS);
}

function isIn({ startMs, endMs }: Span, timeMs: number): boolean {
  return startMs <= timeMs && timeMs <= endMs;
}

/**
 * How urgently a catch needs review. It goes by what the model found, so the catch keeps its place in the
 * list while it is being judged.
 */
function doubtOf({ unmatched, found, views, note }: CatchLine): number {
  const score = Math.max(0, ...views.map((view) => Math.min(1, view.score ?? 0)));
  return (
    (unmatched || note?.startsWith(DRIFTED) ? 400 : 0) +
    (found?.fate === "unknown" ? 200 : 0) +
    (found ? Math.round(100 * (1 - score)) : 0)
  );
}

async function storeLines(database: Database, vessel: string, span: Span, { events, review }: Context) {
  const rows = linesOf(events, review)
    .filter(({ line }) => isIn(span, Date.parse(line.time)))
    .map(({ line }): Tables["catches"] => {
      const { id, time, species, faoCode, fate, count, camera, position } = line;
      return {
        ...{ vessel, id, time_ms: Date.parse(time), review: line.review, fao_code: faoCode, fate, count },
        ...{
          species: species?.slice(0, 200) ?? null,
          camera,
          doubt: doubtOf(line),
          unmatched: Number(line.unmatched),
        },
        ...{ lat: position?.lat ?? null, lon: position?.lon ?? null, zones: indexable(line.zones) },
        body: JSON.stringify({ ...line, vessel: undefined }),
      };
    });
  const removal = database.deleteFrom("catches").where("vessel", "=", vessel);
  await removal.where((where) => where.between("time_ms", span.startMs, span.endMs)).execute();
  for (const page of pagesOf(rows)) {
    // A catch whose time has moved into this span may still have a row at its old time.
    await removal
      .where(
        "id",
        "in",
        page.map(({ id }) => id),
      )
      .execute();
    await database
      .insertInto("catches")
      .values(page)
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

/** An event that was withdrawn or replaced keeps its last verdict. */
async function storeVerdicts(database: Database, vessel: string, span: Span, { events, review }: Context) {
  const verdicts = verdictsOf(events, review);
  const rows = events.flatMap((event): Tables["verdicts"][] => {
    const verdict = isIn(span, momentOf(event)) && verdicts.get(event.id);
    if (!verdict) return [];
    const { state, label, faoCode = null, fate = null, by, at } = verdict;
    const is_naming = Number(faoCode !== null && speciesIn(event, review.species).species === null);
    const row = {
      state,
      new_label: label,
      fao_code: faoCode,
      fate,
      is_naming,
      reviewer: by,
      given_ms: Date.parse(at),
    };
    return [{ vessel, event_id: event.id, ...row, from_log: 1 }];
  });
  const standing = bodiesOf(database, vessel)
    .clearSelect()
    .select("id")
    .where((where) => where.between("moment_ms", span.startMs, span.endMs));
  await database
    .deleteFrom("verdicts")
    .where("vessel", "=", vessel)
    .where("event_id", "in", standing)
    .execute();
  for (const page of pagesOf(rows)) await database.insertInto("verdicts").values(page).execute();
}
