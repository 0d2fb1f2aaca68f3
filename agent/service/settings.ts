import { z } from "zod";
import { pathFrom } from "../platform/yaml.ts";
import type { UpdateSettings } from "../updates/settings.ts";
import { bytesSchema, cronSchema } from "../uplink/link/profiles.ts";
import type { GpsdAddress } from "../voyage/gpsd.ts";

const scheduleSchema = z.union(
  [cronSchema, z.literal(false)],
  'write five cron fields in UTC, like "0 3 * * *", or false',
);

function sourceSettings(folder: string) {
  return z
    .strictObject({
      drives: z.boolean().optional(),
      exceptDrives: z.array(z.string().min(1)).default([]),
      folders: z.array(pathFrom(folder)).default([]),
      pollSeconds: z.number().min(0.1).max(86_400).default(10),
      settleSeconds: z.number().min(0).max(86_400).default(10),
      hungSeconds: z.number().min(1).max(3600).default(30),
      graceMinutes: z.number().min(0).default(60),
    })
    .transform((sources) => ({ ...sources, drives: sources.drives ?? sources.folders.length === 0 }));
}

export function serviceSections(folder: string) {
  return {
    sources: sourceSettings(folder).prefault({}),
    disk: z
      .strictObject({
        spoolBytes: bytesSchema.prefault("50 GB"),
        minFreeBytes: bytesSchema.prefault("500 MB"),
      })
      .prefault({}),
    status: z.strictObject({ everyMinutes: z.number().min(0.01).max(10_080).optional() }).prefault({}),
    commands: z
      .strictObject({
        maxAgeHours: z.number().positive().default(24),
        fetch: z.boolean().default(true),
        maxFetchSeconds: z.number().positive().default(600),
      })
      .prefault({}),
    schedule: z
      .strictObject({
        rescan: scheduleSchema.default("0 2 * * *"),
        resync: scheduleSchema.default("0 3 * * 0"),
      })
      .prefault({}),
  };
}

type Sections = ReturnType<typeof serviceSections>;

/** The part of the settings that the service reads. */
export type ServiceSettings = { [Name in keyof Sections]: z.infer<Sections[Name]> } & {
  vessel?: string;
  state: string;
  updates: UpdateSettings;
  clips: { paddingSeconds: number };
  uplink: { folder?: string };
  voyage: { reportSchedule: string; gpsd?: GpsdAddress };
};
