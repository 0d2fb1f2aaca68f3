// What a reviewer can do. The page and the commands both come here, and each act becomes entries in the review log.
import { randomBytes } from "node:crypto";
import { z } from "zod";
import type { Event } from "../../agent/protocol/event.ts";
import {
  type Animal,
  type CatchLine,
  foundIn,
  linesOf,
  type Review,
  speciesIn,
} from "../../agent/protocol/record.ts";
import {
  type Found,
  type Judgement,
  type Mark,
  particularsSchema,
  type ReviewEntry,
  reviewEntrySchema,
  type Spot,
} from "../../agent/protocol/review/entries.ts";
import {
  markIdOf,
  markOf,
  momentOf,
  placeMarks,
  reachAmong,
  spotsOf,
} from "../../agent/protocol/review/marks.ts";
import {
  type Named,
  type SpeciesList,
  speciesKey,
  UNIDENTIFIED,
} from "../../agent/protocol/review/species.ts";
import { isoTime, timeSchema } from "../../agent/protocol/time.ts";
import { boxSchema } from "../../agent/protocol/tracks.ts";
import type { Database } from "../database.ts";
import { Refusal } from "../errors.ts";
import { IS_UNDONE, logOf } from "./log.ts";
import { speciesOf } from "./programme.ts";
import {
  bodiesOf,
  contextOf,
  eventsNear,
  marksOf,
  parsed,
  withRecordLocked,
  writeEntries,
} from "./upkeep.ts";

/** Who acts, and on whose record. */
export interface Author {
  database: Database;
  vessel: string;
  by: string;
}

type Without<T, Key extends PropertyKey> = T extends unknown ? Omit<T, Key> : never;
export type Draft = Without<ReviewEntry, "id" | "by" | "at">;
type Account = Omit<Judgement, "id" | "by" | "at" | "marks">;

const NEARBY_MS = 60_000;

export const labelSchema = z
  .string()
  .normalize()
  .trim()
  .regex(/^\P{Cc}{1,100}$/u, "A label is one line of 1 to 100 characters.");

/** What is left out stays as it is. With nothing, it confirms. */
export const changeSchema = z
  .strictObject({
    ...particularsSchema.shape,
    state: z.enum(["confirmed", "rejected"]),
    /** A code or a name. Null takes it away. */
    species: labelSchema.nullable(),
    drawn: z
      .strictObject({
        camera: z.string(),
        width: z.int(),
        height: z.int(),
        points: z.array(z.strictObject({ time: timeSchema, box: boxSchema })),
      })
      .nullable(),
  })
  .partial();
export type Change = z.infer<typeof changeSchema>;

function newId(): string {
  return randomBytes(10).toString("hex");
}

/** Signs what `decide` drafts, with the record held still meanwhile. Gives the entries' ids, by which to undo them. */
export function act({ database, vessel, by }: Author, decide: (transaction: Database) => Promise<Draft[]>) {
  return withRecordLocked(database, vessel, async (transaction): Promise<string[]> => {
    const drafts = await decide(transaction);
    const { latestMs } = await logOf(transaction, vessel)
      .select(({ fn }) => fn.max<number | null>("at_ms").as("latestMs"))
      .where("from_box", "=", 0)
      .executeTakeFirstOrThrow();
    // The later act has to count, even if the clock has gone back or another replica's is ahead.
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
    return [{ type: "undo", entries: rows.map(({ id }) => id) }];
  });
}

export function asFound(found: Found | null): Account {
  const blank = { count: 1, lengthCm: null, condition: null, comment: null, drawn: null, isApart: false };
  return {
    type: "judgement",
    state: "confirmed",
    ...UNIDENTIFIED,
    fate: "unknown",
    ...found,
    found,
    ...blank,
  };
}

/** A reviewer's word for an event. For a fish, any name or code of a species comes to the same. */
export function labelFor(event: Event, text: string, list: SpeciesList): Named {
  const isFish = event.kind === "catch" || event.label === "fish" || !!(event.species ?? event.faoCode);
  const listed = isFish ? list.find(text) : undefined;
  if (event.kind === "catch") return listed ?? { species: text, faoCode: null };
  const isTheModels =
    text === event.label || (listed?.faoCode && listed.faoCode === speciesIn(event, list).faoCode);
  return isTheModels ? UNIDENTIFIED : listed?.faoCode ? listed : { species: text, faoCode: null };
}

