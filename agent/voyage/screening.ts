// Finds the fixes that cannot be true. A vessel cannot jump, so wherever its track does, the fixes on one
// side are wrong.

import { groupBy } from "../platform/collections.ts";
import type { Fix } from "./observations.ts";
import { canReach, metresBetween, reachMetres } from "./track.ts";

/** A fix is impossible if its neighbours rule it out, and disputed if another log's fix contradicts it. */
export type DropCause = "impossible" | "disputed";

/** Whether a fix is dropped depends on the fixes within `ms` of it, and on `fixes` more to either side. */
export const CONTEXT = { ms: 90 * 60_000, fixes: 30 };

/** A stray run of fixes is dropped if it has no more than this many, or is within a time limit below. */
const MOST_STRAY_FIXES = 10;
/** The limit for a run that lies far away, or after which the track resumes where it left off. */
const LONGEST_STRAY_MS = 3_600_000;
/** The limit for any other run. It is short, since the fixes before the jump may be the wrong ones. */
const LONGEST_DOUBTFUL_MS = 300_000;
/** No receiver is this far out merely from poor reception. */
const FAR_METRES = 20_000;

interface Run {
  fixes: number;
  ms: number;
}

/** The fixes to drop, each with its cause. Expects time order. Fixes with one `importId` are from one log. */
export function screen<T extends Fix & { importId: number }>(fixes: readonly T[]): Map<T, DropCause> {
  const dropped = new Map<T, DropCause>();
  const drop = (some: readonly T[], cause: DropCause): void => {
    for (const fix of some) dropped.set(fix, cause);
  };
  if (!fixes.some((fix, index) => isJump(fixes[index - 1], fix))) return dropped;

  const trackOf = tracksOf(fixes);
  const tracks = groupBy(fixes, ({ importId }) => trackOf.get(importId));
  for (const track of tracks.values()) drop(strayFixes(track), "impossible");
  if (tracks.size === 1) return dropped;

  // Nothing shows which log is right, so both fixes go. A much denser log keeps enough to give positions.
  const merged = fixes.filter((fix) => !dropped.has(fix));
  for (const [index, fix] of merged.entries()) {
    const before = merged[index - 1];
    if (before && isJump(before, fix) && trackOf.get(before.importId) !== trackOf.get(fix.importId))
      drop([before, fix], "disputed");
  }
  drop(strayFixes(merged.filter((fix) => !dropped.has(fix))), "disputed");
  return dropped;
}

export function isFarJump(from: Omit<Fix, "speedKnots">, to: Omit<Fix, "speedKnots">): boolean {
  return metresBetween(from, to) > Math.max(FAR_METRES, reachMetres(from, to));
}

function isJump(from: Fix | undefined, to: Fix | undefined): boolean {
  return from !== undefined && to !== undefined && !canReach(from, to);
}

/** Gives each log a track number. Logs that follow one another, as a recorder's files do, share a track. */
function tracksOf(fixes: readonly (Fix & { importId: number })[]): Map<number, number> {
  const endsMs: number[] = [];
  const trackOf = new Map<number, number>();
  for (const [importId, own] of groupBy(fixes, (fix) => fix.importId)) {
    const free = endsMs.findIndex((endMs) => endMs < (own[0]?.timeMs ?? 0));
    const track = free < 0 ? endsMs.length : free;
    endsMs[track] = own.at(-1)?.timeMs ?? 0;
    trackOf.set(importId, track);
  }
  return trackOf;
}

/** The short runs that a track jumps to or from. Two long runs are both kept, since either may be right. */
function strayFixes<T extends Fix>(track: readonly T[]): T[] {
  const kept: T[] = [];
  const strays: T[] = [];
  for (let next = 0; next < track.length; ) {
    const { behind = 0, ahead = 0 } = isJump(kept.at(-1), track[next]) ? blame(kept, track, next) : {};
    if (behind > 0) for (const fix of kept.splice(-behind)) strays.push(fix);
    else if (ahead > 0) for (const end = next + ahead; next < end; next++) strays.push(track[next] as T);
    else kept.push(track[next++] as T);
  }
  // If a track alternates between two places about evenly, neither can be trusted, so all of it is dropped.
  return strays.length > MOST_STRAY_FIXES && strays.length > 0.9 * kept.length ? [...track] : strays;
}

/** How many fixes to drop behind or ahead of the jump from the last kept fix to `track[next]`. */
function blame(
  kept: readonly Fix[],
  track: readonly Fix[],
  next: number,
): { behind?: number; ahead?: number } {
  const [from, to] = [kept.at(-1) as Fix, track[next] as Fix];
  const metres = metresBetween(from, to);
  const behind = runFrom(kept, kept.length - 1, -1, metres);
  const ahead = runFrom(track, next, 1, metres);
  const beyond = track[next + ahead.fixes];
  const comesBack = beyond && isJump(track[next + ahead.fixes - 1], beyond) && canReach(from, beyond);
  const isShort = (run: Run, isSure = metres > FAR_METRES): boolean =>
    run.fixes <= MOST_STRAY_FIXES || run.ms <= (isSure ? LONGEST_STRAY_MS : LONGEST_DOUBTFUL_MS);

  if (comesBack && isShort(ahead, true)) {
    const around = behind.fixes + runFrom(track, next + ahead.fixes, 1, metres).fixes;
    if (ahead.fixes < around) return { ahead: ahead.fixes };
  }
  if (isShort(ahead) && ahead.fixes * 2 <= behind.fixes) return { ahead: ahead.fixes };
  if (isShort(behind) && behind.fixes * 2 <= ahead.fixes) return { behind: behind.fixes };
  return {};
}

/** The unbroken run of fixes from `start`. It ends at a jump, or a gap that could hide a jump of `metres`. */
function runFrom(track: readonly Fix[], start: number, step: 1 | -1, metres: number): Run {
  const first = track[start] as Fix;
  let [last, fixes] = [first, 1];
  for (let fix = track[start + step]; fix && canReach(last, fix); fix = track[start + step * ++fixes]) {
    if (reachMetres(last, fix) >= metres && Math.abs(fix.timeMs - last.timeMs) > LONGEST_DOUBTFUL_MS) break;
    last = fix;
  }
  return { fixes, ms: Math.abs(last.timeMs - first.timeMs) };
}
