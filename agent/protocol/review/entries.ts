// The review log: all that people have decided about a vessel's footage. An entry never changes, so the log
// of a box and that of shore join by taking every entry of both.
import { z } from "zod";
import { FATES, idSchema, lineSchema, pointSchema, positionSchema, sha256Schema } from "../event.ts";
import { timeSchema } from "../time.ts";
import { boxSchema } from "../tracks.ts";
import { faoCodeSchema } from "./species.ts";

export const CONDITIONS = ["alive", "healthy", "injured", "dying", "dead"] as const;
export type Condition = (typeof CONDITIONS)[number];

export const MOST_LOGGED_ROWS = 20_000;

const LONGEST_OFFSET_MS = 1000 * 86_400_000;

const textSchema = z.string().max(512);

/** A moment of footage as a recording's hash and an offset, which a clock correction does not change. */
const spotSchema = z.object({
  recording: z.string().max(64),
  offsetMs: z.int().min(-LONGEST_OFFSET_MS).max(LONGEST_OFFSET_MS),
});
export type Spot = z.infer<typeof spotSchema>;

/** What was judged: a moment of one camera's footage, and what was in it. */
const markSchema = z.object({
  id: idSchema,
  kind: textSchema,
  label: textSchema,
  camera: textSchema.nullable(),
  /** The time by the camera's clock setting when the mark was made. */
  time: timeSchema,
  /** There are two spots if the moment lies near the join between two recordings. */
  spots: z.array(spotSchema).min(1).max(2),
  /** How far in time an event may be from the mark and still match it: at most halfway to the next event. */
  reachMs: z.int().min(0).max(10_000),
  /** The judged event. `basis` is a digest of its analysis and clock. Null for an added catch. */
  event: z.object({ id: idSchema, basis: textSchema }).nullable(),
  box: boxSchema.nullable(),
  position: positionSchema.nullable(),
});
export type Mark = z.infer<typeof markSchema>;

const namedFields = { species: textSchema.nullable(), faoCode: faoCodeSchema.nullable() };
const foundSchema = z.object({ ...namedFields, fate: z.enum(FATES) });
export type Found = z.infer<typeof foundSchema>;

/** What a reviewer can set on a catch, besides its species and its box. */
export const particularsSchema = z.object({
  fate: z.enum(FATES),
  count: z
    .int("a count is a whole number")
    .min(1, "a count is 1 or more")
    .max(100_000, "a count is at most 100000"),
  lengthCm: z
    .number()
    .positive("a length is more than 0 cm")
    .max(2000, "a length is at most 2000 cm")
    .nullable(),
  condition: z.enum(CONDITIONS).nullable(),
  comment: z.string().max(2000, "a comment has at most 2000 characters").nullable(),
});

/** A reviewer's box through a clip. Times count from the mark, so that they move with it. */
const drawnSchema = z.object({
  mark: idSchema,
  width: z.int().positive(),
  height: z.int().positive(),
  points: z
    .array(z.tuple([z.int().min(-600_000).max(600_000), boxSchema]))
    .min(1)
    .max(400),
});

const signed = z.object({ id: idSchema, by: textSchema, at: timeSchema });

/**
 * A judgement states every field, not only those that changed. For events other than catches, `species` holds
 * a label.
 */
const judgementSchema = signed.extend({
  type: z.literal("judgement"),
  marks: z.array(markSchema).min(1).max(64),
  state: z.enum(["confirmed", "rejected"]),
  ...namedFields,
  ...particularsSchema.shape,
  drawn: drawnSchema.nullable(),
  /** The species and fate that the model had given. Null for a catch that a reviewer added. */
  found: foundSchema.nullable(),
  /** The catch was split from a neighbour, and must not be joined with it again. */
  isApart: z.boolean(),
});
export type Judgement = z.infer<typeof judgementSchema>;

const boundSchema = z.object({ time: timeSchema, spot: spotSchema.nullable() });
export type Bound = z.infer<typeof boundSchema>;

/** A haul or a trip as a reviewer set it. It takes the place of any that it overlaps. */
const periodSchema = signed.extend({
  type: z.literal("period"),
  kind: z.enum(["haul", "trip"]),
  name: textSchema.nullable(),
  start: boundSchema,
  end: boundSchema,
  /** The reviewer says that there was no haul or trip then, whatever the imported intervals say. */
  isVoid: z.boolean(),
});

const loggedRowSchema = z.object({
  ...namedFields,
  /** Null where the logbook does not say, as are the next two. */
  fate: z.enum(FATES).nullable(),
  count: z.int().nonnegative().nullable(),
  weightKg: z.number().nonnegative().nullable(),
});
export type LoggedRow = z.infer<typeof loggedRowSchema>;

const loggedHaulSchema = z.object({
  name: textSchema.nullable(),
  start: timeSchema.nullable(),
  end: timeSchema.nullable(),
  /** The logbook gives only dates, and `start` and `end` are those of the days. */
  isWholeDay: z.boolean(),
  rows: z.array(loggedRowSchema).max(MOST_LOGGED_ROWS),
});
export type LoggedHaul = z.infer<typeof loggedHaulSchema>;

const logbookSchema = signed.extend({
  type: z.literal("logbook"),
  file: textSchema,
  sha256: sha256Schema,
  hauls: z.array(loggedHaulSchema).max(MOST_LOGGED_ROWS),
  /** A time in the trip that its hauls without dates belong to. */
  tripTime: timeSchema.nullable(),
});
export type LogbookEntry = z.infer<typeof logbookSchema>;

/** A camera's line, and the masks over what is to be ignored in its picture. */
export const cameraSetupSchema = z.object({
  line: lineSchema.nullable(),
  masks: z.array(z.array(pointSchema).min(3).max(50)).max(20),
});
export type CameraSetup = z.infer<typeof cameraSetupSchema>;

export const reviewEntrySchema = z.discriminatedUnion("type", [
  judgementSchema,
  periodSchema,
  logbookSchema,
  signed.extend({ type: z.literal("camera"), camera: textSchema, ...cameraSetupSchema.shape }),
  signed.extend({ type: z.literal("undo"), entries: z.array(idSchema).min(1).max(1000) }),
]);
export type ReviewEntry = z.infer<typeof reviewEntrySchema>;
export type EntryOf<Type extends ReviewEntry["type"]> = Extract<ReviewEntry, { type: Type }>;

/** The judgements of one log that have not been undone, earliest first. */
export function standingJudgements(log: readonly ReviewEntry[]): Judgement[] {
  const undone = new Set(log.flatMap((entry) => (entry.type === "undo" ? entry.entries : [])));
  return log
    .filter((entry): entry is Judgement => entry.type === "judgement" && !undone.has(entry.id))
    .sort((a, b) => (a.at + a.id < b.at + b.id ? -1 : 1));
}
