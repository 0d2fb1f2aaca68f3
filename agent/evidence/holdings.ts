// Checks the events and files that a box, a receiver or a delivered folder holds against the signed chain.

import { groupBy } from "../platform/collections.ts";
import { auditBatches, gapsIn, NOT_AS_SIGNED, type Problem } from "../protocol/audit.ts";
import { type ChainBatch, type Entry, type EventEntry, lastOf, sha256OfJson } from "../protocol/chain.ts";
import { type CompanionFile, companionFilesOf } from "../protocol/companions.ts";
import { type Event, FILE_KINDS, type FileKind } from "../protocol/event.ts";

/** What a box, a receiver or a delivered folder has of one vessel. */
export interface Holdings {
  batches: readonly ChainBatch[];
  /** The latest revision of each event, withdrawn ones included. */
  events: Iterable<Event> | AsyncIterable<Event>;
  /** Undefined for a file that need not be here, having been pruned or not sent. */
  readFile(event: Event, kind: FileKind): Promise<HashResult | undefined>;
  /** Undefined for a companion that has no copy here. */
  readCompanion(file: CompanionFile): Promise<HashResult | undefined>;
  /** Every companion that was hashed. Where this is absent, only those that events list are known. */
  companions?: readonly SignedCompanion[];
  /** The checks that apply only to this kind of store. Called last. */
  ownProblems(chains: readonly Chain[]): Promise<Problem[]>;
}

export type HashResult =
  { path: string; sha256: string } | { path: string; isMissing: boolean; cause: string };

export interface SignedCompanion {
  path: string;
  sha256: string;
  bytes: number;
  timeMs: number | null;
  /** Set only on the box, from its ledger. */
  scanned?: { sourceId: number; device: string | null; isGone: boolean };
}

interface Chain {
  id: string;
  /** The public key that signed the chain's last batch. */
  key: string;
  head: { number: number; hash: string };
  /** The validly signed entries, in order. */
  entries: Entry[];
}

/** Something that is worth knowing, and no fault. */
export interface Note {
  kind: "absent" | "renamed" | "copy" | "gone" | "unread" | "unhashed";
  subject: string;
  detail: string;
}

export interface HoldingsAudit {
  chains: Chain[];
  checked: { events: number; files: number };
  /** The hashes of the files of events that are as they were signed. */
  signedFiles: Set<string>;
  /** The companions of those events, by path and hash. */
  companions: Map<string, SignedCompanion>;
  problems: Problem[];
  notes: Note[];
}

/** Checks the chains, then the events against them, then the files against the events. */
export async function checkHoldings(holdings: Holdings): Promise<HoldingsAudit> {
  const audit: HoldingsAudit = {
    ...checkChains(holdings.batches),
    checked: { events: 0, files: 0 },
    signedFiles: new Set(),
    companions: new Map(),
    notes: [],
  };
  const entries = audit.chains.flatMap((chain) => chain.entries.filter((entry) => entry.kind === "event"));
  const unmet = groupBy(entries, ({ id }) => id);
  for await (const event of holdings.events) {
    const problem = problemOfEvent(event, unmet.get(event.id) ?? []);
    unmet.delete(event.id);
    audit.checked.events++;
    if (problem) audit.problems.push({ ...problem, subject: `event ${event.id}` });
    // The file hashes in an altered event cannot be trusted.
    if (problem?.kind !== "altered") await checkFiles(holdings, event, audit, problem?.kind !== "added");
    if (!problem) await checkCopies(holdings, event, audit);
  }
  for (const id of unmet.keys()) {
    audit.problems.push({
      kind: "missing",
      subject: `event ${id}`,
      detail: "it is in the chain, but not here",
    });
  }
  audit.problems = audit.problems.concat(await holdings.ownProblems(audit.chains));
  return audit;
}

function checkChains(batches: readonly ChainBatch[]): Pick<HoldingsAudit, "chains" | "problems"> {
  const audits = [...groupBy(batches, ({ chain }) => chain)].map(([id, own]) => {
    const { entries, head, problems } = auditBatches(own);
    const runs = own.map((batch) => ({ first: batch.first, last: lastOf(batch) }));
    const { key } = own.reduce((latest, batch) => (lastOf(batch) > lastOf(latest) ? batch : latest));
    const chain = { id, key, head, entries: [...entries.values()].flatMap((entry) => entry ?? []) };
    return { chain, problems: [...problems, ...gapsIn(id, runs)] };
  });
  return { chains: audits.map(({ chain }) => chain), problems: audits.flatMap(({ problems }) => problems) };
}

function problemOfEvent(event: Event, entries: readonly EventEntry[]): Omit<Problem, "subject"> | undefined {
  const signed = entries.filter(({ revision }) => revision === event.revision);
  if (signed.length === 0)
    return { kind: "added", detail: `no entry vouches for revision ${event.revision}` };
  if (!signed.some(({ sha256 }) => sha256 === sha256OfJson(event)))
    return { kind: "altered", detail: NOT_AS_SIGNED };
  const latest = Math.max(...entries.map(({ revision }) => revision));
  return latest > event.revision
    ? { kind: "missing", detail: `the chain has revision ${latest}, and this is ${event.revision}` }
    : undefined;
}

async function checkFiles(
  holdings: Holdings,
  event: Event,
  audit: HoldingsAudit,
  isSigned: boolean,
): Promise<void> {
  for (const kind of FILE_KINDS) {
    const sha256 = event[kind]?.sha256;
    // A shared file is checked with its owner.
    if (!sha256 || event[kind]?.owner) continue;
    if (isSigned) audit.signedFiles.add(sha256);
    const name = `the ${kind} of event ${event.id}`;
    const found = await holdings.readFile(event, kind);
    if (found) checkHash(found, sha256, name, "cut", audit);
    else audit.notes.push({ kind: "absent", subject: name, detail: "it has been pruned, or not sent" });
  }
}

async function checkCopies(holdings: Holdings, event: Event, audit: HoldingsAudit): Promise<void> {
  for (const file of companionFilesOf(event)) {
    const { name, sha256, bytes } = file;
    if (audit.companions.has(name + sha256)) continue;
    audit.companions.set(name + sha256, { path: name, sha256, bytes, timeMs: null });
    const found = await holdings.readCompanion(file);
    if (found) checkHash(found, sha256, `the companion ${name}`, "hashed", audit);
  }
}

function checkHash(
  found: HashResult,
  sha256: string,
  name: string,
  made: string,
  audit: HoldingsAudit,
): void {
  audit.checked.files++;
  if ("cause" in found) {
    const detail = `${name} cannot be read: ${found.cause}`;
    audit.problems.push({ kind: found.isMissing ? "missing" : "altered", subject: found.path, detail });
  } else if (found.sha256 !== sha256) {
    audit.problems.push({
      kind: "altered",
      subject: found.path,
      detail: `it is not ${name} as it was ${made}`,
    });
  }
}
