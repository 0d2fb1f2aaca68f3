// Checks the ledger's companion rows against the chain, and a drive's companions against their signed hashes.

import { allCompanions, entryOfBatch, type StoredCompanion } from "../companions/store.ts";
import type { Ledger } from "../ledger/ledger.ts";
import { groupBy } from "../platform/collections.ts";
import { NOT_AS_SIGNED, type Problem } from "../protocol/audit.ts";
import type { Entry } from "../protocol/chain.ts";
import { joinPath, pathText, type Source } from "../sources/source.ts";
import { finderOf } from "./drive.ts";
import { tryHash } from "./files.ts";
import type { Note, SignedCompanion } from "./holdings.ts";

export function companionRows(ledger: Ledger): StoredCompanion[] {
  return [...allCompanions(ledger)].sort((a, b) => a.id - b.id);
}

/** An annotation has the time and the device of the file that it goes with. */
export function signedCompanions(rows: readonly StoredCompanion[]): SignedCompanion[] {
  const placeOf = (sourceId: number, path: Buffer): string => `${sourceId} ${path.toString("hex")}`;
  const latest = new Map(rows.map((row) => [placeOf(row.sourceId, row.path), row]));
  return rows.map((row) => {
    const { path, sha256, bytes, sourceId, gone, annotates } = row;
    const { timeMs, device } = (annotates && latest.get(placeOf(sourceId, annotates))) || row;
    return { path: pathText(path), sha256, bytes, timeMs, scanned: { sourceId, device, isGone: gone === 1 } };
  });
}

export function problemsOfCompanions(rows: readonly StoredCompanion[], entries: readonly Entry[]): Problem[] {
  const unmet = new Map(entries.flatMap((entry) => (entry.kind === "companions" ? [[entry.id, entry]] : [])));
  const problems = [...groupBy(rows, ({ batch }) => batch)].flatMap(([batch, files]): Problem[] => {
    const { id: subject, sha256 } = entryOfBatch(batch, files);
    const signed = unmet.get(subject);
    unmet.delete(subject);
    if (!signed) return [{ kind: "added", subject, detail: "no entry vouches for these rows in the ledger" }];
    return signed.sha256 === sha256 ? [] : [{ kind: "altered", subject, detail: NOT_AS_SIGNED }];
  });
  const detail = "they are in the chain, but their rows have left the ledger";
  return [
    ...problems,
    ...[...unmet.keys()].map((subject): Problem => ({ kind: "missing", subject, detail })),
  ];
}

/**
 * Checks a folder's companions. `source` is the ledger's id for the folder. Without it, files are matched by
 * path against the companions of every source.
 */
export async function checkCompanions(
  folder: Source,
  paths: readonly Buffer[],
  {
    signed,
    source,
    signal,
  }: { signed: readonly SignedCompanion[]; source?: number | undefined; signal: AbortSignal },
): Promise<{ checked: number; problems: Problem[]; notes: Note[] }> {
  const own = signed.filter(({ scanned }) => source === undefined || scanned?.sourceId === source);
  const signedAt = finderOf(own);
  const [problems, notes]: [Problem[], Note[]] = [[], []];
  const [hashes, met] = [new Set<string>(), new Set<SignedCompanion>()];
  const strangers: Buffer[] = [];
  for (const file of paths) {
    const subject = pathText(file);
    const versions = signedAt(subject);
    if (versions.length === 0) {
      strangers.push(file);
      continue;
    }
    for (const version of versions) met.add(version);
    const hashed = await tryHash(joinPath(folder.root, file), subject, signal);
    const detail =
      "cause" in hashed ? `it cannot be read: ${hashed.cause}` : faultOf(hashed.sha256, versions);
    if (detail) problems.push({ kind: "altered", subject, detail });
    if ("sha256" in hashed) hashes.add(hashed.sha256);
  }

  // A copied drive has no source id, so its source is inferred from the files that matched.
  const sources = new Set([source, ...[...met].map(({ scanned }) => scanned?.sourceId)]);
  const absent = own.filter((one) => one.scanned && sources.has(one.scanned.sourceId) && !met.has(one));
  for (const file of absent.length > 0 ? strangers : []) {
    const hashed = await tryHash(joinPath(folder.root, file), "", signal);
    if ("sha256" in hashed) hashes.add(hashed.sha256);
  }
  const oldestKeptMs = new Map<string | null | undefined, number>();
  for (const { scanned, timeMs } of met)
    oldestKeptMs.set(
      scanned?.device,
      Math.min(timeMs ?? Infinity, oldestKeptMs.get(scanned?.device) ?? Infinity),
    );
  for (const { path: subject, scanned, timeMs } of absent.filter(({ sha256 }) => !hashes.has(sha256))) {
    // A device that is short of room deletes its oldest files.
    if (scanned?.isGone && (timeMs ?? 0) < (oldestKeptMs.get(scanned.device) ?? Infinity))
      notes.push({ kind: "gone", subject, detail: "a scan found it gone" });
    else problems.push({ kind: "missing", subject, detail: "it is in the chain, but not here" });
  }

  const note = (kind: Note["kind"], { length }: readonly unknown[], detail: string): void => {
    if (length > 0) notes.push({ kind, subject: `${length} of the companion files`, detail });
  };
  note("unhashed", strangers, "no signed hash of them is held here, so they were not checked");
  // Only the box knows which drive a companion was on.
  const unplaced = own.filter((one) => !one.scanned && !met.has(one));
  note("absent", unplaced, "events list them, and they are on another drive or have been deleted");
  return { checked: paths.length - strangers.length, problems, notes };
}

/**
 * Why a file counts as altered, if it does. Scanning an altered file again must not clear it, but a file that
 * has grown, or a name that is reused for another time, is not a fault.
 */
function faultOf(sha256: string, versions: readonly SignedCompanion[]): string | undefined {
  const match = versions.find((one) => one.sha256 === sha256);
  if (!match) return "it is not what was hashed";
  const wasOther = versions
    .slice(0, versions.indexOf(match))
    .some(
      (one) =>
        one.scanned?.sourceId === match.scanned?.sourceId &&
        one.timeMs !== null &&
        one.timeMs === match.timeMs &&
        one.bytes >= match.bytes,
    );
  return wasOther ? "it changed between two scans" : undefined;
}
