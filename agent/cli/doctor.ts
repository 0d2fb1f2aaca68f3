import type { Command } from "commander";
import { type CommonOptions, endWithin, LINGER_MS, stopSignal, withCommonOptions } from "./context.ts";
import { examineBox } from "./doctor-checks.ts";
import { EXIT, printJson, printTable } from "./output.ts";
import { loadSettings } from "./settings.ts";

export function define(command: Command): void {
  withCommonOptions(command, "deckwatch doctor --config /etc/deckwatch/deckwatch.yaml").action(doctor);
}

async function doctor(options: CommonOptions): Promise<void> {
  const findings = await examineBox(loadSettings(options), stopSignal());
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
