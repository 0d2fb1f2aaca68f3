// What time it is on a box whose clock may be wrong. These decisions are pure; `ledger/clock.ts` applies them.

const DAY_MS = 86_400_000;
/** Times this close count as the same. An answer can take most of a minute over a satellite. */
const SLACK_MS = 120_000;
/** No release is older, so neither is the present. */
export const EARLIEST_MS = Date.UTC(2025, 0, 1);
/** Longer than a box lies idle, and shorter than the 1024 weeks by which a GPS receiver's date rolls over. */
const LONGEST_LEAP_MS = 10 * 365 * DAY_MS;
/** For so long, one witness's word stands against another's. */
const WORD_STANDS_MS = DAY_MS;

export type Witness = "gps" | "shore" | "ntp";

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
  /** When this release was built or installed. */
  floorMs: number;
  /** The last word that `timeMs` has been counted from without a break. */
  word?: Word;
}

/** What is known of the system clock, and the time to go by. */
export type ClockVerdict = { timeMs: number; systemMs: number } & (
  | { state: "confirmed"; witness: Witness }
  /** Nothing speaks for it or against it. */
  | { state: "unconfirmed" }
  /** The time is the witness's. */
  | { state: "wrong"; witness: Witness }
  /** It does not fit the latest time seen, and there is no witness. The time is counted on from that one. */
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
 * Takes up the time that an earlier process kept. `runningMs` is how long the machine is known to have run since:
 * from then, in the same boot, and otherwise from its start.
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
  // A floor counts once, so that a release installed under a wrong clock can be overruled for good.
  const leastMs = floorMs === kept.floorMs ? EARLIEST_MS : floorMs;
  return caughtUp({ timeMs: Math.max(timeMs, leastMs), systemMs, floorMs });
}

/** Moves on by `elapsedMs` of the monotonic clock, after which the system clock reads `systemMs`. */
export function ticked(kept: KeptTime, systemMs: number, elapsedMs: number): KeptTime {
  const next = { ...kept, timeMs: kept.timeMs + elapsedMs, systemMs };
  const stepMs = systemMs - kept.systemMs - elapsedMs;
  if (Math.abs(stepMs) <= SLACK_MS)
    return agree(kept.timeMs, kept.systemMs) ? { ...next, timeMs: next.timeMs + stepMs } : caughtUp(next);
  // A dead battery shows only at boot. A clock that jumps while the box runs has been set, by NTP or by a person.
  if (!isPlausible(next, systemMs)) return next;
  return { ...next, timeMs: systemMs, word: agree(systemMs, next.timeMs) ? kept.word : undefined };
}

/** Takes a witness's word, forwards or back, unless it is incredible or outvoted. */
export function witnessed(kept: KeptTime, word: Word): KeptTime {
  if (word.timeMs < EARLIEST_MS) return kept;
  if (agree(word.timeMs, kept.systemMs)) return { ...kept, timeMs: kept.systemMs, word };
  const last = kept.word;
  // Two that disagree must not take turns, or each turn would look like the passing of days.
  const isOutvoted = last && last.witness !== word.witness && kept.timeMs - last.timeMs < WORD_STANDS_MS;
  return isOutvoted || !isPlausible(kept, word.timeMs) ? kept : { ...kept, timeMs: word.timeMs, word };
}

/**
 * A message may have waited for days, so its date is no witness. But one dated just when the system clock says
 * shows that the clock is right, and that the latest time seen was not.
 */
export function corroborated(kept: KeptTime, sentMs: number): KeptTime {
  const isBorneOut = !kept.word && agree(sentMs, kept.systemMs) && sentMs >= kept.floorMs;
  return isBorneOut ? { ...kept, timeMs: kept.systemMs } : kept;
}
