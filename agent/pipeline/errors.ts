import { InterruptedError, MediaError } from "../media/ffmpeg.ts";
import { codeOf, isDamage, isDiskFull } from "../platform/errors.ts";
import { WorkerLostError } from "../vision/inference/worker.ts";

const ATTEMPTS = 3;

/** Retries `work` a few times if a child process hangs or is killed, or a share drops out for a moment. */
export async function withRetries<T>(work: () => Promise<T>, attemptsLeft = ATTEMPTS): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const mayPass = error instanceof InterruptedError || codeOf(error) === "ENOENT";
    if (!mayPass || attemptsLeft === 1) throw error;
    return withRetries(work, attemptsLeft - 1);
  }
}

/** Whether an error came of reading a file, rather than from the model, the ledger or a request to stop. */
export function isReadFailure(error: unknown): boolean {
  const isSystemError = error instanceof Error && "syscall" in error && !isDiskFull(error);
  return isSystemError || error instanceof MediaError || error instanceof InterruptedError;
}

/** Whether an error in examining a segment may be the model's, and not the file's, ffmpeg's or the disk's. */
export function isModelFailure(error: unknown): boolean {
  if (error instanceof WorkerLostError) return true;
  return !isReadFailure(error) && !isDiskFull(error) && !isDamage(error);
}
