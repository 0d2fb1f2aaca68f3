// The actions that a reviewer can take on catches and other events. The page and the commands both use them.

import { z } from "zod";
import type { Event } from "../../agent/protocol/event.ts";
import { foundIn, SAME_MOMENT_MS, speciesIn } from "../../agent/protocol/record.ts";
import {
  type Found,
  type Judgement,
  type Mark,
  particularsSchema,
} from "../../agent/protocol/review/entries.ts";
import { markOf, momentOf, placedMs, reachAmong } from "../../agent/protocol/review/marks.ts";
import {
  type Named,
  type SpeciesList,
  speciesKey,
  UNIDENTIFIED,
} from "../../agent/protocol/review/species.ts";
import { isoTime, timeSchema } from "../../agent/protocol/time.ts";
import { boxSchema } from "../../agent/protocol/tracks.ts";
import { Refusal } from "../errors.ts";
import type { Database } from "../store/database.ts";
import { type Author, act, type Draft, newId } from "./acts.ts";
import { type Caught, NEARBY_MS, requireCatch, resolve, spotAt } from "./lookup.ts";
import { bodiesOf, marksOf, parsed } from "./placing.ts";
import { speciesOf } from "./programme.ts";
import { contextOf } from "./rework.ts";

type Description = Omit<Judgement, "id" | "by" | "at" | "marks">;

/**
 * An added catch matches events within this share of the time to its nearest neighbour. It is under a half,
 * since matching the neighbour's event would lose an animal unnoticed.
 */
const ADDED_REACH = 1 / 3;

export const labelSchema = z
  .string()
  .normalize()
  .trim()
  .regex(/^\P{Cc}{1,100}$/u, "A label is one line of 1 to 100 characters.");

/** A field that is left out stays as it is. An empty change confirms the catch. */
export const changeSchema = z
  .strictObject({
    ...particularsSchema.shape,
    state: z.enum(["confirmed", "rejected"]),
    /** An FAO code or a name. Null makes the catch unidentified. */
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

export function asFound(found: Found | null): Description {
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

/** Resolves a label that a reviewer typed. For a fish, every name and code of a species gives one result. */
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

function descriptionOf({ line, animal }: Caught): Description {
  const judged = animal.judgements.at(-1);
  if (!judged) return asFound(line.found);
  const { id: _id, by: _by, at: _at, marks: _marks, ...description } = judged;
  return description;
}

function changed(
  description: Description,
  marks: Mark[],
  { species, drawn, state, ...particulars }: Change,
  { list, places }: Pick<Caught, "list" | "places">,
): Draft {
  const given = Object.entries(particulars).filter(([, value]) => value !== undefined);
  // A comment alone does not restore a rejected catch.
  const isRemark =
    given.map(([name]) => name).join() === "comment" && species === undefined && drawn === undefined;
  const draft = {
    ...description,
    ...Object.fromEntries(given),
    state: state ?? (isRemark ? description.state : "confirmed"),
    marks,
  };
  if (species !== undefined) Object.assign(draft, requireSpecies(species, list));
  if (!drawn) return drawn === null ? { ...draft, drawn } : draft;
  const { camera, width, height } = drawn;
  const mark = marks.find((one) => one.camera === camera);
  if (!mark)
    throw new Refusal(400, `Draw the box on a camera that has this catch, which ${camera} does not.`);
  const zeroMs = placedMs(mark, places);
  const points = drawn.points.map(({ time, box }): [number, typeof box] => [Date.parse(time) - zeroMs, box]);
  return { ...draft, drawn: { mark: mark.id, width, height, points } };
}

/** Judges catches, or other events that a model found. For other events, `species` is the corrected label. */
export function judge(author: Author, ids: readonly string[], change: Change): Promise<string[]> {
  const { vessel } = author;
  return act(author, async (database) => {
    const drafts: Draft[] = [];
    for (const id of ids) {
      const { event } = await resolve(database, vessel, id);
      if (event && event.kind !== "catch") drafts.push(await judgeOther(database, vessel, event, change));
      else {
        const caught = await requireCatch(database, vessel, id);
        drafts.push(changed(descriptionOf(caught), caught.animal.marks, change, caught));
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
    const reachMs = reachAmong(subject, timeMs, events, ADDED_REACH);
    // A catch that is added at the same moment as another camera's catch is meant as a second animal.
    const isApart = events.some(
      (one) =>
        one.kind === "catch" && one.camera !== camera && Math.abs(momentOf(one) - timeMs) <= SAME_MOMENT_MS,
    );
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
    return [
      changed({ ...asFound(null), isApart }, [mark], change, { list: review.species, places: review.places }),
    ];
  });
  return { id, entries };
}

/** Merges several catches into one animal. Fields that the first lacks are filled in from the others. */
export function merge(author: Author, ids: readonly string[]): Promise<string[]> {
  return act(author, async (database) => {
    const byLine = new Map<string, Caught>();
    for (const id of ids) {
      const caught = await requireCatch(database, author.vessel, id);
      byLine.set(caught.line.id, caught);
    }
    const all = [...byLine.values()];
    const descriptions = all
      .map(descriptionOf)
      .sort((a, b) => Number(a.state === "rejected") - Number(b.state === "rejected"));
    const [first, second] = descriptions;
    if (!first || !second) throw new Refusal(409, "Merging takes two different catches.");
    const { species, faoCode } = descriptions.find((one) => one.species !== null) ?? first;
    const known = <Key extends keyof Description>(key: Key): Description[Key] =>
      (descriptions.find((one) => one[key] !== null && one[key] !== "unknown") ?? first)[key];
    return [
      {
        ...{ ...first, state: "confirmed", species, faoCode, fate: known("fate"), found: known("found") },
        ...{ lengthCm: known("lengthCm"), condition: known("condition"), drawn: known("drawn") },
        comment: known("comment"),
        count: Math.max(
          first.count,
          ...descriptions.filter(({ state }) => state !== "rejected").map(({ count }) => count),
        ),
        marks: all.flatMap(({ animal }) => animal.marks),
      },
    ];
  });
}

/** Splits a catch into one animal for each view. A catch with a single view gets a second beside it. */
export function split(author: Author, id: string): Promise<string[]> {
  return act(author, async (database): Promise<Draft[]> => {
    const caught = await requireCatch(database, author.vessel, id);
    const { animal, list, places } = caught;
    const description: Description = { ...descriptionOf(caught), state: "confirmed", isApart: true };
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
      const twin = { ...(animal.marks[0] as Mark), id: newId(), event: null, box: null };
      const { species, faoCode, fate } = description;
      return [
        { ...description, count: Math.max(1, description.count - 1), marks: animal.marks },
        { ...asFound(null), species, faoCode, fate, isApart: true, marks: [twin] },
      ];
    }
    return [...parts.values()].map((marks, index) => {
      const view = viewOf(marks[0] as Mark);
      const found = view ? foundIn([view], list) : marks[0]?.event ? description.found : null;
      // A species or fate that the reviewer had not changed reverts to what the model found in this view.
      const own = found &&
        description.found && {
          ...(speciesKey(description) === speciesKey(description.found) && {
            species: found.species,
            faoCode: found.faoCode,
          }),
          ...(description.fate === description.found.fate && { fate: found.fate }),
        };
      return {
        ...description,
        ...own,
        found,
        marks,
        count: index === 0 ? Math.max(1, description.count - parts.size + 1) : 1,
      };
    });
  });
}
