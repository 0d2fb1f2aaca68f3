import { validate as isCron } from "node-cron";
import { z } from "zod";
import { FILE_KINDS, type FileKind, SENT_KINDS, type SentKind } from "../../protocol/event.ts";

// "Mb" is left out: airtime contracts use it for megabits as well as for megabytes.
const SIZE = /^(?!.*[KMGT]b$)(\d+(?:\.\d+)?) *(?:(?:([kmgtKMGT])(i?))?[bB])?$/;
const SIZE_HINT = "write it like 500 kB, 20 MB or 1.5 GB";

function parseSize(text: string): number {
  const [, amount, prefix = " ", binary] = SIZE.exec(text) ?? [];
  return Math.round(Number(amount) * (binary ? 1024 : 1000) ** " kmgt".indexOf(prefix.toLowerCase()));
}

export const bytesSchema = z
  .union([z.int().nonnegative(), z.string().regex(SIZE, SIZE_HINT)], SIZE_HINT)
  .transform((size) => (typeof size === "number" ? size : parseSize(size)));

export const cronSchema = z
  .string()
  .refine(
    (cron) => cron.trim().split(/\s+/).length === 5 && isCron(cron),
    'write five cron fields in UTC, like "0 */6 * * *"',
  );

const windowSchema = z.strictObject({
  start: cronSchema,
  minutes: z.int().min(1).max(1440),
});
export type UploadWindow = z.infer<typeof windowSchema>;

export const profileSchema = z.strictObject({
  /** The kinds of file that are sent without being asked for. Events and reports are always sent. */
  files: z.array(z.enum(SENT_KINDS)).optional(),
  interfaces: z.array(z.string().min(1)).default([]),
  windows: z.array(windowSchema).default([]),
  dailyBytes: bytesSchema.optional(),
  monthlyBytes: bytesSchema.optional(),
  kilobitsPerSecond: z.number().min(1).optional(),
  chainMinutes: z.number().min(0).optional(),
  stayConnected: z.boolean().default(true),
  checkInMinutes: z.number().positive().default(60),
});
type WrittenProfile = z.infer<typeof profileSchema>;

/** The terms of one way of reaching shore. */
export type Profile = WrittenProfile & { name: string; files: SentKind[] };

const BUILT_IN_FILES = new Map<string, FileKind[]>([
  ["satellite", ["still"]],
  ["cellular", ["still", "tracks", "masks", "preview"]],
  ["broadband", [...FILE_KINDS]],
]);

interface ProfileSettings {
  profile: string;
  profiles: Record<string, WrittenProfile>;
}

/** The profiles in the settings, then the built-in ones that they leave as they are. */
export function profilesOf({ profiles }: ProfileSettings): Profile[] {
  return [...new Set([...Object.keys(profiles), ...BUILT_IN_FILES.keys()])].map((name) => {
    const written = profiles[name] ?? profileSchema.parse({});
    return { ...written, name, files: written.files ?? BUILT_IN_FILES.get(name) ?? [...FILE_KINDS] };
  });
}

function namedProfiles(settings: ProfileSettings): Profile[] {
  return profilesOf(settings).filter(({ name }) => name === settings.profile || name in settings.profiles);
}

/** Whether a profile that the settings name sends previews in place of clips. */
export function wantsPreviews(settings: ProfileSettings): boolean {
  return namedProfiles(settings).some(({ files }) => files.includes("preview") && !files.includes("clip"));
}

/** Whether a profile sends companions without being asked. No built-in one does. */
export function wantsCompanions(settings: ProfileSettings): boolean {
  return namedProfiles(settings).some(({ files }) => files.includes("companion"));
}

/** A command's choice comes first, then the default route's interface, then the settings' own choice. */
export function pickProfile(
  profiles: readonly Profile[],
  clues: { chosen?: string; routeInterface?: string; fallback: string },
): Profile {
  const { chosen, routeInterface, fallback } = clues;
  const isRoute = (pattern: string) =>
    pattern.endsWith("*") ? routeInterface?.startsWith(pattern.slice(0, -1)) : routeInterface === pattern;
  const profile =
    profiles.find(({ name }) => name === chosen) ??
    profiles.find(({ interfaces }) => interfaces.some(isRoute)) ??
    profiles.find(({ name }) => name === fallback);
  if (!profile) throw new Error(`There is no link profile "${fallback}".`);
  return profile;
}
