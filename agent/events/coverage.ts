// Finds the time on a camera's timeline that was not examined or cannot be trusted: gaps, camera faults,
// overlaps and clock jumps.

import { type CausedSpan, clipTo, joinSpans, lengthOf, type Span, subtract } from "../protocol/time.ts";
import type { RecordingStatus } from "../sources/recording.ts";
import { FAULTS } from "./faults.ts";
import type { Finding } from "./finding.ts";

export interface Segment extends Span {
  unread: CausedSpan[];
  faults: CausedSpan[];
}

/** What is known of one recording's time, in UTC. Its span is empty while its length is unknown. */
export interface Account extends Span {
  name: string;
  status: RecordingStatus;
  problem: string | null;
  examined: Span[];
  unread: CausedSpan[];
  faults: CausedSpan[];
  clockJumpsMs: number[];
  /**
   * The recording is a substream, examined in place of a damaged main stream, which it is bound to overlap.
   */
  isSubstream: boolean;
  /** Its date is in doubt, so the time between it and other days' recordings means nothing. */
  isMisdated: boolean;
  /** Its times rest on an assumption, or have something against them. */
  isInDoubt: boolean;
}

export const COVERAGE_KINDS = ["gap", "camera-fault", "overlap", "clock-jump"];

/**
 * A gap or overlap this short is ignored: file names give whole seconds, and recorders take a moment to open
 * the next file.
 */
export const SEAM_MS = 2000;
/** The length assumed for an unreadable file that no later recording bounds. */
const UNKNOWN_LENGTH_MS = 1000;
const ONE_CLOCK_MS = 86_400_000;
export const COVERAGE_LABELS = ["unread", "missing", "overlap", "clock-jump", ...Object.keys(FAULTS)];
const CAUSES_IN_A_NOTE = 3;

type Found = Omit<Finding, "camera">;

/** Gaps, camera faults and clock troubles on one camera. Expects the accounts in start order. */
export function findCoverageEvents(accounts: readonly Account[]): Found[] {
  return [
    ...onOneClock(accounts).flatMap(findGaps),
    ...findFaultEvents(accounts.flatMap(({ faults }) => faults)),
    ...findOverlaps(accounts),
    ...findClockJumps(accounts),
  ];
}

/**
 * Splits the accounts wherever a misdated recording lies over a day from its neighbour, so that no gap is
 * reported there.
 */
function onOneClock(accounts: readonly Account[]): Account[][] {
  const runs: Account[][] = [];
  for (const account of accounts) {
    const last = runs.at(-1)?.at(-1);
    const isApart =
      !last || ((last.isMisdated || account.isMisdated) && account.startMs - last.endMs > ONE_CLOCK_MS);
    if (isApart) runs.push([account]);
    else runs.at(-1)?.push(account);
  }
  return runs;
}

function findGaps(accounts: readonly Account[]): Found[] {
  const unread = accounts.flatMap((account): CausedSpan[] => {
    const { name, startMs, endMs, status, problem } = account;
    if (status !== "unreadable")
      return account.unread.map((span) => ({ ...span, cause: `${name}: ${span.cause}` }));
    return [{ startMs, endMs: Math.max(endMs, startMs + UNKNOWN_LENGTH_MS), cause: `${name}: ${problem}` }];
  });
  // A pending recording is not a gap. Until its length is known, it is taken to last until the next
  // recording.
  const awaited = accounts.flatMap((account, index) => {
    if (account.status !== "pending" || account.examined.length > 0) return [];
    return [
      lengthOf(account) > 0 ? account : { ...account, endMs: accounts[index + 1]?.startMs ?? account.endMs },
    ];
  });
  const [whole] = joinSpans([...accounts, ...unread], Number.POSITIVE_INFINITY);
  const holes = whole ? subtract(whole, [...accounts.flatMap(({ examined }) => examined), ...awaited]) : [];
  return holes.flatMap((hole): Found[] => {
    const causes = [...new Set(clipTo(unread, hole).map(({ cause }) => cause))];
    if (causes.length > 0) return [{ ...hole, kind: "gap", label: "unread", note: listCauses(causes) }];
    if (lengthOf(hole) <= SEAM_MS) return [];
    const doubted = accounts.find(({ endMs, isInDoubt }) => isInDoubt && endMs === hole.startMs);
    const note = `nothing was recorded${doubted ? `, unless the times of ${doubted.name} are wrong` : ""}`;
    return [{ ...hole, kind: "gap", label: "missing", note }];
  });
}

function listCauses(causes: readonly string[]): string {
  const more = causes.length - CAUSES_IN_A_NOTE;
  return [...causes.slice(0, CAUSES_IN_A_NOTE), ...(more > 0 ? [`and ${more} more`] : [])].join("; ");
}

export function findFaultEvents(faults: readonly CausedSpan[]): Found[] {
  return Object.entries(FAULTS).flatMap(([label, { shortestMs, note }]) =>
    joinSpans(
      faults.filter(({ cause }) => cause === label),
      SEAM_MS,
    )
      .filter((span) => lengthOf(span) >= shortestMs)
      .map((span) => ({ ...span, kind: "camera-fault", label, note })),
  );
}

function findOverlaps(accounts: readonly Account[]): Found[] {
  const overlaps: Span[] = [];
  let reachedMs = Number.NEGATIVE_INFINITY;
  for (const { startMs, endMs } of accounts.filter(
    ({ examined, isSubstream }) => examined.length > 0 && !isSubstream,
  )) {
    overlaps.push({ startMs, endMs: Math.min(endMs, reachedMs) });
    reachedMs = Math.max(reachedMs, endMs);
  }
  const note = "two recordings claim this time; the recorder's clock may have jumped back";
  return joinSpans(
    overlaps.filter((span) => lengthOf(span) > SEAM_MS),
    SEAM_MS,
  ).map((span) => ({
    ...span,
    kind: "overlap",
    label: "overlap",
    note,
  }));
}

function findClockJumps(accounts: readonly Account[]): Found[] {
  return accounts.flatMap(({ name, clockJumpsMs }) => {
    const note = `${name}: its clock jumps here; what follows is timed as if nothing were missing`;
    return clockJumpsMs.map((startMs) => ({
      startMs,
      endMs: startMs,
      kind: "clock-jump",
      label: "clock-jump",
      note,
    }));
  });
}
