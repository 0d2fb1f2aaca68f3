import type { Counts, Usage } from "../../ledger/outbox/link.ts";
import type { OutboxKind } from "../../ledger/outbox/outbox.ts";
import { isMessageKind } from "../../protocol/messages.ts";
import { DAY_MS, isoTime } from "../../protocol/time.ts";
import type { Profile } from "./profiles.ts";

const LONGEST_ABSENCE_MS = 5 * 365 * DAY_MS;

/**
 * The share of a budget at which each kind of traffic stops, so that a busy morning cannot block catches for
 * the rest of the day. Routine traffic has the same monthly share as files, or it would wait for weeks behind
 * them.
 */
const SHARES = {
  catches: { day: 1, month: 1 },
  messages: { day: 0.95, month: 0.95 },
  files: { day: 0.9, month: 0.9 },
  routine: { day: 0.75, month: 0.9 },
};
export type Use = keyof typeof SHARES;

/** What crosses the link. Downloads of an update's weights are budgeted as files are. */
export type Traffic = OutboxKind | "update";

/** The share of the budget that applies. A catch's messages and files each get the next larger share. */
export function useOf(kind: Traffic, isCatch = false): Use {
  if (kind === "chain") return "routine";
  if (isMessageKind(kind)) return isCatch ? "catches" : "messages";
  return isCatch ? "messages" : "files";
}

export function sameDay(aMs: number, bMs: number): boolean {
  return Math.floor(aMs / DAY_MS) === Math.floor(bMs / DAY_MS);
}

/** The counts as of `atMs`. A count from another day or month becomes zero. */
function countsAt(counts: Counts, atMs: number): Counts {
  const sameMonth = isoTime(atMs).slice(0, 7) === isoTime(counts.atMs).slice(0, 7);
  return {
    dayBytes: sameDay(atMs, counts.atMs) ? counts.dayBytes : 0,
    monthBytes: sameMonth ? counts.monthBytes : 0,
    atMs,
  };
}

/**
 * Brings the counts up to the present. They reset only when time passes into a new day or month. When the
 * clock is corrected, either way, the counts carry over, so that a correction neither refills nor locks the
 * budget.
 */
export function advance(usage: Usage | undefined, nowMs: number): Usage {
  if (!usage) return { dayBytes: 0, monthBytes: 0, atMs: nowMs };
  const stepMs = nowMs - usage.atMs;
  if (stepMs <= -DAY_MS) return leapBack(usage, nowMs);
  // Following a small step back over midnight would start the same day twice.
  if (stepMs < 0) return { ...usage };
  return stepMs < DAY_MS ? { ...usage, ...countsAt(usage, nowMs) } : leapAhead(usage, nowMs);
}

/**
 * Handles a jump ahead of a day or more. Either the box was off or its clock is wrong, and only a later
 * correction can tell which, so the counts that are cleared are kept in `leap`.
 */
function leapAhead(usage: Usage, nowMs: number): Usage {
  // A jump that undoes an earlier jump back does not count as days passing.
  const leftMs = usage.leap?.atMs ?? -Infinity;
  const fromMs = leftMs > usage.atMs && nowMs > leftMs - DAY_MS ? Math.min(leftMs, nowMs) : usage.atMs;
  const isAbsence = nowMs - fromMs <= LONGEST_ABSENCE_MS;
  const counts = countsAt({ ...usage, atMs: isAbsence ? fromMs : nowMs }, nowMs);
  const [dayBytes, monthBytes] = [usage.dayBytes - counts.dayBytes, usage.monthBytes - counts.monthBytes];
  return { ...counts, leap: { dayBytes, monthBytes, atMs: usage.atMs } };
}

/** Handles a jump back. Restores what a false jump ahead cleared, if that day or month is still running. */
function leapBack(usage: Usage, nowMs: number): Usage {
  const cleared = usage.leap && countsAt(usage.leap, nowMs);
  return {
    dayBytes: usage.dayBytes + (cleared?.dayBytes ?? 0),
    monthBytes: usage.monthBytes + (cleared?.monthBytes ?? 0),
    atMs: nowMs,
    leap: { dayBytes: 0, monthBytes: 0, atMs: usage.atMs },
  };
}

/** What is left of the tighter budget. */
export function budgetLeft(
  { dailyBytes = Infinity, monthlyBytes = Infinity }: Pick<Profile, "dailyBytes" | "monthlyBytes">,
  usage: Usage,
  use: Use,
): { bytes: number; period: "daily" | "monthly" } {
  const day = Math.floor(dailyBytes * SHARES[use].day) - usage.dayBytes;
  const month = Math.floor(monthlyBytes * SHARES[use].month) - usage.monthBytes;
  return day < month ? { bytes: day, period: "daily" } : { bytes: month, period: "monthly" };
}
