import { startFleetServers } from "../../scripts/src/local-fleet.ts";
import { oncePerFile } from "./leftovers.ts";

/** Real PostgreSQL and an S3-compatible server, from their first use until the test file's last test. */
export const fleetServers = oncePerFile(
  () => startFleetServers({ durable: false }),
  (servers) => servers.remove(),
);

/** The variables for a new, empty store on those servers. */
export async function fleetEnvironment() {
  return (await fleetServers()).newEnvironment();
}

/** For `describe.each`. `startReceiver` takes the environment. */
export const SETUPS = [
  { name: "SQLite and a folder", newEnvironment: async () => ({}) },
  { name: "PostgreSQL and S3", newEnvironment: fleetEnvironment },
];
