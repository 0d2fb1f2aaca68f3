// Companions as events list them: what a depth camera, a sonar or a measuring station left beside the video.

import { z } from "zod";
import { timeSchema } from "./time.ts";

const fileSchema = z.looseObject({
  /** Its path below its drive or folder. */
  name: z.string(),
  bytes: z.int().nonnegative(),
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
  /** What is wrong with its header. */
  problem: z.string().optional(),
});

export const companionSchema = fileSchema.extend({
  /** "pointcloud", "volume" or "photo". */
  kind: z.string(),
  /** The device that made the file, read from its path in the same way as a recording's camera. */
  device: z.string(),
  time: timeSchema,
  /** A doubt about its time. */
  note: z.string().optional(),
  /** A point cloud's cuboids, or a volume's masks. */
  annotations: z.array(fileSchema).optional(),
});

/** Only commands that list events add `path`. It is null if the file is not on this machine. */
export type CompanionFile = z.infer<typeof fileSchema> & { path?: string | null };
export type Companion = z.infer<typeof companionSchema>;

/** An event's companions and their annotations. */
export function companionFilesOf({
  companions = [],
}: {
  companions?: Companion[] | undefined;
}): CompanionFile[] {
  return companions.flatMap((one) => [one, ...(one.annotations ?? [])]);
}

/** The extension in lower case, with its dot. A gzipped volume's is `.nii.gz`. */
export function extensionOf(name: string): string {
  return /(\.nii)?\.\w+$/i.exec(name)?.[0].toLowerCase() ?? "";
}

/** Where a companion lies in the spool, and in a delivered folder. */
export function storedNameOf({ name, sha256 }: Pick<CompanionFile, "name" | "sha256">): string {
  return `companions/${sha256}${extensionOf(name)}`;
}
