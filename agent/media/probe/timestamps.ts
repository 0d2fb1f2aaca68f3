// Mends the timestamps of a video's frames, since recorders' clocks get changed, wrap and stall.
import { median } from "../../platform/collections.ts";

/** One frame as it is stored. Times are the container's own, in milliseconds. */
export interface Packet {
  presentMs: number | undefined;
  decodeMs: number | undefined;
  durationMs: number | undefined;
  bytes: number;
  /** The packet's byte position in the file. */
  position?: number | undefined;
  isKey: boolean;
  /** Needed for decoding, but cut from view by an edit list. */
  isHidden: boolean;
}

interface Timing {
  /** Each packet's presentation and decoding time. */
  times: { presentMs: number; decodeMs: number }[];
  /** Some of `times` differ from the container's. */
  isMended: boolean;
  /** Where the clock was changed, so that it is not known how much time passed. */
  jumpsMs: number[];
  /** Describes each correction that is a guess. One that the frames on both sides confirm is not listed. */
  guesses: string[];
}

export interface Expectations {
  /** The time between frames to assume where the timestamps show none. */
  frameMs: number;
  /** When the container's clock starts again from 0. */
  wrapMs?: number | undefined;
  /** When the sound begins and ends, which can confirm the time of a lone frame at either end. */
  sound?: { startMs: number; endMs: number } | undefined;
}

/** No camera's frames are closer together than this. */
export const SHORTEST_FRAME_MS = 4;
/** No pause within one file is longer. */
export const LONGEST_HOLE_MS = 86_400_000;
/** When MPEG's 33-bit counter at 90 kHz wraps. */
export const MPEG_WRAP_MS = 2 ** 33 / 90;
/**
 * The periods of counters that recorders copy into other containers: MPEG's, RTP's, and 32 bits of
 * microseconds or milliseconds.
 */
const WRAPS_MS = [MPEG_WRAP_MS, 2 ** 32 / 90, 2 ** 32 / 1000, 2 ** 32];
/** Frames that are stamped as they arrive from a network are routinely off by this much. */
const JITTER_MS = 1000;
const HOLD_UP_MS = 2000;
// Cameras slow to a frame a second or so at night. A wait far beyond the usual one is lost video.
const SHORTEST_HOLE_MS = 3000;
const HOLE_IN_USUAL_WAITS = 10;
/** A shorter step is not taken for a wrap. A real hole that happens to span a wrap is shorter than this. */
const WRAPPED_HOLE_MS = 600_000;
/** H.264 and H.265 show a frame at most this many frames after they decode it. */
const MOST_REORDERED = 16;
/** Where frames are reordered, one stray timestamp spoils the decoding times of this many frames. */
const STRAY_FRAMES = 3;

/** A longer wait between frames is a hole. */
export function holeLimitMs(usualWaitMs: number): number {
  return Math.max(SHORTEST_HOLE_MS, HOLE_IN_USUAL_WAITS * usualWaitMs);
}

/** Gives every packet a presentation time and a decoding time, in an order that never runs back. */
export function mendTimes(packets: readonly Packet[], expected: Expectations): Timing {
  const written = decodingTimes(packets);
  const given = written.map((timeMs, index) => timeMs - (written[index - 1] ?? timeMs)).slice(1);
  const waits = new Waits(given, expected);
  waits.unwrap(written);
  waits.closeExcursions();
  waits.spreadPacked();
  waits.pullInEnds(written);
  const jumps = waits.bridgeJumps();

  let correctionMs = 0;
  const decodes = written.map((timeMs, index) => {
    if (index > 0) correctionMs += (waits.ms[index - 1] as number) - (given[index - 1] as number);
    return timeMs + correctionMs;
  });
  let isMended = waits.ms.some((waitMs, index) => waitMs !== given[index]);
  const times = packets.map(({ presentMs }, index) => {
    const decodeMs = decodes[index] as number;
    const shownMs = presentMs === undefined ? decodeMs : presentMs + (decodeMs - (written[index] as number));
    const isSound = canBeShownAt(shownMs, decodes, index);
    isMended ||= !isSound;
    return { presentMs: isSound ? shownMs : decodeMs, decodeMs };
  });
  const jumpsMs = jumps.map((index) => decodes[index + 1] as number);
  return { times, isMended, jumpsMs, guesses: [...waits.guesses] };
}

