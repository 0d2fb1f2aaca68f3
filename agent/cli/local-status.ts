import type { Ledger } from "../ledger/ledger.ts";
import type { Status } from "../protocol/status.ts";
import { storedStatus } from "../service/status/status.ts";
import { Uplink } from "../uplink/uplink.ts";
import { plainLog } from "./options.ts";
import type { Settings } from "./wiring/settings.ts";

/** The status of a box whose service does not answer. */
export function statusWithoutService(ledger: Ledger, settings: Settings): Status {
  // Without its destinations, the uplink gives the budget and needs no access to their secrets.
  return storedStatus(
    ledger,
    new Uplink({ ledger, settings: settings.uplink, log: plainLog(), destinations: [] }),
  );
}
