import { z } from "zod";
import { clockFaultSchema } from "./clock.ts";
import { timeSchema } from "./time.ts";
import { updateReportSchema } from "./update.ts";

const sourceSchema = z.looseObject({
  root: z.string(),
  /** `waiting`, `working`, `finished`, `empty`, `absent` or `hung`. Without the service, `unwatched`. */
  state: z.string(),
  /** It is attached, and nothing more is needed from it. */
  safeToRemove: z.boolean(),
  recordings: z.int(),
  pending: z.int(),
  /** Recordings that are unnamed, or unread in whole or in part. */
  problems: z.int(),
  /** What is wrong with the source as a whole. */
  problem: z.string().optional(),
});
export type SourceStatus = z.infer<typeof sourceSchema>;

const warningSchema = z.looseObject({ camera: z.string(), text: z.string() });
export type CameraWarning = z.infer<typeof warningSchema>;

const linkSchema = z.looseObject({
  profile: z.string(),
  windowOpen: z.boolean(),
  dayBytes: z.number(),
  dailyBytes: z.number().nullable(),
  monthBytes: z.number(),
  monthlyBytes: z.number().nullable(),
  /** Why items are not going, where they are not. */
  problem: z.string().optional(),
});

const totalsSchema = z.array(z.looseObject({ kind: z.string(), items: z.int(), bytes: z.number() }));

/** The retained `status` message. Unknown states and fields pass, so an older shore can hear a newer boat. */
export const statusSchema = z.looseObject({
  online: z.boolean(),
  version: z.string(),
  /** When the status was made, by the box's best time. For a last will, that is when it connected. */
  time: timeSchema,
  /** `idle`, `working`, `paused`, `held` for want of disk space, or `stopped`. */
  state: z.string(),
  /** Why the state is `held`. */
  reason: z.string().optional(),
  /** `analysis` and `uplink`, as far as a command has paused them. */
  paused: z.array(z.string()),
  sources: z.array(sourceSchema),
  progress: z
    .looseObject({ percent: z.int(), files: z.int(), filesDone: z.int(), remainingMs: z.int().nullable() })
    .nullable(),
  /** The footage that waits to be examined. Absent if none does. `videoMs` is an estimate, from the bytes. */
  behind: z
    .looseObject({ recordings: z.int(), videoMs: z.int().nullable(), since: timeSchema.nullable() })
    .optional(),
  /** The number of events of each kind, leaving out the withdrawn and the replaced. */
  events: z.record(z.string(), z.int()),
  /** The catch record's lines by fate, in the 24 hours up to the latest catch. Absent if there is none. */
  catches: z
    .object({ until: timeSchema, retained: z.int(), discarded: z.int(), released: z.int(), unknown: z.int() })
    .optional(),
  backlog: totalsSchema,
  link: linkSchema,
  disk: z.looseObject({
    freeBytes: z.number(),
    spoolBytes: z.number(),
    /** Undelivered files that were deleted for lack of room, if there are any. */
    dropped: totalsSchema.optional(),
    /** The folder of a damaged ledger and its spool, until somebody removes it. */
    setAside: z.string().optional(),
  }),
  /** Cameras whose results are in doubt. An earlier release leaves it out. */
  warnings: z.array(warningSchema).optional(),
  /** Absent until the box has been offered an update. */
  updates: updateReportSchema.optional(),
  /** Absent unless the system clock is wrong or in doubt. */
  clock: clockFaultSchema.optional(),
  provider: z.string().nullable(),
  /** Why the GPU provider that the settings want is not in use. */
  providerProblem: z.string().optional(),
  lastProblem: z.looseObject({ time: timeSchema, text: z.string() }).nullable(),
});
export type Status = z.infer<typeof statusSchema>;
