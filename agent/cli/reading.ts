import { Ledger } from "../ledger/ledger.ts";
import type { CommonOptions } from "./context.ts";
import { loadSettings, type Settings } from "./settings.ts";

/** Runs a command that only reads the ledger, and so works beside a scan or the service. */
export async function readLedger(
  options: CommonOptions,
  work: (ledger: Ledger, settings: Settings) => void | Promise<void>,
): Promise<void> {
  const settings = loadSettings(options);
  const ledger = Ledger.openForReading(settings.state);
  try {
    await work(ledger, settings);
  } finally {
    ledger.close();
  }
}
