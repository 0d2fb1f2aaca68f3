import { setTimeout as sleep } from "node:timers/promises";
import { type Recording, updateRecording } from "../ledger/recordings/recordings.ts";
import { InterruptedError, MediaError } from "../media/ffmpeg.ts";
import { causeOf, codeOf, isDamage, isDiskFull } from "../platform/errors.ts";
import { pathText, type Source } from "../sources/source.ts";
import { WorkerLostError } from "../vision/inference/worker.ts";
import type { Pipeline } from "./pipeline.ts";
import { readersDigest } from "./recordings/retry.ts";
import { isInPlace } from "./recordings/videos.ts";

/** The source was pulled. Its unfinished recordings stay pending. */
export class SourceGoneError extends Error {
  constructor(source: Source) {
    super(`${source.root} is no longer attached. Work resumes when it returns.`);
  }
}

class FileChangedError extends Error {}

export const STILL_WRITTEN = "it is still being written, or has just been moved";

const ATTEMPTS = 3;
const WRITE_PAUSE_MS = 2000;

/** Runs `work` again if a child process hangs or is killed, or a share drops out for a moment, a few times at most. */
export async function withRetries<T>(work: () => Promise<T>, attemptsLeft = ATTEMPTS): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const mayPass = error instanceof InterruptedError || codeOf(error) === "ENOENT";
    if (!mayPass || attemptsLeft === 1) throw error;
    return withRetries(work, attemptsLeft - 1);
  }
}

export function requireContent({ bytes }: Recording): void {
  if (bytes === 0) throw new MediaError("the file is empty");
}

/** Throws if the source has gone. That is asked last, so that a pulled drive is never taken for a changed file. */
async function hasChanged(source: Source, recording: Recording): Promise<boolean> {
  const isUnchanged = await isInPlace(recording);
  if (!(await source.isAttached())) throw new SourceGoneError(source);
  return !isUnchanged;
}

/** Throws unless what was read from a recording's file can be trusted. Call it before any result is stored. */
export async function confirmInPlace(source: Source, recording: Recording): Promise<void> {
  if (await hasChanged(source, recording)) throw new FileChangedError();
}

/** Whether an error came of reading a file, rather than from the model, the ledger or a request to stop. */
export function isReadFailure(error: unknown): boolean {
  const isSystemError = error instanceof Error && "syscall" in error && !isDiskFull(error);
  return isSystemError || error instanceof MediaError || error instanceof InterruptedError;
}

/** Whether an error in examining a stretch may be the model's, rather than the file's, ffmpeg's or the disk's. */
export function isModelFailure(error: unknown): boolean {
  if (error instanceof WorkerLostError) return true;
  return !isReadFailure(error) && !isDiskFull(error) && !isDamage(error);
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
    // A file written a moment ago gets the chance to show that it still grows.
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
