import { Clock } from "../ledger/clock.ts";
import { Ledger } from "../ledger/ledger.ts";
import { withinMs } from "../platform/abandon.ts";
import { describeClockFault, nameOfWitness } from "../protocol/clock.ts";
import { isoTime } from "../protocol/time.ts";
import type { ServiceSettings } from "../service/settings.ts";
import { askWitnesses, faultIn } from "../service/timekeeper.ts";
import { type Destination, TooEarlyError } from "../uplink/destination.ts";
import { freeTransfer } from "../uplink/link/link.ts";
import { type CheckResult, checksWith } from "./check.ts";

const SHORE_MS = 45_000;

const { attempt } = checksWith({
  clock:
    "Set it (timedatectl set-ntp true, or from GPS), and replace its battery if it is wrong after each boot. Until then TLS may fail; events take their times from the recordings.",
});

/** Judges the clock as the service would. `destinations` are asked the time, if nothing on board knows it. */
export function checkClock(
  settings: ServiceSettings,
  signal: AbortSignal,
  destinations: Promise<readonly Destination[]>,
): Promise<CheckResult> {
  // If the destinations cannot be loaded, another check reports it.
  const loaded = destinations.catch(() => []);
  return attempt("clock", async () => {
    const clock = readClock(settings.state);
    await askWitnesses(clock, settings.voyage, signal);
    const receiver = (await loaded).find(({ name }) => name === "https");
    const doubt =
      receiver && clock.verdict.state !== "confirmed" && (await askShore(clock, receiver, signal));
    const { verdict } = clock;
    const fault = faultIn(verdict);
    if (fault) throw new Error(describeClockFault(fault));
    const reading = `it reads ${isoTime(verdict.systemMs)}`;
    if (verdict.state === "confirmed") return `${reading}, and ${nameOfWitness(verdict.witness)} agrees`;
    if (doubt) throw new Error(`${reading}, ${doubt}`);
    return `${reading}; no GPS, NTP or shore has confirmed that, so compare it with a watch`;
  });
}

function readClock(state: string): Clock {
  let ledger: Ledger | undefined;
  try {
    ledger = Ledger.openForReading(state);
    return new Clock(ledger);
  } catch {
    // Another check reports an unreadable ledger. The clock can still be compared with its witnesses.
    return new Clock(undefined);
  } finally {
    ledger?.close();
  }
}

/** Asks the receiver for the time. Returns a doubt about the clock if its certificate is not yet valid. */
async function askShore(
  clock: Clock,
  receiver: Destination,
  signal: AbortSignal,
): Promise<string | undefined> {
  const heardTime = (timeMs: number): void => clock.hear({ witness: "shore", timeMs });
  try {
    await withinMs(SHORE_MS, signal, (limited) => receiver.check({ ...freeTransfer(limited), heardTime }));
    return undefined;
  } catch (error) {
    return error instanceof TooEarlyError
      ? `which is before the certificate of ${receiver.address} was issued`
      : undefined;
  }
}
