// Keeps a small state folder and shore data made by this release, for every later release to open whole.
import { execFileSync } from "node:child_process";
import { mkdir, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { installedPath, VERSION } from "../../agent/platform/installation.ts";
import { drawVideo } from "./drawn-video.ts";
import { freePort, outputOf, startBroker, startReceiver } from "./local-shore.ts";

const [STATE, SHORE] = [
  ["--state", "state"],
  ["--data", "shore"],
];
const LISTINGS = [
  ...["events", "recordings", "coverage", "analyses"].map((command) => [command, ...STATE]),
  ["voyage", "logs", ...STATE],
  ["voyage", "at", "2025-03-26T14:40:04Z", ...STATE],
  ["shore", "events", ...SHORE],
  ["shore", "history", "--vessel", "example-1", ...SHORE],
];

const folder = path.join(os.tmpdir(), "deckwatch-release");
await rm(folder, { recursive: true, force: true });
await mkdir(folder);
process.chdir(folder);

const scene = { seconds: 8, visits: [[2, 5]], filters: "scale=320:180" } as const;
await drawVideo("trip/DECK-drawn-1743000000.mp4", scene);
await writeFile(
  "trip/positions.csv",
  "time,lat,lon\n2025-03-26T14:40:00Z,-17,179.999\n2025-03-26T14:42:00Z,-17,-179.999\n",
);

const token = (await outputOf("shore", "add-vessel", "example-1", ...SHORE)).trim();
await outputOf("shore", "add-reviewer", "reviewer", ...SHORE);
const broker = await startBroker(folder, await freePort());
const receiver = await startReceiver("shore", 0, broker.url);
try {
  await writeFile(
    "settings.yaml",
    JSON.stringify({ vessel: "example-1", uplink: { https: { url: receiver.url, token } } }),
  );
  await outputOf("scan", "trip", ...STATE);
  await outputOf("voyage", "report", "2025-03-26", "--queue", ...STATE);
  await outputOf("sync", "--config", "settings.yaml", ...STATE);
  const [seen] = JSON.parse(await outputOf("shore", "events", ...SHORE, "--json"));
  await outputOf("shore", "judge", seen.id, "--as", "reviewer", "--species", "deckhand", ...SHORE);
  // A second recording, after a gap, stays unsent, so that the outbox is not empty.
  await drawVideo("trip/DECK-drawn-1743000060.mp4", { ...scene, visits: [[3, 6]] });
  await outputOf("scan", "trip", ...STATE);
} finally {
  await Promise.all([receiver.stop(), broker.stop()]);
}

const listings = [];
for (const args of LISTINGS) listings.push({ args, listed: JSON.parse(await outputOf(...args, "--json")) });
await writeFile("release.json", JSON.stringify({ folder, token, listings }, null, 2));
const archive = installedPath(`test/releases/${VERSION}.tar.gz`);
execFileSync("tar", ["--owner=0", "--group=0", "-czf", archive, "state", "shore", "release.json"]);
await rm(folder, { recursive: true });
console.log(`Wrote ${archive}`);
