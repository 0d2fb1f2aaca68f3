// A file that could not be read may be sound: the fault may be the drive's, ffmpeg's or Deckwatch's own.

import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Ledger } from "../../ledger/ledger.ts";
import { failedRecordings, getRecording, updateRecording } from "../../ledger/recordings/recordings.ts";
import { forgetSegments } from "../../ledger/recordings/segments.ts";
import { type Ffmpeg, MediaError } from "../../media/ffmpeg.ts";
import { causeOf } from "../../platform/errors.ts";
import { installedPath } from "../../platform/installation.ts";
import { isInPlace, type Recording } from "../../sources/recording.ts";
import { pathText, type Source, SourceGoneError } from "../../sources/source.ts";
import { digestOf } from "../analysis.ts";
import { isReadFailure } from "../errors.ts";
import type { Pipeline } from "../pipeline.ts";

export const LOST = "it was deleted or overwritten before it could be examined";
export const STILL_WRITTEN = "it is still being written, or has just been moved";
const WRITE_PAUSE_MS = 2000;

const digests = new WeakMap<Ffmpeg, Promise<string>>();

class FileChangedError extends Error {}

export function requireContent({ bytes }: Recording): void {
  if (bytes === 0) throw new MediaError("the file is empty");
}

/**
 * Throws if the source has gone. That check comes last, so a pulled drive never passes for a changed file.
 */
async function hasChanged(source: Source, recording: Recording): Promise<boolean> {
  const isUnchanged = await isInPlace(recording);
  if (!(await source.isAttached())) throw new SourceGoneError(source);
  return !isUnchanged;
}

/** Throws unless what was read from a recording's file can be trusted. Call it before storing any result. */
export async function confirmInPlace(source: Source, recording: Recording): Promise<void> {
  if (await hasChanged(source, recording)) throw new FileChangedError();
}

/** Runs `work` on a recording. If the file is at fault, that is recorded, and the result is undefined. */
export async function orRecordFailure<T>(
  { ledger, ffmpeg, log }: Pick<Pipeline, "ledger" | "ffmpeg" | "log">,
  source: Source,
  recording: Recording,
  work: () => Promise<T>,
): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    if (!isReadFailure(error) && !(error instanceof FileChangedError)) throw error;
    // Waits after a very recent write, to see whether the file is still growing.
    const ageMs = Math.abs(Date.now() - recording.modifiedMs);
    if (ageMs < WRITE_PAUSE_MS) await sleep(WRITE_PAUSE_MS - ageMs);
    if (!(await hasChanged(source, recording)) && !(error instanceof FileChangedError)) {
      const retryable = !(error instanceof MediaError);
      const problem = retryable ? `it cannot be read: ${causeOf(error)}` : causeOf(error);
      const failedWith = await readersDigest(ffmpeg);
      updateRecording(ledger, recording.id, { status: "unreadable", problem, retryable, failedWith });
      const outcome = recording.placement ? " The span is reported as a gap." : "";
      log.warn(`${pathText(recording.path)}: ${problem}.${outcome}`);
    } else {
      updateRecording(ledger, recording.id, { problem: STILL_WRITTEN });
      log.info(`${pathText(recording.path)}: ${STILL_WRITTEN}. It waits for the next scan.`);
    }
    return undefined;
  }
}

/**
 * A digest of ffmpeg's build and Deckwatch's code, so that failed recordings are retried when either changes.
 * It is computed only once something has failed.
 */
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

/** Resets a recording to pending, to be examined from its start. Call it in a transaction. */
function tryAgain(ledger: Ledger, { id, analysisId }: Recording): void {
  const unexamined = { problem: null, retryable: false, namingKey: null, analysisId: null, examinedMs: 0 };
  updateRecording(ledger, id, { ...unexamined, status: "pending" });
  // Segments are deleted after the update, or the chain would take their loss for tampering.
  if (analysisId) forgetSegments(ledger, id, analysisId);
}

/** Records that a recording's file is there after all. */
export function markPresent(ledger: Ledger, id: number): void {
  updateRecording(ledger, id, { gone: false });
  const recording = getRecording(ledger, id);
  if (recording?.problem === LOST) tryAgain(ledger, recording);
}