function requireSpecies(text: string | null, list: SpeciesList): Named {
  const named = text === null ? UNIDENTIFIED : list.find(text);
  if (named) return named;
  const alike = list.suggestions(text ?? "");
  const hint = alike.length > 0 ? `Is it ${alike.join(", ")}?` : "Give its FAO code or common name.";
  throw new Refusal(
    400,
    `"${text}" is not in the list of species. ${hint} "shore programme" adds a programme's own.`,
  );
}

/** What an id stands for now. That of a withdrawn or replaced event leads to whatever has taken its place. */
async function resolve(database: Database, vessel: string, id: string) {
  const row = database.selectFrom("events").select("body").where("vessel", "=", vessel).where("id", "=", id);
  const [named] = parsed(await row.execute());
  if (named && !named.withdrawn && !named.replacedBy) return { event: named, id, timeMs: momentOf(named) };
  const marked = await marksOf(database, vessel)
    .where("mark_id", "=", named ? markIdOf(named) : id)
    .where("kind", "=", "catch")
    .executeTakeFirst();
  if (marked) return { id: marked.mark_id, timeMs: marked.time_ms };
  if (named) {
    const near = await eventsNear(database, vessel, spotsOf(named));
    // It has to be the only one in reach, since its own neighbours are no longer known.
    const matches = near.filter(
      (one) => [...placeMarks([markOf(named, [])], [one], () => 0).values()][0]?.eventId,
    );
    const [event, another] = matches;
    if (event && !another) return { event, id: event.id, timeMs: momentOf(event) };
  }
  throw new Refusal(
    404,
    `${vessel} has no catch or event ${id}${named ? " any longer" : ""}. "shore catches" lists the ids.`,
  );
}

export interface Caught {
  line: CatchLine;
  animal: Animal;
  list: SpeciesList;
  places: Review["places"];
}

/** By the id of the line, or of any of its views. */
export async function requireCatch(database: Database, vessel: string, wanted: string): Promise<Caught> {
  const { id, timeMs } = await resolve(database, vessel, wanted);
  const { events, review } = await contextOf(database, vessel, { startMs: timeMs, endMs: timeMs });
  const found = linesOf(events, review).find(({ animal: { views, marks } }) =>
    [...views, ...marks].some((one) => one.id === id),
  );
  if (!found) throw new Refusal(404, `${wanted} is not a catch of ${vessel}.`);
  // The marks that a view has are kept, so that a judgement made on a box still meets this one.
  const marked = new Set(found.animal.marks.map((mark) => review.places.get(mark.id)?.eventId));
  const fresh = found.animal.views.filter((view) => !marked.has(view.id)).map((view) => markOf(view, events));
  const animal = { ...found.animal, marks: [...found.animal.marks, ...fresh] };
  return { line: found.line, animal, list: review.species, places: review.places };
}

function accountOf({ line, animal }: Caught): Account {
  const judged = animal.judgements.at(-1);
  if (!judged) return asFound(line.found);
  const { id: _id, by: _by, at: _at, marks: _marks, ...account } = judged;
  return account;
}

function changed(
  account: Account,
  marks: Mark[],
  { species, drawn, state = "confirmed", ...particulars }: Change,
  { list, places }: Pick<Caught, "list" | "places">,
): Draft {
  const given = Object.entries(particulars).filter(([, value]) => value !== undefined);
  const draft = { ...account, ...Object.fromEntries(given), state, marks };
  if (species !== undefined) Object.assign(draft, requireSpecies(species, list));
  if (!drawn) return drawn === null ? { ...draft, drawn } : draft;
  const { camera, width, height } = drawn;
  const mark = marks.find((one) => one.camera === camera);
  if (!mark)
    throw new Refusal(400, `Draw the box on a camera that has this catch, which ${camera} does not.`);
  const zeroMs = places.get(mark.id)?.timeMs ?? Date.parse(mark.time);
  const points = drawn.points.map(({ time, box }): [number, typeof box] => [Date.parse(time) - zeroMs, box]);
  return { ...draft, drawn: { mark: mark.id, width, height, points } };
}

