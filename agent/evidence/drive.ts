// Checks the video files on a drive against the recordings in the signed chain.

import path from "node:path";
import { groupBy } from "../platform/collections.ts";
import type { Problem } from "../protocol/audit.ts";
import type { RecordingEntry } from "../protocol/chain.ts";
import type { HashResult, HoldingsAudit, Note } from "./holdings.ts";
import { standingRecordings } from "./rows.ts";

/** A video file, with its path below the folder that is being checked. */
export type DriveFile = HashResult & { bytes: number };

type Remark = Problem | Note;
type Recordings = readonly RecordingEntry[];

/** Names each video file that is altered, missing or added. `source` is the ledger's id for the folder. */
export function checkDrive(
  files: readonly DriveFile[],
  { chains, signedFiles }: Pick<HoldingsAudit, "chains" | "signedFiles">,
  source?: number,
): Pick<HoldingsAudit, "problems" | "notes"> {
  const history = chains.flatMap(({ entries }) => entries.filter((entry) => entry.kind === "recording"));
  const sources = chains.flatMap(({ entries }) => [
    ...groupBy(standingRecordings(entries).values(), (one) => one.source),
  ]);
  const expected =
    sources.find(([id]) => id === source)?.[1] ??
    expectedAmong(
      files,
      sources.map(([, all]) => all),
    );

  const [expectedAt, historyAt, filesAt] = [finderOf(expected), finderOf(history), finderOf(files)];
  const byHash = new Map(history.map((entry) => [entry.sha256, entry]));
  const remarks = files.flatMap((file): Remark[] => {
    const here = expectedAt(file.path);
    if ("cause" in file)
      return [{ kind: "altered", subject: file.path, detail: `it cannot be read: ${file.cause}` }];
    if (here.length > 0) return checkInPlace(file, here, historyAt(file.path));
    const original = byHash.get(file.sha256);
    if (original) {
      const kind = filesAt(original.path).length > 0 ? "copy" : "renamed";
      return [{ kind, subject: file.path, detail: `it was examined as ${original.path}` }];
    }
    return signedFiles.has(file.sha256)
      ? []
      : [{ kind: "added", subject: file.path, detail: "it is not in the chain" }];
  });

  const hashes = new Set(files.map(hashOf));
  const absent = expected.filter(
    (one) => filesAt(one.path).length === 0 && !(one.sha256 && hashes.has(one.sha256)),
  );
  const all = [...remarks, ...explainAbsent(absent, expected), ...neverExamined(expected)];
  const isProblem = (remark: Remark): remark is Problem =>
    ["altered", "missing", "added"].includes(remark.kind);
  return {
    problems: all.filter(isProblem),
    notes: all.flatMap((remark) => (isProblem(remark) ? [] : [remark])),
  };
}

function hashOf(file: DriveFile): string | undefined {
  return "sha256" in file ? file.sha256 : undefined;
}

/** Finds things by path. The folder that is checked may lie above or below the one that was scanned. */
export function finderOf<T extends { path: string }>(items: readonly T[]): (wanted: string) => T[] {
  const byName = groupBy(items, (item) => path.basename(item.path));
  return (wanted) => {
    const named = byName.get(path.basename(wanted)) ?? [];
    const exact = named.filter((item) => item.path === wanted);
    return exact.length > 0
      ? exact
      : named.filter((item) => item.path.endsWith(`/${wanted}`) || wanted.endsWith(`/${item.path}`));
  };
}

/**
 * The recordings that should be among `files`. A drive may be mounted anywhere or copied, so it is identified
 * by its contents: the source that matches best, and any other with most of its recordings here.
 */
function expectedAmong(files: readonly DriveFile[], sources: readonly Recordings[]): Recordings {
  const hashes = new Set(files.map(hashOf));
  const filesAt = finderOf(files);
  const present = (recordings: Recordings) => recordings.filter(({ sha256 }) => sha256 && hashes.has(sha256));
  const [best, ...others] = sources
    .map((all) => ({
      all,
      fit: present(all).length + all.filter((one) => filesAt(one.path).length > 0).length,
    }))
    .filter(({ fit }) => fit > 0)
    .sort((a, b) => b.fit - a.fit || a.all.length - b.all.length)
    .map(({ all }) => all);
  const explained = new Set(best?.map(({ sha256 }) => sha256));
  const liesHere = (all: Recordings) =>
    present(all).filter(({ sha256 }) => !explained.has(sha256)).length >
    all.filter(({ gone }) => !gone).length / 2;
  return [best ?? [], ...others.filter(liesHere)].flat();
}

function checkInPlace(file: DriveFile, here: Recordings, history: Recordings): Remark[] {
  const subject = file.path;
  const match = here.find(({ sha256 }) => sha256 === hashOf(file));
  if (match) {
    // Scanning an altered file again must not clear it. A file that grew, or a name that a loop recorder
    // reused, is not a fault.
    const wasOther = history.some(
      (earlier) =>
        earlier.id < match.id &&
        earlier.sha256 !== match.sha256 &&
        earlier.startMs === match.startMs &&
        earlier.examinedMs > 0 &&
        (earlier.durationMs ?? 0) >= (match.durationMs ?? 0),
    );
    return wasOther ? [{ kind: "altered", subject, detail: "it changed between two scans" }] : [];
  }
  if (here.some(({ sha256, bytes }) => sha256 === null && bytes === file.bytes))
    return [{ kind: "unhashed", subject, detail: "it was never read, so only its size is known" }];
  const bytes = here.at(-1)?.bytes;
  const size = bytes === file.bytes ? "" : `: it has ${file.bytes} bytes, and had ${bytes}`;
  return [{ kind: "altered", subject, detail: `it is not what was examined${size}` }];
}

function neverExamined(expected: Recordings): Note[] {
  return expected
    .filter(({ gone, status }) => gone && status !== "examined")
    .map(({ path: subject, examinedMs }) => {
      const part = examinedMs > 0 ? "part" : "all";
      return { kind: "unread", subject, detail: `it is gone, and ${part} of it was never examined` };
    });
}

/** A full recorder deletes its oldest files, so those are excused once a scan finds them gone. */
function explainAbsent(absent: Recordings, expected: Recordings): Remark[] {
  const oldestKeptMs = new Map<string | null, number>();
  for (const { camera, startMs } of expected.filter(({ gone }) => !gone)) {
    oldestKeptMs.set(camera, Math.min(startMs ?? Infinity, oldestKeptMs.get(camera) ?? Infinity));
  }
  return absent.map(({ path: subject, gone, camera, startMs }) => {
    if (!gone) return { kind: "missing", subject, detail: "it is in the chain, but not here" };
    return (startMs ?? 0) < (oldestKeptMs.get(camera) ?? Infinity)
      ? { kind: "gone", subject, detail: "a scan found it gone, as one of its camera's oldest" }
      : { kind: "missing", subject, detail: "a scan found it gone, though older recordings were kept" };
  });
}
