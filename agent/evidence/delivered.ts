import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import path from "node:path";
import type { z } from "zod";
import type { Problem } from "../protocol/audit.ts";
import { chainBatchSchema } from "../protocol/chain.ts";
import { storedNameOf } from "../protocol/companions.ts";
import { eventSchema, FILE_EXTENSIONS, FILE_KINDS, type FileKind } from "../protocol/event.ts";
import { filesBelow, tryHash } from "./files.ts";
import type { Holdings } from "./holdings.ts";

/** Whether a box has sent to this folder, as `uplink.folder`. */
export function isDeliveredFolder(folder: string): boolean {
  return existsSync(path.join(folder, "chain"));
}

/** A delivered folder carries its own chain. With `trustedKeys`, any other key is a problem. */
export async function holdingsOfFolder(
  folder: string,
  trustedKeys: readonly string[] | undefined,
  signal: AbortSignal,
): Promise<Holdings> {
  const problems: Problem[] = [];
  async function readAll<T>(files: readonly string[], schema: z.ZodType<T>): Promise<T[]> {
    const values: T[] = [];
    for (const file of files) {
      const value: unknown = await readFile(file, "utf8")
        .then(JSON.parse)
        .catch(() => undefined);
      if (schema.safeParse(value).success) values.push(value as T);
      else problems.push({ kind: "altered", subject: file, detail: "it is not what the box wrote" });
    }
    return values;
  }
  // Files that a pulled USB stick left half written are not part of the delivery.
  const list = async (name: string) =>
    (await filesBelow(path.join(folder, name))).filter((file) => !file.endsWith(".partial"));
  const fileOf = (id: string, kind: FileKind) =>
    path.join(folder, "events", id, `${kind}.${FILE_EXTENSIONS[kind]}`);

  const files = await list("events");
  const isMessage = (file: string) => path.basename(file) === "event.json";
  const events = await readAll(files.filter(isMessage), eventSchema);
  const batches = await readAll(await list("chain"), chainBatchSchema);
  // A later revision may have fewer files, and the folder keeps those of the earlier revision.
  const owned = new Set(
    events.flatMap((event) =>
      FILE_KINDS.filter((kind) => event[kind] || event.revision > 1).map((kind) => fileOf(event.id, kind)),
    ),
  );
  for (const subject of files.filter((file) => !isMessage(file) && !owned.has(file)))
    problems.push({ kind: "added", subject, detail: "it belongs to no event" });
  for (const key of new Set(batches.map((batch) => batch.key))) {
    if (trustedKeys?.includes(key) === false)
      problems.push({ kind: "unaccepted", subject: `key ${key}`, detail: "it is not this vessel's" });
  }

  return {
    batches,
    events,
    async readFile(event, kind) {
      const file = fileOf(event.id, kind);
      const hashed = await tryHash(file, file, signal);
      // A folder takes every file, save those that privacy holds back.
      const mayBeHeld = kind !== "tracks" && kind !== "still" && event.still?.blurred;
      return mayBeHeld && "cause" in hashed && hashed.isMissing ? undefined : hashed;
    },
    async readCompanion(companion) {
      const file = path.join(folder, storedNameOf(companion));
      return existsSync(file) ? tryHash(file, file, signal) : undefined;
    },
    ownProblems: async () => problems,
  };
}