/** Judges catches, or other events that a model found. For those, `species` is the right label. */
export function judge(author: Author, ids: readonly string[], change: Change): Promise<string[]> {
  const { vessel } = author;
  return act(author, async (database) => {
    const drafts: Draft[] = [];
    for (const id of ids) {
      const { event } = await resolve(database, vessel, id);
      if (event && event.kind !== "catch") drafts.push(await judgeOther(database, vessel, event, change));
      else {
        const caught = await requireCatch(database, vessel, id);
        drafts.push(changed(accountOf(caught), caught.animal.marks, change, caught));
      }
    }
    return drafts;
  });
}

async function judgeOther(database: Database, vessel: string, event: Event, change: Change): Promise<Draft> {
  const { state = "confirmed", species, comment = null, ...rest } = change;
  if (event.score === null) throw new Refusal(409, "Only what a model found can be given a verdict.");
  if (Object.values(rest).some((value) => value !== undefined))
    throw new Refusal(
      409,
      `${event.id} is a ${event.kind}. Only a catch has a fate, count, length or condition.`,
    );
  const timeMs = momentOf(event);
  const nearby = bodiesOf(database, vessel)
    .where((where) => where.between("moment_ms", timeMs - NEARBY_MS, timeMs + NEARBY_MS))
    .where("kind", "=", event.kind);
  const named = species ? labelFor(event, species, await speciesOf(database)) : UNIDENTIFIED;
  return {
    ...asFound(null),
    state,
    comment,
    ...named,
    marks: [markOf(event, parsed(await nearby.execute()))],
  };
}

/** Undoes every judgement of an event, so that it is unreviewed again. */
export function clearJudgements(author: Author, event: Event): Promise<string[]> {
  return act(author, async (database) => {
    const [timeMs, marks] = [momentOf(event), marksOf(database, author.vessel)];
    const rows = await marks
      .where((where) => where.between("time_ms", timeMs - NEARBY_MS, timeMs + NEARBY_MS))
      .where("event_id", "=", event.id)
      .execute();
    return rows.length > 0
      ? [{ type: "undo", entries: [...new Set(rows.map(({ entry_id }) => entry_id))] }]
      : [];
  });
}

/** A time as a spot in the camera's recording that holds it, or else in the nearest within `reachMs`. */
export async function spotAt(
  database: Database,
  { vessel, camera, timeMs, reachMs }: { vessel: string; camera: string; timeMs: number; reachMs: number },
): Promise<Spot | undefined> {
  const recordings = await database
    .selectFrom("recordings")
    .select(["sha256", "start_ms", "end_ms"])
    .where((where) => where.and({ vessel, camera }))
    .where("sha256", "!=", "")
    .where("start_ms", "<=", timeMs + reachMs)
    .where("end_ms", ">=", timeMs - reachMs)
    .execute();
  const apartMs = (row: (typeof recordings)[number]): number =>
    Math.max(Number(row.start_ms) - timeMs, timeMs - Number(row.end_ms));
  const [nearest] = recordings.sort((a, b) => apartMs(a) - apartMs(b));
  if (nearest?.sha256) return { recording: nearest.sha256, offsetMs: timeMs - Number(nearest.start_ms) };
  // The signed record, which lists the recordings, may come later than the events.
  const beside = bodiesOf(database, vessel)
    .where((where) => where.between("moment_ms", timeMs - NEARBY_MS, timeMs + NEARBY_MS))
    .where("camera", "=", camera)
    .where("score", "is not", null);
  const [event] = parsed(await beside.limit(1).execute());
  const [spot] = event ? spotsOf(event) : [];
  return event && spot && { ...spot, offsetMs: spot.offsetMs + timeMs - momentOf(event) };
}

