/** An error that the receiver's operator has to put right. The message says how. */
export class ShoreError extends Error {}

/** A request that is turned down. The page and the commands show the message as it is. */
export class Refusal extends ShoreError {
  constructor(
    readonly statusCode: 400 | 401 | 403 | 404 | 409 | 422 | 429,
    message: string,
  ) {
    super(message);
  }
}

export function reasonOf(error: unknown): string {
  if (error instanceof AggregateError) return reasonOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** Rejects with `complaint` after `limitMs`. The work itself is not cancelled. */
export function withTimeout<T>(work: Promise<T>, limitMs: number, complaint: string): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(complaint)), limitMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
