import { z } from "zod";
import { timeSchema } from "./time.ts";

/** The fields of an event that say what the vessel was doing when it began. */
export const circumstanceFields = {
  /** Over ground. */
  speedKnots: z.number().nonnegative().nullable().default(null),
  /** The names of the zones that its position lies in. */
  zones: z.array(z.string()).default([]),
  /** The trip, set or haul that it falls in, earliest first. */
  intervals: z.array(z.object({ kind: z.string(), name: z.string(), start: timeSchema })).default([]),
  /** Measurements, on/off statuses and comments, by name. */
  readings: z.record(z.string(), z.union([z.number(), z.boolean(), z.string()])).default({}),
};