/** Adds a catch that the model missed. */
export async function addCatch(author: Author, at: { camera: string; timeMs: number }, change: Change) {
  const [{ vessel }, { camera, timeMs }, id] = [author, at, newId()];
  const entries = await act(author, async (database) => {
    const spot = await spotAt(database, { vessel, ...at, reachMs: 0 });
    if (!spot) throw new Refusal(409, `${vessel} has no recording from ${camera} at ${isoTime(timeMs)}.`);
    const { events, review } = await contextOf(database, vessel, { startMs: timeMs, endMs: timeMs });
    const beside = bodiesOf(database, vessel)
      .where((where) => where.between("moment_ms", timeMs - NEARBY_MS, timeMs + NEARBY_MS))
      .where("lat", "is not", null);
    const position = parsed(await beside.limit(1).execute())[0]?.position ?? null;
    const subject = { kind: "catch", label: "fish", camera };
    const reachMs = reachAmong(subject, timeMs, events);
    const mark = {
      id,
      ...subject,
      time: isoTime(timeMs),
      spots: [spot],
      reachMs,
      event: null,
      box: null,
      position,
    };
    return [changed(asFound(null), [mark], change, { list: review.species, places: review.places })];
  });
  return { id, entries };
}

/** Several lines are one animal. What the first does not say, the others fill in. */
export function merge(author: Author, ids: readonly string[]): Promise<string[]> {
  return act(author, async (database) => {
    const byLine = new Map<string, Caught>();
    for (const id of ids) {
      const caught = await requireCatch(database, author.vessel, id);
      byLine.set(caught.line.id, caught);
    }
    const all = [...byLine.values()];
    const accounts = all.map(accountOf);
    const [first, second] = accounts;
    if (!first || !second) throw new Refusal(409, "Merging takes two different catches.");
    const { species, faoCode } = accounts.find((one) => one.species !== null) ?? first;
    const known = <Key extends keyof Account>(key: Key): Account[Key] =>
      (accounts.find((one) => one[key] !== null && one[key] !== "unknown") ?? first)[key];
    return [
      {
        ...{ ...first, state: "confirmed", species, faoCode, fate: known("fate"), found: known("found") },
        ...{ lengthCm: known("lengthCm"), condition: known("condition"), drawn: known("drawn") },
        comment: known("comment"),
        marks: all.flatMap(({ animal }) => animal.marks),
      },
    ];
  });
}

/** One line is several animals: each view becomes a catch, or if there is only one, a second is put beside it. */
export function split(author: Author, id: string): Promise<string[]> {
  return act(author, async (database): Promise<Draft[]> => {
    const caught = await requireCatch(database, author.vessel, id);
    const { animal, list, places } = caught;
    const account: Account = { ...accountOf(caught), state: "confirmed", isApart: true };
    const viewOf = (mark: Mark) =>
      animal.views.find(
        ({ id }) => id === (places.get(mark.id) ? places.get(mark.id)?.eventId : mark.event?.id),
      );
    const parts = new Map<string, Mark[]>();
    for (const mark of animal.marks) {
      const key = viewOf(mark)?.id ?? mark.id;
      parts.set(key, [...(parts.get(key) ?? []), mark]);
    }
    if (parts.size === 1) {
      const twin = { ...(animal.marks[0] as Mark), id: newId(), reachMs: 0, event: null, box: null };
      const { species, faoCode, fate } = account;
      return [
        { ...account, count: Math.max(1, account.count - 1), marks: animal.marks },
        { ...asFound(null), species, faoCode, fate, isApart: true, marks: [twin] },
      ];
    }
    return [...parts.values()].map((marks) => {
      const view = viewOf(marks[0] as Mark);
      const found = view ? foundIn([view], list) : marks[0]?.event ? account.found : null;
      // What the reviewer had not changed is each view's own again.
      const own = found &&
        account.found && {
          ...(speciesKey(account) === speciesKey(account.found) && {
            species: found.species,
            faoCode: found.faoCode,
          }),
          ...(account.fate === account.found.fate && { fate: found.fate }),
        };
      return { ...account, ...own, found, marks };
    });
  });
}
