import { type ChainBatch, type Entry, hashesOf, isSigned, lastOf, NO_HASH, readEntry } from "./chain.ts";
import { type Span, subtract } from "./time.ts";

/** Something that does not agree with a chain. */
export interface Problem {
  kind: "altered" | "missing" | "added" | "unaccepted";
  /** A file's path, or such as "event 3f9c" and "chain 5be1, entry 7". */
  subject: string;
  detail: string;
}

export const NOT_AS_SIGNED = "it is not what the vessel signed";

interface Audit {
  /** The validly signed entries, in order. If two have the same number, the first one found is kept. */
  entries: Map<number, Entry | undefined>;
  /** The number and hash of the last validly signed entry. */
  head: { number: number; hash: string };
  /** Faults in the batches that were given. `gapsIn` finds the gaps between batches. */
  problems: Problem[];
}

function entriesNamed(chain: string, first: number, last = first): string {
  return `chain ${chain}, ${first === last ? `entry ${first}` : `entries ${first} to ${last}`}`;
}

export function subjectOf(entry: Entry): string {
  if (entry.kind === "companions") return entry.id;
  if (entry.kind === "event") return `event ${entry.id}`;
  return `recording ${entry.kind === "recording" ? entry.path : entry.id}`;
}

/** Checks one chain's batches, which may overlap and come in any order, each alone and against the others. */
export function auditBatches(batches: Iterable<ChainBatch>): Audit {
  const hashes = new Map([[0, NO_HASH]]);
  const entries = new Map<number, Entry | undefined>();
  const problems: Problem[] = [];
  const altered = (subject: string, detail: string) => problems.push({ kind: "altered", subject, detail });
  let head = 0;
  for (const batch of batches) {
    const { chain, first } = batch;
    if (!isSigned(batch)) {
      altered(entriesNamed(chain, first, lastOf(batch)), "the signature does not match");
      continue;
    }
    const claims = hashesOf(batch).map((hash, index) => ({ hash, number: first - 1 + index }));
    const fork = claims.find(({ hash, number }) => (hashes.get(number) ?? hash) !== hash);
    if (fork) altered(entriesNamed(chain, fork.number), "it was signed twice, with different contents");
    for (const { hash, number } of claims) if (!hashes.has(number)) hashes.set(number, hash);
    for (const [index, entry] of batch.entries.map(readEntry).entries()) {
      if (entries.has(first + index)) continue;
      entries.set(first + index, entry);
      if (entry?.tainted)
        altered(subjectOf(entry), `its row was changed before entry ${first + index} was made`);
    }
    head = Math.max(head, lastOf(batch));
  }
  return {
    entries: new Map([...entries].sort(([a], [b]) => a - b)),
    head: { number: head, hash: hashes.get(head) as string },
    problems,
  };
}

/** Reports the entries that are missing before or between these runs of entry numbers. */
export function gapsIn(chain: string, runs: readonly { first: number; last: number }[]): Problem[] {
  const held = runs.map(({ first, last }): Span => ({ startMs: first, endMs: last + 1 }));
  const endMs = held.reduce((most, run) => Math.max(most, run.endMs), 1);
  return subtract({ startMs: 1, endMs }, held).map((gap) => ({
    kind: "missing",
    subject: entriesNamed(chain, gap.startMs, gap.endMs - 1),
    detail: "later entries are here",
  }));
}