function decodingTimes(packets: readonly Packet[]): number[] {
  const first = packets.findIndex(({ decodeMs }) => decodeMs !== undefined);
  // Matroska holds no decoding times, and ffmpeg works them out only from the third frame or so.
  const leading = packets[0]?.presentMs !== undefined && first <= MOST_REORDERED ? first : 0;
  let lastMs: number | undefined;
  return packets.map(({ decodeMs, presentMs, durationMs = 40 }, index) => {
    if (index < leading) return (packets[first]?.decodeMs as number) - (first - index) * durationMs;
    const nextMs = lastMs === undefined ? undefined : lastMs + durationMs;
    lastMs = decodeMs ?? (first < 0 ? (presentMs ?? nextMs) : (nextMs ?? presentMs)) ?? 0;
    return lastMs;
  });
}

/**
 * A frame is shown after it is decoded, and before many more are. Otherwise a bit of its timestamp has
 * flipped.
 */
function canBeShownAt(shownMs: number, decodes: readonly number[], index: number): boolean {
  const delayMs = shownMs - (decodes[index] as number);
  if (Math.abs(delayMs) <= JITTER_MS) return true;
  const last = Math.min(decodes.length - 1, index + MOST_REORDERED + 2);
  const lastWaitMs = (decodes[last] as number) - (decodes[last - 1] ?? 0);
  // The frames that would bound it may lie beyond the end.
  const beyondMs = last === decodes.length - 1 ? MOST_REORDERED * lastWaitMs : 0;
  return delayMs > 0 && shownMs <= (decodes[last] as number) + beyondMs + JITTER_MS;
}

/** The time from each frame to the next. Changing one moves all the frames that follow. */
class Waits {
  readonly ms: number[];
  readonly guesses = new Set<string>();
  private readonly usualMs: number;

  constructor(
    given: readonly number[],
    private readonly expected: Expectations,
  ) {
    this.ms = [...given];
    // The wait beside a burst of frames is as long as the whole burst should be.
    const steady = given.filter((waitMs, index) =>
      [waitMs, given[index - 1] ?? waitMs, given[index + 1] ?? waitMs].every((ms) => ms >= SHORTEST_FRAME_MS),
    );
    const longer = given.filter((waitMs) => waitMs >= SHORTEST_FRAME_MS);
    const meanMs = longer.reduce((sum, waitMs) => sum + waitMs, 0) / given.length;
    const isInBursts = longer.length > 2 && meanMs >= SHORTEST_FRAME_MS;
    const isSteady = steady.length > 0 && (!isInBursts || steady.length * 2 >= longer.length);
    this.usualMs = isSteady ? (median(steady) as number) : isInBursts ? meanMs : expected.frameMs;
  }

  /** Adds back the period of a counter that has overflowed. */
  unwrap(written: readonly number[]): void {
    const { wrapMs } = this.expected;
    for (const [index, waitMs] of this.ms.entries()) {
      if (Math.abs(waitMs) < WRAPPED_HOLE_MS) continue;
      // ffmpeg takes any step back to well before a stream's start for a wrap, and shows it as hours forward.
      const [from = 0, to = 0] = written
        .slice(index, index + 2)
        .map((ms) => Math.floor(ms / (wrapMs ?? NaN)));
      const trueMs = wrapMs && to > from ? waitMs - wrapMs : waitMs;
      this.ms[index] = WRAPS_MS.map((ms) => trueMs + ms).find((ms) => this.isUsual(ms)) ?? trueMs;
    }
  }

  /** Where the clock jumps away and later jumps back by as much, cancels both jumps. */
  closeExcursions(): void {
    let out: number | undefined;
    for (const [index, waitMs] of this.ms.entries()) {
      if (Math.abs(waitMs - this.usualMs) <= JITTER_MS) continue;
      const outMs = this.ms[out ?? -1] ?? NaN;
      const eachMs = (outMs + waitMs) / 2;
      if (out !== undefined && Math.min(outMs, waitMs) < 0 && this.isUsual(eachMs)) {
        this.ms[out] = this.ms[index] = Math.max(0, eachMs);
        out = undefined;
      } else out = index;
    }
  }

