import { z } from "zod";
import { Ledger } from "../ledger/ledger.ts";
import { withinMs } from "../platform/abandon.ts";
import { causeOf } from "../platform/errors.ts";
import { type Status, statusSchema } from "../protocol/status.ts";
import { askService } from "../service/commands/control.ts";
import { BARE_TRIAL, type Broker, type TrialMessages, trialMessages } from "../uplink/broker.ts";
import type { Destination } from "../uplink/destination.ts";
import { freeTransfer } from "../uplink/link/link.ts";
import { type CheckResult, checksWith } from "./check.ts";

const DESTINATION_MS = 45_000;

const { fault } = checksWith({
  destination:
    "Check the link, and this destination's settings under uplink. Meanwhile the outbox keeps everything.",
});
const DENIAL = "the broker denies";
const DENIAL_REMEDY =
  "Allow that in the broker's access rules (docs/ashore/receiver.md has Mosquitto's), and check that uplink.mqtt.username is the vessel's name.";

const triedSchema = z.object({ address: z.string(), verdict: z.string() });

export interface Uplinks {
  loadDestinations(): Promise<{ broker?: Broker; destinations: Destination[] }>;
  /** The status of the box while its service is down. */
  storedStatus(ledger: Ledger): Status;
}

export async function checkDestinations(
  state: string,
  { loadDestinations, storedStatus }: Uplinks,
  signal: AbortSignal,
): Promise<CheckResult[]> {
  const check = ({ address }: Destination, look: (limited: AbortSignal) => Promise<string>) =>
    withinMs(DESTINATION_MS, signal, look).then(
      (verdict): CheckResult => ({ check: "destination", ok: true, detail: `${address} ${verdict}` }),
      (error: unknown): CheckResult => ({
        ...fault("destination", `${address}: ${causeOf(error)}`),
        ...(causeOf(error).startsWith(DENIAL) && { remedy: DENIAL_REMEDY }),
      }),
    );
  try {
    const { broker, destinations } = await loadDestinations();
    if (!broker && destinations.length === 0)
      return [{ check: "destination", ok: true, detail: "none is set, so all stays on board" }];
    return await Promise.all([
      ...(broker ? [check(broker, (limited) => tryBroker(broker, state, storedStatus, limited))] : []),
      ...destinations.map((destination) =>
        check(destination, (limited) => destination.check(freeTransfer(limited)).then(() => "is ready")),
      ),
    ]);
  } catch (error) {
    return [fault("destination", causeOf(error))];
  }
}

/**
 * Some brokers allow one session for each log-in, so a second connection would disconnect the service. If the
 * service is connected, it is therefore asked to run the test over its own connection.
 */
async function tryBroker(
  broker: Broker,
  state: string,
  storedStatus: Uplinks["storedStatus"],
  signal: AbortSignal,
): Promise<string> {
  const status = await askService(state, { id: "doctor", command: "status" }, signal);
  if (status?.broker !== broker.address) {
    const messages = readMessages(
      state,
      (ledger) => statusSchema.safeParse(status?.status).data ?? storedStatus(ledger),
    );
    return `is ready: ${await broker.rehearse(messages, freeTransfer(signal))}`;
  }
  const answer = await askService(state, { trial: "broker" }, signal);
  // A service of an earlier release refuses the request, under no id.
  if (answer?.id === "broker" && answer.error) throw new Error(answer.error);
  const verdict = triedSchema.safeParse(answer?.broker).data?.verdict;
  return `is connected to the service: ${verdict ?? "whether it takes messages is not known, since the service did not try"}`;
}

function readMessages(state: string, statusOf: (ledger: Ledger) => Status): TrialMessages {
  let ledger: Ledger | undefined;
  try {
    ledger = Ledger.openForReading(state);
    return trialMessages(ledger, statusOf(ledger));
  } catch {
    // Another check reports an unreadable ledger.
    return BARE_TRIAL;
  } finally {
    ledger?.close();
  }
}
