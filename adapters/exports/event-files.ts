import { readFile } from "node:fs/promises";
import type { z } from "zod";
import { causeOf } from "../../agent/platform/errors.ts";
import { sha256OfFile } from "../../agent/platform/files.ts";
import type { FileKind } from "../../agent/protocol/event.ts";
import { type TracksFile, tracksFileSchema } from "../../agent/protocol/tracks.ts";
import { EventProblem, type ExportEvent } from "./job.ts";

const NOUNS: Record<FileKind, string> = {
  still: "still",
  tracks: "tracks file",
  masks: "masks file",
  preview: "preview",
  clip: "clip",
};

/** One of an event's files, checked against its hash. */
export async function requireFile<Kind extends FileKind>(
  event: ExportEvent,
  kind: Kind,
): Promise<NonNullable<ExportEvent[Kind]> & { path: string }> {
  const file = event[kind];
  if (!file) throw new EventProblem(`it has no ${NOUNS[kind]}${event.note ? ` (${event.note})` : ""}`);
  const { path, sha256 } = file;
  if (path === null) throw new EventProblem(`its ${NOUNS[kind]} was pruned or has not arrived`);
  return { ...file, path: await requireSound(NOUNS[kind], path, sha256) };
}

/** Gives the path back, once its file has been checked against the hash. */
export async function requireSound(noun: string, path: string, sha256: string): Promise<string> {
  const found = await sha256OfFile(path).catch((error: unknown) => {
    throw new EventProblem(`its ${noun} ${path} cannot be read: ${causeOf(error)}`);
  });
  if (found !== sha256) throw new EventProblem(`its ${noun} ${path} has changed since it was made`);
  return path;
}

export async function requireJson<T>(
  event: ExportEvent,
  kind: "tracks" | "masks",
  schema: z.ZodType<T>,
): Promise<T> {
  const { path } = await requireFile(event, kind);
  try {
    return schema.parse(JSON.parse(await readFile(path, "utf8")));
  } catch {
    throw new EventProblem(`its ${NOUNS[kind]} ${path} is not in a form that this release reads`);
  }
}

/**
 * An event's tracks. Under a reviewer's label they lose the species that the model gave, as the event does.
 */
export async function requireTracks(event: ExportEvent): Promise<TracksFile["tracks"]> {
  const { tracks } = await requireJson(event, "tracks", tracksFileSchema);
  const label = event.verdict?.label;
  return tracks.map((track) => (label && label !== track.label ? { label, points: track.points } : track));
}
