import type { Command } from "commander";
import { type Box, examineBox } from "../../doctor/box.ts";
import { statusWithoutService } from "../local-status.ts";
import { type CommonOptions, endWithin, LINGER_MS, stopSignal, withCommonOptions } from "../options.ts";
import { EXIT, formatBytes, printJson, printTable } from "../output.ts";
import { loadSettings, settingsFileOf } from "../wiring/settings.ts";
import { loadDestinations } from "../wiring/uplink.ts";
import { describeUpdates } from "./status-listing.ts";

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch doctor --config /etc/deckwatch/deckwatch.yaml").action(doctor);
}

async function doctor(options: CommonOptions): Promise<void> {
  const settings = loadSettings(options);
  const box: Box = {
    settings,
    settingsFile: settingsFileOf(options),
    loadDestinations: () => loadDestinations(settings),
    storedStatus: (ledger) => statusWithoutService(ledger, settings),
    wording: { formatBytes, describeUpdates },
  };
  const findings = await examineBox(box, stopSignal());
  if (options.json) printJson(findings);
  else {
    printTable(
      findings.flatMap(({ check, ok, detail, remedy }) => [
        [ok ? "ok" : "FAULT", check, detail],
        ...(remedy ? [["", "", remedy]] : []),
      ]),
    );
  }
  process.exitCode = findings.every(({ ok }) => ok) ? EXIT.done : EXIT.partial;
  endWithin(LINGER_MS);
}
