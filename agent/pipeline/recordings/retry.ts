// A file that could not be read may be sound: the fault may be the drive's, ffmpeg's or Deckwatch's own.
import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import type { Ledger } from "../../ledger/ledger.ts";
import {
  failedRecordings,
  getRecording,
  type Recording,
  updateRecording,
} from "../../ledger/recordings/recordings.ts";
import { forgetStretches } from "../../ledger/recordings/segments.ts";
import type { Ffmpeg } from "../../media/ffmpeg.ts";
import { installedPath } from "../../platform/installation.ts";
import { digestOf } from "../analysis.ts";
import type { Pipeline } from "../pipeline.ts";

export const LOST = "it was deleted or overwritten before it could be examined";

const digests = new WeakMap<Ffmpeg, Promise<string>>();

/** A digest of the programs that read recordings. It is worked out only once something has failed. */
export function readersDigest(ffmpeg: Ffmpeg): Promise<string> {
  const digest = digests.get(ffmpeg) ?? ffmpeg.describeBuild().then((build) => digestOf([build, ownCode()]));
  digests.set(ffmpeg, digest);
  return digest;
}

// The version number would miss a fix that was installed from git.
function ownCode(): string[] {
  const folder = installedPath("dist/agent");
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((name) =>
    name.endsWith(".js"),
  );
  return names.sort().map((name) => readFileSync(path.join(folder, name), "utf8"));
}

/** Gives another try to those of a source's failed recordings that may now be read. */
export async function retryFailures({ ledger, ffmpeg, analysis }: Pipeline, sourceId: number): Promise<void> {
  if (failedRecordings(ledger, sourceId).length === 0) return;
  const readers = await readersDigest(ffmpeg);
  // What another analysis found in a part of a file stands until someone asks for --reanalyse.
  const isDue = ({ retryable, failedWith, status, analysisId }: Recording): boolean =>
    retryable || (failedWith !== readers && (status === "unreadable" || analysisId === analysis.id));
  ledger.transaction(() => {
    for (const recording of failedRecordings(ledger, sourceId).filter(isDue)) tryAgain(ledger, recording);
  });
}

/** Has a recording examined afresh. Call it in a transaction. */
export function tryAgain(ledger: Ledger, { id, analysisId }: Recording): void {
  const unexamined = { problem: null, retryable: false, namingKey: null, analysisId: null, examinedMs: 0 };
  updateRecording(ledger, id, { ...unexamined, status: "pending" });
  // Only now: the chain would take stretches that vanish under a recording for tampering.
  if (analysisId) forgetStretches(ledger, id, analysisId);
}

/** Records that a recording's file is there after all. */
export function takeBack(ledger: Ledger, id: number): void {
  updateRecording(ledger, id, { gone: false });
  const recording = getRecording(ledger, id);
  if (recording?.problem === LOST) tryAgain(ledger, recording);
}
