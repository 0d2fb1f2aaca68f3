// What time it is on a box whose system clock may be wrong. A witness is an outside time source, and its word
// is the time that it reports. These decisions are pure; `ledger/clock.ts` applies them.

const DAY_MS = 86_400_000;
/** Times this close count as the same. An answer can take most of a minute over a satellite. */
const SLACK_MS = 120_000;
/** No release was built before this date, so the present cannot be earlier. */
export const EARLIEST_MS = Date.UTC(2025, 0, 1);
/** Longer than a box lies idle, and shorter than the 1024 weeks by which a GPS receiver's date rolls over. */
const LONGEST_LEAP_MS = 10 * 365 * DAY_MS;
/** For this long after a witness reports the time, a different witness that disagrees is ignored. */
const WORD_STANDS_MS = DAY_MS;

type Witness = "gps" | "shore" | "ntp";

/** A witness's word on what time it is. */
export interface Word {
  witness: Witness;
  timeMs: number;
}

export interface KeptTime {
  /** The box's best idea of the time. */
  timeMs: number;
  /** What the system clock read then. */
  systemMs: number;
  /** The earliest plausible time: when this release was built or installed. */
  floorMs: number;
  /** The latest report of a witness, if `timeMs` has been counted on from it without a break. */
  word?: Word;
}

/** What is known of the system clock, and the time to go by. */
export type ClockVerdict = { timeMs: number; systemMs: number } & (
  | { state: "confirmed"; witness: Witness }
  /** No witness has confirmed or contradicted the system clock. */
  | { state: "unconfirmed" }
  /** A witness contradicts the system clock, and `timeMs` follows the witness. */
  | { state: "wrong"; witness: Witness }
  /** The clock contradicts the latest time seen, and there is no witness. `timeMs` counts on from there. */
  | { state: "unknown" }
);

export function agree(aMs: number, bMs: number): boolean {
  return Math.abs(aMs - bMs) <= SLACK_MS;
}

export function verdictOn({ timeMs, systemMs, word }: KeptTime): ClockVerdict {
  const fits = agree(timeMs, systemMs);
  return word
    ? { state: fits ? "confirmed" : "wrong", witness: word.witness, timeMs, systemMs }
    : { state: fits ? "unconfirmed" : "unknown", timeMs, systemMs };
}

function isPlausible(kept: KeptTime, timeMs: number): boolean {
  return timeMs >= kept.floorMs && timeMs - kept.timeMs < LONGEST_LEAP_MS;
}

/** Without a witness, a clock that is ahead by this much cannot be told from time spent switched off. */
function isAbsence(leadMs: number): boolean {
  return leadMs >= 0 && leadMs < LONGEST_LEAP_MS;
}

function caughtUp(kept: KeptTime): KeptTime {
  return !kept.word && isAbsence(kept.systemMs - kept.timeMs) ? { ...kept, timeMs: kept.systemMs } : kept;
}

/**
 * Resumes from the time that an earlier process saved. `runningMs` is how long the machine is known to have
 * run since: from the save if it was in the same boot, and otherwise from this boot.
 */
export function resumed(
  kept: KeptTime,
  now: { systemMs: number; floorMs: number; runningMs: number; isSameBoot: boolean },
): KeptTime {
  const { systemMs, floorMs, runningMs, isSameBoot } = now;
  const isUnbroken = isSameBoot && agree(systemMs, kept.systemMs + runningMs);
  if (isUnbroken && kept.word) return { ...ticked(kept, systemMs, runningMs), floorMs };
  // A ledger may have been copied to a machine that was running long before it was written.
  const isClockLater = !isSameBoot && isAbsence(systemMs - kept.timeMs);
  const timeMs = kept.timeMs + (isClockLater ? 0 : runningMs);
  // Each floor is applied only once, so that one set by a wrong clock at installation can be overruled.
  const leastMs = floorMs === kept.floorMs ? EARLIEST_MS : floorMs;
  return caughtUp({ timeMs: Math.max(timeMs, leastMs), systemMs, floorMs });
}

/** Moves on by `elapsedMs` of the monotonic clock, after which the system clock reads `systemMs`. */
export function ticked(kept: KeptTime, systemMs: number, elapsedMs: number): KeptTime {
  const next = { ...kept, timeMs: kept.timeMs + elapsedMs, systemMs };
  const stepMs = systemMs - kept.systemMs - elapsedMs;
  if (Math.abs(stepMs) <= SLACK_MS)
    return agree(kept.timeMs, kept.systemMs) ? { ...next, timeMs: next.timeMs + stepMs } : caughtUp(next);
  // A dead battery shows only at boot. A clock that jumps while the box runs was set, by NTP or by a person.
  if (!isPlausible(next, systemMs)) return next;
  return { ...next, timeMs: systemMs, word: agree(systemMs, next.timeMs) ? kept.word : undefined };
}

/** Adopts a witness's time, earlier or later, unless it is implausible or another witness's still holds. */
export function witnessed(kept: KeptTime, word: Word): KeptTime {
  if (word.timeMs < EARLIEST_MS) return kept;
  if (agree(word.timeMs, kept.systemMs)) return { ...kept, timeMs: kept.systemMs, word };
  const last = kept.word;
  // Witnesses that disagree must not alternate, or each switch would look like the passing of days.
  const isOutvoted = last && last.witness !== word.witness && kept.timeMs - last.timeMs < WORD_STANDS_MS;
  return isOutvoted || !isPlausible(kept, word.timeMs) ? kept : { ...kept, timeMs: word.timeMs, word };
}

/**
 * A message may have waited for days, so its date cannot set the time. But a date that matches the system
 * clock shows that the clock is right, and that the latest time seen was wrong.
 */
export function corroborated(kept: KeptTime, sentMs: number): KeptTime {
  const isBorneOut = !kept.word && agree(sentMs, kept.systemMs) && sentMs >= kept.floorMs;
  return isBorneOut ? { ...kept, timeMs: kept.systemMs } : kept;
}
