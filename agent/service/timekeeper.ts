import { once } from "node:events";
import { text } from "node:stream/consumers";
import type { Logger } from "pino";
import type { Clock } from "../ledger/clock.ts";
import { withinMs } from "../platform/abandon.ts";
import { spawnChild } from "../platform/children.ts";
import type { ClockVerdict } from "../platform/timekeeping.ts";
import { type ClockFault, describeClockFault } from "../protocol/clock.ts";
import { isoTime } from "../protocol/time.ts";
import { type GpsdAddress, gpsdTimeMs } from "../voyage/gpsd.ts";
import { Loop } from "./loop.ts";

const TICK_MS = 15_000;
/** The timeout for NTP's or GPS's answer. A GPS receiver with a fix reports every second. */
const ANSWER_MS = 3000;
/**
 * Each call of timedatectl starts a daemon that writes to the journal, so calls are rare. If NTP steps the
 * clock between them, the box follows the step anyway.
 */
const NTP_EVERY_MS = 15 * 60_000;

/** What is wrong with the system clock. Undefined if there is no evidence against it. */
export function faultIn(verdict: ClockVerdict): ClockFault | undefined {
  const { state, timeMs, systemMs } = verdict;
  if (state === "confirmed" || state === "unconfirmed") return undefined;
  const witness = verdict.state === "wrong" ? verdict.witness : undefined;
  return { state, reads: isoTime(systemMs), aheadMs: systemMs - timeMs, witness };
}

export function warnOfClock(verdict: ClockVerdict, log: Logger): void {
  const fault = faultIn(verdict);
  if (!fault) return;
  const goingBy = `Deckwatch goes by ${isoTime(verdict.timeMs)}`;
  log.warn(`The clock: ${describeClockFault(fault)}. ${goingBy}. Set the clock, and check its battery.`);
}

/**
 * Asks timedatectl for the kernel's "synchronised" flag, which every NTP daemon sets and Node cannot read.
 */
async function isSynchronised(signal: AbortSignal): Promise<boolean> {
  const args = ["show", "--property=NTPSynchronized", "--value"];
  const child = spawnChild("timedatectl", args, { stdio: ["ignore", "pipe", "ignore"], signal });
  const [answer] = await Promise.all([child.stdout && text(child.stdout), once(child, "close")]);
  return answer?.trim() === "yes";
}

/**
 * Checks the clock against NTP and GPS, without using the link. A witness that does not answer is skipped.
 */
export async function askWitnesses(
  clock: Clock,
  { gpsd, ntp = true }: { gpsd?: GpsdAddress; ntp?: boolean },
  signal: AbortSignal,
): Promise<void> {
  const ask = <T>(question: (limited: AbortSignal) => Promise<T>): Promise<T | undefined> =>
    withinMs(ANSWER_MS, signal, question).catch(() => undefined);
  if (ntp && (await ask(isSynchronised))) clock.hear({ witness: "ntp", timeMs: Date.now() });
  const timeMs = gpsd && (await ask((limited) => gpsdTimeMs(gpsd, limited)));
  if (timeMs) clock.hear({ witness: "gps", timeMs });
}

/** While the service runs, checks the clock, stores the time, and logs when a fault begins or ends. */
export class Timekeeper {
  private ntpAskedAtMs = -Infinity;
  private toldState: string | undefined;

  constructor(private readonly parts: { clock: Clock; gpsd?: GpsdAddress; log: Logger }) {}

  async consult(signal: AbortSignal): Promise<void> {
    const { clock, gpsd } = this.parts;
    const ntp = performance.now() - this.ntpAskedAtMs >= NTP_EVERY_MS;
    if (ntp) this.ntpAskedAtMs = performance.now();
    await askWitnesses(clock, { gpsd, ntp }, signal);
  }

  /** Call it after a first `consult`. */
  async run(signal: AbortSignal): Promise<void> {
    const { clock, log } = this.parts;
    await new Loop("The clock", log).run(signal, async () => {
      this.tell();
      await this.consult(signal);
      this.tell();
      return TICK_MS;
    });
    clock.keep(0);
  }

  private tell(): void {
    const { clock, log } = this.parts;
    const { verdict } = clock;
    const state = faultIn(verdict)?.state;
    if (state && state !== this.toldState) warnOfClock(verdict, log);
    if (!state && this.toldState)
      log.info(`The clock is followed again. It reads ${isoTime(verdict.timeMs)}.`);
    this.toldState = state;
    clock.keep();
  }
}
