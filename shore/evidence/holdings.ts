import { existsSync } from "node:fs";
import { readdir } from "node:fs/promises";
import path from "node:path";
import type { Problem } from "../../agent/protocol/audit.ts";
import type { Event, FileKind } from "../../agent/protocol/event.ts";
import { nameOf } from "../store/files.ts";
import type { Store } from "../store/store.ts";
import { receiptsOf } from "./receipts.ts";
import { Records } from "./records.ts";
import { unacceptedChains } from "./state.ts";

/** All that a receiver holds of one vessel, for `verify` to check against its chain. */
export async function holdingsAshore(store: Store, vessel: string, signal: AbortSignal) {
  const records = new Records(store, vessel);
  return {
    batches: await records.batches(),
    events: records.events(),
    readFile: (event: Event, kind: FileKind) =>
      records.readFile({ kind, sha256: event[kind]?.sha256 ?? "" }, signal),
    readCompanion: ({ sha256 }: { sha256: string }) =>
      records.readFile({ kind: "companion", sha256 }, signal),
    ownProblems: async () => [
      ...records.problems,
      ...(await unacceptedChains(store.database, vessel)),
      ...(await strayFiles(store, vessel)),
    ],
  };
}

/** The files on disk that have no receipt. Files in a bucket are not checked. */
async function strayFiles({ database, folder }: Store, vessel: string): Promise<Problem[]> {
  const below = path.join(folder, "files", vessel);
  const entries = existsSync(below) ? await readdir(below, { recursive: true, withFileTypes: true }) : [];
  const files = entries
    .filter((entry) => !entry.isDirectory())
    .map(({ parentPath, name }) => path.join(parentPath, name))
    .sort();
  const taken = new Set(
    (await receiptsOf(database, vessel)).map((key) => path.join(folder, nameOf(vessel, key))),
  );
  return files
    .filter((file) => !taken.has(file))
    .map((subject) => ({ kind: "added", subject, detail: "it did not come from the vessel" }));
}
