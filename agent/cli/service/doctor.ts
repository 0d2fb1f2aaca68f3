import type { Command } from "commander";
import { examineBox, type Installation } from "../../doctor/box.ts";
import { statusWithoutService } from "../../service/status/status.ts";
import { type CommonOptions, withCommonOptions } from "../options.ts";
import { EXIT, printJson, printTable } from "../output.ts";
import { endWithin, LINGER_MS, plainLog, stopSignal } from "../wiring/process.ts";
import { loadSettings, settingsFileOf } from "../wiring/settings.ts";
import { loadDestinations } from "../wiring/uplink.ts";

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch doctor --config /etc/deckwatch/deckwatch.yaml").action(doctor);
}

async function doctor(options: CommonOptions): Promise<void> {
  const settings = loadSettings(options);
  const box: Installation = {
    settings,
    settingsFile: settingsFileOf(options),
    loadDestinations: () => loadDestinations(settings),
    storedStatus: (ledger) => statusWithoutService(ledger, settings.uplink, plainLog()),
  };
  const results = await examineBox(box, stopSignal());
  if (options.json) printJson(results);
  else {
    printTable(
      results.flatMap(({ check, ok, detail, remedy }) => [
        [ok ? "ok" : "FAULT", check, detail],
        ...(remedy ? [["", "", remedy]] : []),
      ]),
    );
  }
  process.exitCode = results.every(({ ok }) => ok) ? EXIT.done : EXIT.partial;
  endWithin(LINGER_MS);
}
