/** How long work that has been told to stop may take to tidy up. */
const TIDY_MS = 1500;

export class TimeoutError extends Error {}

/**
 * Runs work that stops when any of the signals aborts, and leaves it behind if it does not. A file operation
 * on a hung share or a dead drive never returns, and cannot be cancelled.
 */
export async function abandonable<T>(
  signals: readonly AbortSignal[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  for (const signal of signals) signal.throwIfAborted();
  // In Node 20, `AbortSignal.any` leaves a little behind in a long-lived signal on every call.
  const joined = new AbortController();
  const abort = () => joined.abort(signals.find(({ aborted }) => aborted)?.reason);
  for (const signal of signals) signal.addEventListener("abort", abort);
  let patience: NodeJS.Timeout | undefined;
  const givenUp = new Promise<never>((_, reject) =>
    joined.signal.addEventListener("abort", () => {
      patience = setTimeout(reject, TIDY_MS);
    }),
  );
  try {
    return await Promise.race([work(joined.signal), givenUp]);
  } catch (error) {
    throw joined.signal.aborted ? joined.signal.reason : error;
  } finally {
    clearTimeout(patience);
    for (const signal of signals) signal.removeEventListener("abort", abort);
  }
}

/** As `abandonable`, with a limit on time that ends in a `TimeoutError`. */
export async function withinMs<T>(
  limitMs: number,
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(new TimeoutError(`no answer in ${limitMs / 1000} s`)), limitMs);
  return abandonable([signal, late.signal], work).finally(() => clearTimeout(timer));
}
