import type { Logger } from "pino";
import type { Ledger } from "../../ledger/ledger.ts";
import { unblurredEventIds } from "../../ledger/outbox/privacy.ts";
import { privateLabelsOf } from "../../pipeline/clips/privacy-settings.ts";
import { UsageError } from "../../platform/errors.ts";
import type { Broker } from "../../uplink/broker.ts";
import type { Destination } from "../../uplink/destination.ts";
import { Uplink } from "../../uplink/uplink.ts";
import { plainLog } from "./process.ts";
import type { Settings } from "./settings.ts";

interface Destinations {
  broker?: Broker;
  destinations: Destination[];
}

/** The destinations that the settings name. Only their adapters are loaded, and nothing connects yet. */
export async function loadDestinations(
  { vessel, uplink, hook, state }: Settings,
  log: Logger = plainLog(),
): Promise<Destinations> {
  const found: Destinations = { destinations: [] };
  if (uplink.mqtt) {
    if (!vessel)
      throw new UsageError('uplink.mqtt needs the vessel\'s name. Add "vessel: NAME" to the settings.');
    const { MqttDestination } = await import("../../../adapters/destinations/mqtt/mqtt.ts");
    found.broker = new MqttDestination(uplink.mqtt, vessel);
  }
  if (uplink.https) {
    const { HttpsDestination } = await import("../../../adapters/destinations/https/https.ts");
    found.destinations.push(
      new HttpsDestination(uplink.https, { vessel, behindBroker: Boolean(uplink.mqtt) }),
    );
  }
  if (uplink.folder) {
    const { FolderDestination } = await import("../../../adapters/destinations/folder.ts");
    found.destinations.push(new FolderDestination(uplink.folder));
  }
  if (hook) {
    const { HookDestination } = await import("../../../adapters/hooks/destination.ts");
    found.destinations.push(new HookDestination(hook, state, log));
  }
  return found;
}

export function requireDestination({ uplink, hook }: Settings): void {
  if (uplink.mqtt || uplink.https || uplink.folder || hook) return;
  throw new UsageError(
    "There is nowhere to send to. Set uplink.https, uplink.mqtt or uplink.folder in the file given with --config.",
  );
}

export async function openUplink(
  settings: Settings,
  ledger: Ledger,
  log: Logger,
  { profile, now }: { profile?: string; now?: boolean } = {},
): Promise<Uplink> {
  const destinations = await loadDestinations(settings, log);
  const privateLabels = privateLabelsOf(settings.privacy, settings.detector.labelMap);
  return new Uplink({
    ledger,
    log,
    settings: settings.uplink,
    privateLabels,
    ...destinations,
    profile,
    ignoreWindows: now,
  });
}

/** For a command that sends without scanning. The pipeline is loaded only if there is something to blur. */
export async function blurUnsent(
  settings: Settings,
  ledger: Ledger,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  if (!settings.privacy.blur || unblurredEventIds(ledger).length === 0) return;
  const { openPublishing } = await import("./pipeline.ts");
  const { publisher } = await openPublishing(settings, ledger, log);
  await publisher.blurUnsent({ signal, isExpected: () => false, isSafeToRead: () => true });
}
