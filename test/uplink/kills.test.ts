import { readdirSync } from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { freePort } from "../../scripts/src/local-shore.ts";
import { startBroker } from "../support/broker.ts";
import { deckwatch, deckwatchJson, start } from "../support/cli.ts";
import { settingsFile, tempFolder } from "../support/folders.ts";
import { seededState } from "../support/outbox.ts";
import { startProxy } from "../support/proxy.ts";
import { arrivedFiles, serveShore, VESSEL } from "../support/receiver.ts";

const SEEDS = (process.env.DECKWATCH_KILL_SEEDS ?? "1").split(",").map(Number);
const EVENTS = 24;
const SIZES = { still: 20_000, clip: 500_000 };

type Victim = "agent" | "broker" | "receiver";

/** Every victim dies once at a seeded byte of a link's traffic, so that each kill lands in mid-transfer. */
function killPoints(seed: number, totalBytes: number) {
  const bytes = fc.sample(fc.noBias(fc.integer({ min: 500, max: totalBytes })), { seed, numRuns: 3 });
  return (["agent", "broker", "receiver"] as const).map((victim, index) => ({
    victim,
    atByte: bytes[index] ?? 0,
  }));
}

test.each(SEEDS)(
  "with agent, broker and receiver killed in mid-transfer, everything arrives exactly once (seed %i)",
  async (seed) => {
    const { state, events } = seededState(EVENTS, SIZES);
    const data = tempFolder();
    const token = (await deckwatch("shore", "add-vessel", VESSEL, "--data", data)).stdout.trim();
    const broker = await startBroker();
    const serveArgs = ["--port", String(await freePort()), "--mqtt", broker.url];
    let receiver = await serveShore(data, ...serveArgs);
    let agent: ReturnType<typeof start> | undefined;

    const killed: Victim[] = [];
    const kills: Record<Victim, () => Promise<unknown>> = {
      agent: async () => agent?.child.kill("SIGKILL"),
      broker: () => broker.stop("SIGKILL").then(() => broker.start()),
      async receiver() {
        receiver.child.kill("SIGKILL");
        await receiver.done;
        receiver = await serveShore(data, ...serveArgs);
      },
    };
    const recoveries: Partial<Record<Victim, Promise<unknown>>> = {};
    const killAt = (points: ReturnType<typeof killPoints>) => ({
      onSegment(_segment: Buffer, sentBytes: number) {
        for (const { victim } of points.filter(({ atByte }) => atByte <= sentBytes)) {
          points = points.filter((point) => point.victim !== victim);
          killed.push(victim);
          recoveries[victim] = Promise.resolve(recoveries[victim]).then(kills[victim]);
        }
      },
    });
    const mqtt = await startProxy(broker.url, killAt(killPoints(seed, JSON.stringify(events).length)));
    const https = await startProxy(receiver.url, killAt(killPoints(-seed, EVENTS * SIZES.clip)));
    const uplink = { mqtt: { url: mqtt.url }, https: { url: https.url, token } };
    const config = settingsFile({ vessel: VESSEL, state, uplink });

    for (let runs = 0; (await agent?.done)?.code !== 0; runs++) {
      expect(runs, agent?.output.stderr).toBeLessThan(10);
      await Promise.all(Object.values(recoveries));
      agent = start(["sync", "--config", config]);
    }
    await Promise.all(Object.values(recoveries));

    expect(killed.sort()).toEqual(["agent", "agent", "broker", "broker", "receiver", "receiver"]);
    const ashore = await deckwatchJson("shore", "events", "--data", data);
    expect(ashore).toMatchObject(events.map((event) => ({ ...event, vessel: VESSEL })));
    expect(ashore.map(arrivedFiles)).toEqual(events.map(() => ["still", "clip"]));
    const stored = readdirSync(path.join(data, "files"), { recursive: true, withFileTypes: true });
    expect(stored.filter((entry) => entry.isFile())).toHaveLength(2 * EVENTS);
  },
);
