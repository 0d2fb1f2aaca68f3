import type { Command } from "commander";
import { BrokerError, fleetStatus } from "../../../adapters/destinations/mqtt/fleet.ts";
import { Ledger, writerCommand } from "../../ledger/ledger.ts";
import { TimeoutError, withinMs } from "../../platform/abandon.ts";
import { UsageError } from "../../platform/errors.ts";
import { type Status, statusSchema } from "../../protocol/status.ts";
import { askService } from "../../service/commands/control.ts";
import { statusWithoutService } from "../../service/status/status.ts";
import { brokerSettings, type FleetOptions, withFleetOptions } from "../link/fleet.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { EXIT, oneLine, printJson } from "../output.ts";
import { warnOfEmptyState } from "../wiring/ledger.ts";
import { plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings, type Settings } from "../wiring/settings.ts";
import { printStatus } from "./status-listing.ts";

const PATIENCE_MS = 20_000;

type StatusOptions = CommonOptions & FleetOptions & { all?: boolean };

class NoStatusError extends Error {}

export function define(command: Command): void {
  withFleetOptions(withCommonOptions(command, "deckwatch status --all --mqtt mqtts://broker.example"))
    .option("--all", "show every vessel, from shore through the broker")
    .action(status);
}

async function status(options: StatusOptions): Promise<void> {
  const settings = loadSettings(options);
  if (options.vessel && options.all) throw new UsageError("Give either --vessel or --all.");
  if (options.vessel || options.all || options.mqtt) return showFleet(settings, options);
  try {
    const found = (await askLocally(settings)) ?? readStatus(settings);
    if (options.json) printJson(found);
    else printStatus(found);
  } catch (error) {
    if (!(error instanceof NoStatusError)) throw error;
    complain(`the service gave no status: ${error.message}. See journalctl -u deckwatch`);
  }
}

/** Undefined only if no service listens. One that gives no status must not pass for stopped. */
async function askLocally({ state }: Settings): Promise<Status | undefined> {
  const ask = (signal: AbortSignal) => askService(state, { id: "status", command: "status" }, signal);
  const answer = await withinMs(PATIENCE_MS, stopSignal(), ask).catch((error: unknown) => {
    throw error instanceof TimeoutError ? new NoStatusError(error.message) : error;
  });
  const found = statusSchema.safeParse(answer?.status).data;
  if (answer && !found)
    throw new NoStatusError(answer.error ?? "its answer is not one that this release knows");
  // Loading a model can take minutes, and the socket opens only after that.
  if (!answer && writerCommand(state)?.includes("run"))
    console.error("deckwatch: the service is starting or stopping, so this is from the ledger alone.");
  return found;
}

function readStatus(settings: Settings): Status {
  const ledger = Ledger.openForReading(settings.state);
  try {
    warnOfEmptyState(settings.state, ledger);
    return statusWithoutService(ledger, settings.uplink, plainLog());
  } finally {
    ledger.close();
  }
}

function complain(problem: string): void {
  console.error(`deckwatch: ${oneLine(problem)}.`);
  process.exitCode = EXIT.partial;
}

async function showFleet(settings: Settings, options: StatusOptions): Promise<void> {
  try {
    const fleet = await fleetStatus(brokerSettings(settings, options.mqtt), options.vessel, stopSignal());
    if (options.json) printJson(options.vessel ? (fleet[0] ?? null) : fleet);
    for (const [index, vessel] of options.json ? [] : fleet.entries()) {
      if (index > 0) console.log();
      printStatus(vessel);
    }
    if (fleet.length === 0) complain(`the broker has no status from ${options.vessel ?? "any vessel"}`);
  } catch (error) {
    if (!(error instanceof BrokerError)) throw error;
    complain(error.message);
  }
}
