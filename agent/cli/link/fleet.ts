import { type Command as CliCommand, InvalidArgumentError } from "commander";
import { UsageError } from "../../platform/errors.ts";
import { vesselSchema } from "../../protocol/event.ts";
import { SCHEMES, urlProblem } from "../../uplink/endpoint.ts";
import type { MqttSettings } from "../../uplink/settings.ts";
import { brokerLogin } from "../shore/environment.ts";
import type { Settings } from "../wiring/settings.ts";

export interface FleetOptions {
  vessel?: string;
  mqtt?: string;
}

export function withFleetOptions(command: CliCommand): CliCommand {
  return command
    .option("--vessel <name>", "ask this vessel, from shore through the broker", parseVessel)
    .option("--mqtt <url>", "that broker (default: uplink.mqtt; without that, log in as for shore serve)");
}

function parseVessel(name: string): string {
  if (vesselSchema.safeParse(name).success) return name;
  throw new InvalidArgumentError("Give the name as it is in the vessel's settings.");
}

export function brokerSettings({ uplink }: Settings, url: string | undefined): MqttSettings {
  const chosen = url ?? uplink.mqtt?.url;
  if (!chosen)
    throw new UsageError("Which broker? Give --mqtt, or set uplink.mqtt in the file given with --config.");
  const settings = {
    allowPlain: false,
    version: 5 as const,
    ...(uplink.mqtt ?? brokerLogin(process.env)),
    url: chosen,
  };
  const problem = urlProblem(chosen, SCHEMES.mqtt, settings.allowPlain, "set uplink.mqtt.allowPlain: true");
  if (problem) throw new UsageError(`--mqtt: ${problem}.`);
  return settings;
}
