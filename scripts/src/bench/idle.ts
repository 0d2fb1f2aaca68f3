// What the service costs with nothing to do: scripts/bench idle [SECONDS] [FILES]

import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Ledger } from "../../../agent/ledger/ledger.ts";
import { addRecording, updateRecording } from "../../../agent/ledger/recordings/recordings.ts";
import { rememberSource } from "../../../agent/ledger/recordings/sources.ts";
import { takeChangedSpans } from "../../../agent/ledger/recordings/timeline.ts";
import { digestOf } from "../../../agent/pipeline/analysis.ts";
import { spawnChild } from "../../../agent/platform/children.ts";
import { statusSchema } from "../../../agent/protocol/status.ts";
import { Namer } from "../../../agent/sources/naming/naming.ts";
import { namingSettings } from "../../../agent/sources/settings.ts";
import { openFolder } from "../../../agent/sources/source.ts";
import { drawVideo } from "../drawn-video.ts";
import { DECKWATCH, freePort, outputOf, startBroker, startReceiver } from "../local-shore.ts";

const TARGET = { megabytes: 150, percentOfCore: 1 };
const VESSEL = "bench";
/** Linux reports processor time in hundredths of a second, whatever its own tick. */
const TICKS_PER_SECOND = 100;
/** V8 returns what the work left behind only after a quiet spell. */
const COOL_MS = 45_000;

/** Files that the ledger has done with. They are empty, since an idle service never opens them. */
async function fillArchive(archive: string, state: string, files: number): Promise<void> {
  const source = await openFolder(archive);
  const ledger = Ledger.openForWriting(state);
  const namingKey = digestOf(new Namer(namingSettings.parse({})).identity);
  ledger.transaction(() => {
    const sourceId = rememberSource(ledger, source);
    for (let index = 0; index < files; index++) {
      const startMs = 1_700_000_000_000 + index * 60_000;
      const name = `day-${Math.floor(index / 1000)}/OLD-bench-${startMs / 1000}.mp4`;
      const file = path.join(archive, name);
      mkdirSync(path.dirname(file), { recursive: true });
      writeFileSync(file, "");
      const modifiedMs = Math.round(statSync(file).mtimeMs);
      const id = addRecording(ledger, { sourceId, path: Buffer.from(name), bytes: 0, modifiedMs });
      const placement = { camera: "OLD", startMs, timeSource: "name" } as const;
      updateRecording(ledger, id, {
        status: "examined",
        placement,
        namingKey,
        durationMs: 60_000,
        examinedMs: 60_000,
      });
    }
    takeChangedSpans(ledger);
  });
  ledger.close();
}

/** The fields of /proc/PID/stat that follow the name. None for a process that has just ended. */
function statOf(pid: number | string): number[] {
  try {
    return (readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1) ?? "").split(" ").map(Number);
  } catch {
    return [];
  }
}

/** Its own time, and that of the children that it has waited for. */
function cpuSeconds(pid: number): number {
  return (
    statOf(pid)
      .slice(11, 15)
      .reduce((sum, ticks) => sum + ticks) / TICKS_PER_SECOND
  );
}

function residentMegabytes(pid: number): number {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) * 0.001024;
}

function childrenOf(pid: number): string[] {
  return readdirSync("/proc").filter((other) => statOf(other)[1] === pid);
}

async function untilIdle(config: string): Promise<void> {
  for (;;) {
    await sleep(2000);
    const { sources, backlog, events } = statusSchema.parse(
      JSON.parse(await outputOf("status", "--config", config, "--json")),
    );
    if (events.sighting && backlog.length === 0 && sources.every(({ safeToRemove }) => safeToRemove)) return;
  }
}

async function measure(config: string, seconds: number) {
  const service = spawnChild(process.execPath, [DECKWATCH, "run", "--config", config], {
    env: { ...process.env, PATH: path.dirname(config) + path.delimiter + process.env.PATH },
    stdio: ["ignore", "ignore", "inherit"],
  });
  const ended = once(service, "close");
  try {
    await Promise.race([
      untilIdle(config),
      ended.then(() => Promise.reject(new Error("The service ended."))),
    ]);
    await sleep(COOL_MS);
    const pid = service.pid as number;
    const beforeSeconds = cpuSeconds(pid);
    const earlier = childrenOf(pid);
    const samples: number[] = [];
    const beganMs = performance.now();
    while (performance.now() - beganMs < seconds * 1000)
      samples.push(await sleep(1000).then(() => residentMegabytes(pid)));
    const percentOfCore = ((cpuSeconds(pid) - beforeSeconds) * 100_000) / (performance.now() - beganMs);
    // Listings come and go, but an inference worker left running would be memory that is not counted here.
    if (childrenOf(pid).some((child) => earlier.includes(child)))
      throw new Error("A child is still running.");
    return { megabytes: Math.max(...samples), percentOfCore };
  } finally {
    service.kill();
    await ended;
  }
}

const [seconds = 120, files = 30_000] = process.argv.slice(2).map(Number);
const folder = mkdtempSync(path.join(os.tmpdir(), "deckwatch-bench-"));
const [archive, state, data, config] = ["video", "state", "shore", "deckwatch.yaml"].map((name) =>
  path.join(folder, name),
) as [string, string, string, string];
const broker = await startBroker(folder, await freePort());
try {
  await drawVideo(path.join(archive, "DECK-bench-1743000000.mp4"), { seconds: 10, visits: [[2, 8]] });
  await fillArchive(archive, state, files);
  // Drives are polled for, but this machine's own must not be found.
  writeFileSync(path.join(folder, "lsblk"), `#!/bin/sh\necho '{"blockdevices":[]}'\n`, { mode: 0o755 });
  const token = (await outputOf("shore", "add-vessel", VESSEL, "--data", data)).trim();
  const receiver = await startReceiver(data, await freePort(), broker.url);
  const uplink = { mqtt: { url: broker.url }, https: { url: receiver.url, token } };
  writeFileSync(
    config,
    JSON.stringify({ vessel: VESSEL, state, sources: { drives: true, folders: [archive] }, uplink }),
  );
  const { megabytes, percentOfCore } = await measure(config, seconds).finally(() => receiver.stop());
  console.log(
    `Idle for ${seconds} s after a scan, connected, watching ${files + 1} files: ` +
      `${megabytes.toFixed(0)} MB (target ${TARGET.megabytes}), ` +
      `${percentOfCore.toFixed(2)}% of a core (target ${TARGET.percentOfCore}).`,
  );
  process.exitCode = megabytes < TARGET.megabytes && percentOfCore < TARGET.percentOfCore ? 0 : 1;
} finally {
  await broker.stop();
  rmSync(folder, { recursive: true });
}
