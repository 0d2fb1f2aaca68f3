import iconv from "iconv-lite";
import { validate } from "node-cron";
import { z } from "zod";
import { pathFrom } from "../platform/yaml.ts";
import { timezoneSchema } from "../sources/settings.ts";

const DATE_ORDERS = ["day-first", "month-first"] as const;

const name = z.string().trim().min(1);
/** The columns of a time: one for all of it, one each for date and time of day, or one for each part. */
const timeColumns = z.union([name.transform((one) => [one]), z.array(name).min(1).max(6)]);
/** Maps each reading's name to its column. */
const readingColumns = z.record(name, name).default({});
const seconds = z
  .number()
  .min(0)
  .max(7 * 86_400);

/** How to read a table's ambiguous times, dates and numbers. */
export const conventionsSchema = z.strictObject({
  timezone: timezoneSchema.optional(),
  dateOrder: z.enum(DATE_ORDERS).optional(),
  decimalMark: z.enum([".", ","]).optional(),
});
export type Conventions = z.infer<typeof conventionsSchema>;

export const codePageSchema = name.refine(
  (page) => iconv.encodingExists(page),
  "not a code page; write it like big5 or cp932",
);

const streamSchema = conventionsSchema
  .extend({
    time: timeColumns,
    lat: name.optional(),
    lon: name.optional(),
    speed: name.optional(),
    measurements: readingColumns,
    statuses: readingColumns,
    comments: readingColumns,
    holdSeconds: seconds.min(1).optional(),
  })
  .refine(({ lat, lon, speed }) => (lat && lon) || !(lat || lon || speed), "give both lat and lon")
  .refine(
    ({ lat, measurements, statuses, comments }) =>
      lat || Object.keys({ ...measurements, ...statuses, ...comments }).length > 0,
    "give lat and lon, measurements, statuses or comments",
  );
export type StreamMapping = z.infer<typeof streamSchema>;

const intervalSchema = conventionsSchema
  .extend({
    start: timeColumns,
    end: timeColumns,
    name: name.optional(),
    kind: name.optional(),
    kindColumn: name.optional(),
  })
  .refine(({ kind, kindColumn }) => !kind !== !kindColumn, "give either kind or kindColumn");
export type IntervalMapping = z.infer<typeof intervalSchema>;

const thresholdSchema = z
  .strictObject({
    kind: name,
    reading: name,
    above: z.number().optional(),
    below: z.number().optional(),
    minSeconds: seconds.default(60),
    quietSeconds: seconds.default(60),
  })
  .refine(({ above = -Infinity, below = Infinity }) => above < below, "above must be less than below");
export type Threshold = z.infer<typeof thresholdSchema>;

export function voyageSettings(folder: string) {
  return conventionsSchema
    .extend({
      codePage: codePageSchema.optional(),
      firstYear: z.int().min(1980).max(2100).optional(),
      maxFixGapSeconds: seconds.default(1800),
      gpsd: z.strictObject({ host: name, port: z.int().min(1).max(65_535).default(2947) }).optional(),
      ignore: z.array(name).default([]),
      streams: z.array(streamSchema).default([]),
      intervals: z.array(intervalSchema).default([]),
      thresholds: z.array(thresholdSchema).default([]),
      zones: z.union([pathFrom(folder).transform((one) => [one]), z.array(pathFrom(folder))]).default([]),
      zoneMarginMetres: z.number().min(0).max(10_000).default(30),
      zoneDwellSeconds: seconds.default(60),
      reportSchedule: z
        .string()
        .refine(validate, 'not a cron expression; write it like "10 0 * * *"')
        .default("10 0 * * *"),
    })
    .check(({ value, issues }) => {
      for (const [index, threshold] of value.thresholds.entries()) {
        const message = thresholdFault(threshold, value.streams);
        if (message) issues.push({ code: "custom", input: threshold, path: ["thresholds", index], message });
      }
    });
}
export type VoyageSettings = z.infer<ReturnType<typeof voyageSettings>>;

/** The settings that decide what is read from a file. */
export type LogSettings = Conventions &
  Pick<VoyageSettings, "codePage" | "firstYear" | "streams" | "intervals" | "zones">;

/** `path` is relative to a source's root. */
export function isIgnored(path: string, { ignore }: VoyageSettings): boolean {
  return ignore.some((part) => path.toLowerCase().includes(part.toLowerCase()));
}

function thresholdFault(
  { reading, above, below }: Threshold,
  streams: readonly StreamMapping[],
): string | undefined {
  const hasLimit = (above ?? below) !== undefined;
  if (streams.some(({ measurements }) => Object.hasOwn(measurements, reading)))
    return hasLimit ? undefined : "give above or below";
  if (streams.some(({ statuses }) => Object.hasOwn(statuses, reading)))
    return hasLimit ? "a status is on or off; leave out above and below" : undefined;
  return `no stream has a measurement or status named "${reading}"`;
}
