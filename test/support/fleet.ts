import { afterAll } from "vitest";
import { startFleetServers } from "../../scripts/src/local-fleet.ts";

let started: ReturnType<typeof startFleetServers> | undefined;
afterAll(async () => (await started)?.remove());

/** Real PostgreSQL and an S3-compatible server, from their first use until the test file's last test. */
export function fleetServers() {
  started ??= startFleetServers({ durable: false });
  return started;
}

/** The variables for a new, empty store on those servers. */
export async function fleetEnvironment() {
  return (await fleetServers()).newEnvironment();
}

/** For `describe.each`. `startReceiver` takes the environment. */
export const SETUPS = [
  { name: "SQLite and a folder", newEnvironment: async () => ({}) },
  { name: "PostgreSQL and S3", newEnvironment: fleetEnvironment },
];
