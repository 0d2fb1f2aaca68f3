import { existsSync } from "node:fs";
import path from "node:path";
import { queuedRuns, singleBatches } from "../ledger/chain/chain.ts";
import { spooledPaths } from "../ledger/chain/rows.ts";
import { keyFile, readSigningKey } from "../ledger/chain/signing-key.ts";
import { pathOfCopy, pathOfFile } from "../ledger/events/files.ts";
import type { Ledger } from "../ledger/ledger.ts";
import type { Problem } from "../protocol/audit.ts";
import type { ChainBatch } from "../protocol/chain.ts";
import { companionRows, problemsOfCompanions, signedCompanions } from "./companions.ts";
import { filesBelow, tryHash } from "./files.ts";
import type { HashResult, Holdings } from "./holdings.ts";
import { eventRows, problemsOfRecordings, recordingRows } from "./rows.ts";

/** What the ledger and the spool hold. Nothing is written, and the service may go on cutting and pruning. */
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
    companions: signedCompanions(companions),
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

/** Hashes a spooled file. Undefined if it is not in the spool, or is pruned while it is being read. */
async function readSpooled(
  locate: () => string | null,
  signal: AbortSignal,
): Promise<HashResult | undefined> {
  const file = locate();
  const hashed = file === null ? undefined : await tryHash(file, file, signal);
  return locate() === file ? hashed : undefined;
}

function cutTail(last: number, queued: number): Problem[] {
  const detail = `it ends at entry ${last}, but ${queued} were queued`;
  return queued > last ? [{ kind: "missing", subject: "the end of the chain", detail }] : [];
}

/** Reports keys other than the box's, since anyone could rewrite a chain and sign it with their own key. */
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
