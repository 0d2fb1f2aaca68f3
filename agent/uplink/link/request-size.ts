// How large a request may be. Proxies, firewalls and poor links each have a limit that only trying reveals.

/** A body this small is no larger than its headers, so its size is not why it fails. */
export const LEAST_BYTES = 500;
/** Smaller requests waste much on headers, so one unexplained failure does not halve a size this small. */
const THRIFTY_BYTES = 8000;
/**
 * After a failure, the size grows by a quarter each time this many requests succeed. Each relapse makes that
 * 16 times slower.
 */
const PASSES_TO_GROW = 16;
const MOST_RELAPSES = 2;
/** A connection that is cut after this many requests' worth of bytes was not cut because of their size. */
const RARE_CUT_REQUESTS = 8;

/** The first and the largest request size, for uploads and for downloads. */
const DIRECTIONS = {
  up: { firstBytes: 32_000, mostBytes: 4_000_000 },
  down: { firstBytes: 64_000, mostBytes: 64_000 },
};
export type Direction = keyof typeof DIRECTIONS;

export interface Sizing {
  /** The most to put in the next request. */
  bytes: number;
  /** The size that last failed, until one as large has passed. */
  failedBytes?: number;
  /** The size that must succeed to clear the last failure. Another failure before then counts as a repeat. */
  doubtedBytes?: number;
  /** How often the size has grown back to one that failed, only to fail again. */
  relapses: number;
  /** Successful requests since the size last changed. */
  passes: number;
}

export interface Failure {
  bytes: number;
  /** The server said that the request was too large. */
  isCertain: boolean;
  /** The bytes that the connection had carried before this request. */
  carriedBytes: number;
}

export function sizingIn(learnt: Partial<Record<Direction, Sizing>>, direction: Direction): Sizing {
  return learnt[direction] ?? { bytes: DIRECTIONS[direction].firstBytes, relapses: 0, passes: 0 };
}

/** Requests grow until each takes some seconds, so that round trips cost little and a cut loses little. */
export function afterPass(before: Sizing, direction: Direction, bytes: number, tookMs: number): Sizing {
  const { failedBytes = 0, doubtedBytes = 0, relapses, passes } = before;
  const isPastLimit = bytes >= failedBytes;
  const sizing: Sizing = {
    ...before,
    ...(isPastLimit && { failedBytes: undefined, relapses: 0 }),
    ...(bytes >= doubtedBytes && { doubtedBytes: undefined }),
  };
  if (bytes < before.bytes / 2) return sizing;
  const resized = (factor: number): Sizing => {
    const grown = Math.min(DIRECTIONS[direction].mostBytes, Math.round(before.bytes * factor));
    return { ...sizing, passes: 0, bytes: Math.max(Math.min(before.bytes, THRIFTY_BYTES), grown) };
  };
  if (tookMs > 10_000) return resized(0.5);
  if (tookMs > 5000) return sizing;
  if (isPastLimit) return bytes < before.bytes ? sizing : resized(tookMs < 200 ? 2 : 1.2);
  return passes + 1 < PASSES_TO_GROW * 16 ** relapses ? { ...sizing, passes: passes + 1 } : resized(1.25);
}

/**
 * For a request that failed although the far end answers others. Undefined if its size cannot be the cause.
 */
export function afterFailure(
  before: Sizing,
  { bytes, isCertain, carriedBytes }: Failure,
): Sizing | undefined {
  // A request above the intended size is one that could not be split, so its failure shows nothing.
  if (bytes <= LEAST_BYTES || bytes > before.bytes) return undefined;
  if (!isCertain && carriedBytes >= RARE_CUT_REQUESTS * bytes) return undefined;
  const [isAgain, isSmall] = [before.doubtedBytes !== undefined, bytes <= THRIFTY_BYTES];
  if (isSmall && !isAgain && !isCertain) return { ...before, doubtedBytes: bytes };
  const share = isSmall ? bytes / 2 : Math.max(THRIFTY_BYTES / 2, bytes / (isAgain ? 4 : 2));
  const smaller = Math.max(LEAST_BYTES, Math.floor(share));
  const isRelapse = bytes > (before.failedBytes ?? Infinity) / 2;
  return {
    bytes: smaller,
    failedBytes: bytes,
    doubtedBytes: smaller,
    relapses: Math.min(MOST_RELAPSES, before.relapses + Number(isRelapse)),
    passes: 0,
  };
}