  /**
   * Spreads out runs of frames with almost the same timestamp. When time runs back, ffmpeg stamps each frame
   * one tick after the last, and frames held up on a network look the same.
   */
  spreadPacked(): void {
    const isPacked = (index: number): boolean => Math.abs(this.ms[index] ?? NaN) < SHORTEST_FRAME_MS;
    for (let first = 0; first < this.ms.length; first++) {
      let end = first;
      while (isPacked(end)) end++;
      if (end - first >= 2 && (end - first) * this.usualMs > JITTER_MS) this.spread(first, end);
      first = end;
    }
  }

  private spread(first: number, end: number): void {
    const { ms, usualMs } = this;
    const neededMs = (end - first) * usualMs;
    const spareAt = (index: number): number => Math.max(0, (ms[index] ?? 0) - usualMs);
    const fits = (spareMs: number): boolean =>
      Math.abs(spareMs - neededMs) <= Math.max(JITTER_MS, neededMs / 10);
    const [before, after] = [spareAt(first - 1), spareAt(end)];
    const room = fits(before) ? [first - 1, end] : fits(after) ? [first, end + 1] : undefined;
    if (room) {
      // Mending would make the whole file unseekable, which a short hold-up is not worth.
      if (neededMs <= HOLD_UP_MS) return;
      const taken = ms.slice(...room);
      ms.fill(taken.reduce((sum, waitMs) => sum + waitMs) / taken.length, ...(room as [number, number]));
      return;
    }
    const fromBeforeMs = Math.min(before, neededMs);
    // After one stamp that is far ahead, all the rest are packed behind it.
    if (before > 0) ms[first - 1] = usualMs + (end === ms.length ? 0 : before - fromBeforeMs);
    if (after > 0) ms[end] = usualMs + Math.max(0, after - (neededMs - fromBeforeMs));
    ms.fill(usualMs, first, end);
    const rate = Number((1000 / usualMs).toFixed(2));
    this.guesses.add(
      `some of its timestamps are packed together, so ${rate} frames a second were assumed there`,
    );
  }

  /**
   * Pulls in a first or last frame that lies far from the others, since no frame beyond it can confirm its
   * time.
   */
  pullInEnds(written: readonly number[]): void {
    const { ms, usualMs, expected } = this;
    const inner = ms.slice(STRAY_FRAMES, -STRAY_FRAMES);
    if (inner.length === 0) return;
    // A recorder that pauses elsewhere may as well have paused here.
    const limitMs = inner.reduce(
      (most, waitMs) => Math.max(most, waitMs * HOLE_IN_USUAL_WAITS),
      holeLimitMs(usualMs),
    );
    const hasSound = (index: number): boolean =>
      !!expected.sound &&
      (written[index] as number) >= expected.sound.startMs - JITTER_MS &&
      (written[index + 1] as number) <= expected.sound.endMs + JITTER_MS;
    for (let step = 0; step < STRAY_FRAMES; step++) {
      for (const [index, which] of [
        [step, "first"],
        [ms.length - 1 - step, "last"],
      ] as const) {
        const waitMs = ms[index] as number;
        if (waitMs >= -JITTER_MS && (waitMs <= limitMs || hasSound(index))) continue;
        ms[index] = usualMs;
        this.guesses.add(
          `its ${which} timestamp lies ${Math.round(Math.abs(waitMs) / 1000)} s from the others, and was taken for a stray`,
        );
      }
    }
  }

  /** Replaces each jump of the clock by a usual wait. Returns the indices of those waits. */
  bridgeJumps(): number[] {
    const jumps = [...this.ms.keys()].filter((index) => {
      const waitMs = this.ms[index] as number;
      return waitMs < -JITTER_MS || waitMs > LONGEST_HOLE_MS;
    });
    for (const index of jumps) this.ms[index] = this.usualMs;
    if (jumps.length > 0)
      this.guesses.add("its clock jumps, and what follows is timed as if nothing were missing");
    return jumps;
  }

  private isUsual(waitMs: number): boolean {
    return Math.abs(waitMs - this.usualMs) <= JITTER_MS / 2;
  }
}
