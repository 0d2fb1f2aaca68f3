import { existsSync } from "node:fs";
import path from "node:path";
import { queuedRuns, singleBatches } from "../ledger/chain/chain.ts";
import { spooledPaths } from "../ledger/chain/rows.ts";
import { keyFile, readSigningKey } from "../ledger/chain/signing-key.ts";
import { pathOfCopy, pathOfFile } from "../ledger/events/files.ts";
import type { Ledger } from "../ledger/ledger.ts";
import type { Problem } from "../protocol/audit.ts";
import type { ChainBatch } from "../protocol/chain.ts";
import { companionRows, problemsOfCompanions, signedCompanionOf } from "./companions.ts";
import { filesBelow, readingOf } from "./files.ts";
import type { FileReading, Holdings } from "./holdings.ts";
import { eventRows, problemsOfRecordings, recordingRows } from "./rows.ts";

/** The ledger and the spool. It only reads, and the service may go on cutting and pruning meanwhile. */
export function holdingsOfBox(ledger: Ledger, signal: AbortSignal): Holdings {
  const { batches, recordings, companions, events, problems, queued } = ledger.transaction(() => ({
    batches: singleBatches(ledger),
    recordings: recordingRows(ledger),
    companions: companionRows(ledger),
    queued: queuedRuns(ledger).reduce((most, { last }) => Math.max(most, last), 0),
    ...eventRows(ledger),
  }));
  return {
    batches,
    events,
    companions: companions.map(signedCompanionOf),
    readFile: (event, kind) => readSpooled(() => pathOfFile(ledger, event, kind), signal),
    readCompanion: ({ sha256 }) => readSpooled(() => pathOfCopy(ledger, sha256), signal),
    ownProblems: async (chains) => [
      ...problems,
      ...problemsOfRecordings(
        recordings,
        chains.flatMap(({ entries }) => entries),
      ),
      ...problemsOfCompanions(
        companions,
        chains.flatMap(({ entries }) => entries),
      ),
      ...cutTail(batches.at(-1)?.first ?? 0, queued),
      ...foreignKeys(ledger.stateFolder, batches),
      ...(await strayFiles(ledger)),
    ],
  };
}

/** Undefined also for a file that is pruned while it is being read. */
async function readSpooled(
  locate: () => string | null,
  signal: AbortSignal,
): Promise<FileReading | undefined> {
  const file = locate();
  const reading = file === null ? undefined : await readingOf(file, file, signal);
  return locate() === file ? reading : undefined;
}

function cutTail(last: number, queued: number): Problem[] {
  const detail = `it ends at entry ${last}, but ${queued} were queued`;
  return queued > last ? [{ kind: "missing", subject: "the end of the chain", detail }] : [];
}

/** Anyone can sign a chain afresh with a key of their own. */
function foreignKeys(stateFolder: string, batches: readonly ChainBatch[]): Problem[] {
  const own = readSigningKey(stateFolder)?.publicKey;
  return [...new Set(batches.map(({ key }) => key))]
    .filter((key) => key !== own)
    .map((key) => ({
      kind: "unaccepted",
      subject: `key ${key}`,
      detail: `it signed entries, but is not the one in ${keyFile(stateFolder)}`,
    }));
}

async function strayFiles(ledger: Ledger): Promise<Problem[]> {
  const files = await filesBelow(path.join(ledger.stateFolder, "spool"));
  const known = new Set(spooledPaths(ledger).map((file) => path.join(ledger.stateFolder, file)));
  return files
    .filter((file) => !known.has(file) && existsSync(file))
    .map((subject) => ({ kind: "added", subject, detail: "it belongs to no event" }));
}
