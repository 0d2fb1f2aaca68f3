import { z } from "zod";
import { circumstanceFields } from "./circumstances.ts";
import { companionSchema } from "./companions.ts";
import { type Span, timeSchema } from "./time.ts";
import { boxSchema, speciesSchema } from "./tracks.ts";

/** A vessel's name is part of MQTT topics and of folder names. */
export const vesselSchema = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,63}$/, "use up to 64 letters, digits, dots, dashes and underscores");

export const sha256Schema = z.string().regex(/^[0-9a-f]{64}$/);

/** The files that an event can have, most valuable per byte first. */
export const FILE_KINDS = ["still", "tracks", "masks", "preview", "clip"] as const;
export type FileKind = (typeof FILE_KINDS)[number];

/** All the files that can cross the link. A companion belongs to no one event, and is known by its hash. */
export const SENT_KINDS = [...FILE_KINDS, "companion"] as const;
export type SentKind = (typeof SENT_KINDS)[number];

export const FILE_EXTENSIONS: Record<SentKind, string> = {
  still: "jpg",
  tracks: "json",
  masks: "json",
  preview: "mp4",
  clip: "mp4",
  companion: "bin",
};

/** The kinds that this release makes. */
export const EVENT_KINDS: readonly string[] = [
  ...["sighting", "catch", "discard", "crossing", "gap", "camera-fault", "overlap", "clock-jump"],
  ...["zone-entry", "zone-exit", "footage"],
];

export const FATES = ["retained", "discarded", "released", "unknown"] as const;
export type Fate = (typeof FATES)[number];

export const idSchema = z.string().regex(/^[\w-]{1,64}$/);

const fileSchema = z.looseObject({
  bytes: z.int().nonnegative(),
  sha256: sha256Schema,
  /** The event with which a shared file is stored and sent, if that is another. */
  owner: idSchema.optional(),
});
const pictureSchema = fileSchema.extend({
  width: z.int(),
  height: z.int(),
  /** The people that a model found in it are blurred. */
  blurred: z.boolean().optional(),
});
const videoSchema = pictureSchema.extend({ start: timeSchema, end: timeSchema });

export const positionSchema = z.object({
  lat: z.number().min(-90).max(90),
  lon: z.number().min(-180).max(180),
});
export type Position = z.infer<typeof positionSchema>;

const fraction = z.number().min(0).max(1);
export const pointSchema = z.tuple([fraction, fraction]);

/** A camera's rail, in fractions of its picture. */
export const lineSchema = z
  .strictObject({
    from: pointSchema,
    to: pointSchema,
    inside: pointSchema,
    rail: z.string().min(1).optional(),
  })
  .refine(
    ({ from: [ax, ay], to: [bx, by], inside: [x, y] }) =>
      Math.abs((bx - ax) * (y - ay) - (by - ay) * (x - ax)) > 1e-6,
    "from and to must differ, and inside must lie to one side of the line between them",
  );

/** An event as it is sent. Unknown kinds and fields pass, so an older shore can hear a newer boat. */
export const eventSchema = z.looseObject({
  id: idSchema,
  /** Counts from 1. Of two messages with one id, the higher revision stands. */
  revision: z.int().positive(),
  /** The event proved wrong, as when a late file fills a gap. */
  withdrawn: z.boolean().default(false),
  kind: z.string().min(1),
  /** Null for an event of the whole vessel. */
  camera: z.string().nullable(),
  label: z.string(),
  score: z.number().nullable(),
  start: timeSchema,
  end: timeSchema,
  /** The analysis that saw it; null where no model had a part. */
  analysis: z.string().nullable().default(null),
  /** The id of a later analysis of the same footage, which supersedes this event. */
  replacedBy: z.string().nullable().default(null),
  /** The cause of a gap or fault, or a doubt about the event's time or clip. */
  note: z.string().nullable().default(null),
  position: positionSchema.nullable(),
  ...circumstanceFields,
  /** The classifier's species for the clearest object, and the FAO code of the species or else the label. */
  species: speciesSchema.optional(),
  faoCode: z.string().optional(),
  /** Of a crossing. */
  direction: z.enum(["in", "out"]).optional(),
  /** Of a catch, or of a crossing. A crossing's is `retained`, `discarded`, or null where it is not known. */
  fate: z.enum(FATES).nullable().optional(),
  /** Of a catch: when it came over the rail or nearest to it, and when it went back. */
  time: timeSchema.optional(),
  discardTime: timeSchema.optional(),
  /** Of a catch: the event that shows its discard, where that came too late for its own clip. */
  discardEvent: idSchema.optional(),
  /** Of a catch: its camera's counting line, and the name that the settings give to that rail. */
  line: z.object({ from: pointSchema, to: pointSchema, inside: pointSchema }).optional(),
  rail: z.string().optional(),
  /** Of a sighting whose clip shows only a part of it. */
  excerpt: z.boolean().optional(),
  /** The recordings that the event spans, and the offsets in each at which it begins and ends. */
  recordings: z
    .array(
      z.object({
        path: z.string(),
        sha256: sha256Schema,
        offsetMs: z.int(),
        endOffsetMs: z.int().optional(),
      }),
    )
    .default([]),
  /** The companions whose times fall within the event, and how many more were left out to limit its size. */
  companions: z.array(companionSchema).optional(),
  unlistedCompanions: z.int().optional(),
  still: pictureSchema
    .extend({ time: timeSchema, boxes: z.array(boxSchema) })
    .nullable()
    .default(null),
  tracks: fileSchema.nullable().default(null),
  masks: fileSchema.nullable().default(null),
  preview: videoSchema.nullable().default(null),
  clip: videoSchema.nullable(),
});
export type Event = z.infer<typeof eventSchema>;

/** The id of the event under which one of an event's files is stored. */
export function ownerOf(event: Event, kind: FileKind): string {
  return event[kind]?.owner ?? event.id;
}

/** An event as `events` and `shore events` list it. A file's path is null where it is not on this machine. */
export type ListedEvent = Event & { [Kind in FileKind]: (Event[Kind] & { path: string | null }) | null };

/** What `events`, `shore events` and `export` select by. An event is in a period if it starts in it. */
export interface EventFilter {
  sinceMs?: number;
  untilMs?: number;
  camera?: string;
  label?: string;
  kind?: string;
  /** An analysis's id, or "all". Without it, events that a later analysis replaced are left out. */
  analysis?: string;
}

export type FilterField = "vessel" | "camera" | "kind" | "label" | "species" | "analysis";

/** What a ledger or a receiver holds, so that a filter that can match nothing can be explained. */
export interface Contents {
  namesOf(field: FilterField): Promise<string[]>;
  /** From the first recording or event to the last. */
  extent(): Promise<Span | undefined>;
}
