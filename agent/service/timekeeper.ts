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
/** A receiver with a fix reports every second. */
const ANSWER_MS = 3000;
/** Each question starts a daemon, which writes to the journal. A clock that NTP steps is followed without asking. */
const NTP_EVERY_MS = 15 * 60_000;

/** Undefined unless something speaks against the system clock. */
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

/** Node cannot read the kernel's flag, which every NTP daemon sets. */
async function isSynchronised(signal: AbortSignal): Promise<boolean> {
  const args = ["show", "--property=NTPSynchronized", "--value"];
  const child = spawnChild("timedatectl", args, { stdio: ["ignore", "pipe", "ignore"], signal });
  const [answer] = await Promise.all([child.stdout && text(child.stdout), once(child, "close")]);
  return answer?.trim() === "yes";
}

/** Asks the witnesses on board, which costs the link nothing. One that is absent or silent says nothing. */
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

/** Keeps the time while the service runs: asks the witnesses, stores it, and logs what becomes of the clock. */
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
