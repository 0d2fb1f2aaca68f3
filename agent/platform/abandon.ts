/** How long work that has been told to stop may take to tidy up. */
const TIDY_MS = 1500;

export class TimeoutError extends Error {}

/**
 * Runs work that should stop when any of the signals aborts, and stops waiting for it if it does not. A file
 * operation on a hung share or a dead drive never returns, and cannot be cancelled.
 */
export async function abandonable<T>(
  signals: readonly AbortSignal[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  for (const signal of signals) signal.throwIfAborted();
  // In Node 20, `AbortSignal.any` leaks a little memory into a long-lived signal on every call.
  const joined = new AbortController();
  const abort = () => joined.abort(signals.find(({ aborted }) => aborted)?.reason);
  for (const signal of signals) signal.addEventListener("abort", abort);
  let timer: NodeJS.Timeout | undefined;
  const givenUp = new Promise<never>((_, reject) =>
    joined.signal.addEventListener("abort", () => {
      timer = setTimeout(reject, TIDY_MS);
    }),
  );
  try {
    return await Promise.race([work(joined.signal), givenUp]);
  } catch (error) {
    throw joined.signal.aborted ? joined.signal.reason : error;
  } finally {
    clearTimeout(timer);
    for (const signal of signals) signal.removeEventListener("abort", abort);
  }
}

/** As `abandonable`, with a timeout that throws `TimeoutError`. */
export async function withinMs<T>(
  limitMs: number,
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(new TimeoutError(`no answer in ${limitMs / 1000} s`)), limitMs);
  return abandonable([signal, late.signal], work).finally(() => clearTimeout(timer));
}
