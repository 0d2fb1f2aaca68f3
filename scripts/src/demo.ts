import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readdir, rm, writeFile } from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import { EXIT } from "../../agent/cli/output.ts";
import { stopSignal } from "../../agent/cli/wiring/process.ts";
import { spawnChild } from "../../agent/platform/children.ts";
import { countOf, formatBytes } from "../../agent/platform/wording.ts";
import type { ListedEvent } from "../../agent/protocol/event.ts";
import { isoTime } from "../../agent/protocol/time.ts";
import { drawHaul, type Hauled } from "./drawn-haul.ts";
import { DECKWATCH, freePort, outputOf, type Server, startBroker, startReceiver } from "./local-shore.ts";

const VESSEL = "demo";
const REVIEWER = "reviewer";
const REVIEW_FLAG = "--review";
const DRAW_FLAG = "--draw";
const TRIP_START_SECONDS = 1_743_000_000;
const HAULED: readonly Hauled[] = [
  { second: 7, fate: "retained", liesSeconds: 12, along: 0.1, kind: 0 },
  { second: 13, fate: "discarded", liesSeconds: 5, along: 0.8, kind: 1 },
  { second: 23, fate: "gear", liesSeconds: 3, along: 0.9, kind: 0 },
  { second: 30, fate: "retained", liesSeconds: 6, along: 0.3, kind: 3 },
  { second: 50, fate: "released", liesSeconds: 0, along: 0.6, kind: 2 },
];

function heading(text: string): void {
  console.log(`\n== ${text}`);
}

/** Runs a command where the user can watch it, and returns its exit code. */
async function show(...args: string[]): Promise<number> {
  signal.throwIfAborted();
  const [code] = await once(spawn(process.execPath, [DECKWATCH, ...args], { stdio: "inherit" }), "close");
  return code ?? EXIT.partial;
}

/** The haul's folder, and the settings that say where its rail is. */
async function drawSample(folder: string): Promise<{ folder: string; counting: object }> {
  heading(
    "Drawing a haul. It is a drawing, not real footage: two fish kept, one thrown back, one let go, and a float",
  );
  const haul = { seconds: 64, fileSeconds: 32, startSeconds: TRIP_START_SECONDS, hauled: HAULED };
  const { camera, line } = await drawHaul(folder, haul);
  const fixes = [0, 16, 32, 48, 64].map((second) => {
    return [isoTime((TRIP_START_SECONDS + second) * 1000), 57 + (second / 3500) ** 2, -9.5 + second / 30_000];
  });
  await writeFile(path.join(folder, "positions.csv"), ["time,lat,lon", ...fixes].join("\n"));
  return { folder, counting: { lines: { [camera]: line } } };
}

/** Runs the service too, so that the page's requests are answered. Ends when the demo is stopped. */
async function review(url: string, data: string, config: string): Promise<void> {
  heading("Ashore: the review page");
  const password = (await outputOf("shore", "add-reviewer", REVIEWER, "--data", data)).trim();
  const service = spawnChild(process.execPath, [DECKWATCH, "run", "--config", config], { stdio: "ignore" });
  const ended = once(service, "close");
  console.log(`Open ${url}/#${new URLSearchParams({ name: REVIEWER, password })}\nPress Ctrl+C to stop.`);
  if (!signal.aborted) await once(signal, "abort");
  service.kill();
  await ended;
}

/** Only draws the sample, as a drive to practise on. */
async function drawOnly([folder, extra]: readonly string[]): Promise<number> {
  const isFree = folder !== undefined && (await readdir(folder).catch(() => [])).length === 0;
  if (!isFree || extra !== undefined) {
    console.error(`demo: ${DRAW_FLAG} takes one new or empty folder.`);
    return EXIT.usage;
  }
  await drawSample(folder);
  console.log(`It is in ${path.resolve(folder)}.`);
  return EXIT.done;
}

async function demo(work: string, servers: Server[], args: string[]): Promise<number> {
  if (args[0] === DRAW_FLAG) return drawOnly(args.slice(1));
  const scanArguments = args.filter((argument) => argument !== REVIEW_FLAG);
  const [data, config] = [path.join(work, "shore"), path.join(work, "deckwatch.yaml")];
  const sample = scanArguments.length === 0 ? await drawSample(path.join(work, "haul")) : undefined;
  const toScan = sample ? [sample.folder] : scanArguments;

  heading("Starting a broker and a receiver on this machine");
  const token = (await outputOf("shore", "add-vessel", VESSEL, "--data", data)).trim();
  const broker = await startBroker(work, await freePort());
  servers.push(broker);
  const receiver = await startReceiver(data, 0, broker.url);
  servers.push(receiver);
  console.log(`${broker.url} and ${receiver.url}`);
  const uplink = { mqtt: { url: broker.url }, https: { url: receiver.url, token } };
  // With flags of its own, the scan may read names otherwise than the service would.
  const sources = {
    drives: false,
    folders: toScan.length === 1 ? toScan.map((one) => path.resolve(one)) : [],
  };
  await writeFile(
    config,
    JSON.stringify({ vessel: VESSEL, state: "state", sources, uplink, counting: sample?.counting }),
  );

  heading("On board: deckwatch scan");
  const scanned = await show("scan", ...toScan, "--config", config);
  if (scanned === EXIT.usage) return scanned;
  heading("On board: deckwatch sync");
  const synced = await show("sync", "--config", config);
  heading("Ashore: deckwatch shore events");
  await show("shore", "events", "--data", data);

  const events: ListedEvent[] = JSON.parse(await outputOf("shore", "events", "--data", data, "--json"));
  const clips = events.flatMap(({ clip }) => (clip?.path && !clip.owner ? [clip.bytes] : []));
  const bytes = formatBytes(clips.reduce((sum, size) => sum + size, 0));
  console.log(
    `\n${countOf(events.length, "event")} and ${countOf(clips.length, "clip")} (${bytes}) arrived.`,
  );
  if (!args.includes(REVIEW_FLAG))
    console.log(`To watch and review them in a browser, run the demo again with ${REVIEW_FLAG}.`);
  console.log(
    "The demo removes its files as it ends. To keep results, use deckwatch scan; the README shows how.",
  );
  heading("Ashore: deckwatch shore catches");
  await show("shore", "catches", "--data", data);
  if (args.includes(REVIEW_FLAG)) await review(receiver.url, data, config);
  return Math.max(scanned, synced);
}

const signal = stopSignal();
const work = await mkdtemp(path.join(os.tmpdir(), "deckwatch-demo-"));
const servers: Server[] = [];
try {
  process.exitCode = await demo(work, servers, process.argv.slice(2));
} catch (error) {
  if (!signal.aborted) throw error;
  process.exitCode = EXIT.partial;
} finally {
  for (const server of servers.reverse()) await server.stop();
  await rm(work, { recursive: true });
}
